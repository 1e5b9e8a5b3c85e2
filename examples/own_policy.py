"""Train a custom policy with another Stable-Baselines3 algorithm.

Pass a number of steps to train for more or less than the default: python own_policy.py 20000
"""

import sys

from stable_baselines3 import A2C
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

import cfgym_agents


class SmoothPolicy(ActorCriticPolicy):
    """An MLP with two layers of SiLU units."""

    def __init__(self, observation_space, action_space, lr_schedule, **options):
        options |= {"net_arch": [128, 128], "activation_fn": nn.SiLU}
        super().__init__(observation_space, action_space, lr_schedule, **options)


def main(steps=200_000):
    run = cfgym_agents.train(algorithm=A2C, policy=SmoothPolicy, steps=steps, validation_drops=50)

    # A run only names its custom classes. Pass them again, or allow their import with trust=True.
    agent = cfgym_agents.load(run, algorithm=A2C, policy=SmoothPolicy)
    report = cfgym_agents.evaluate({"mine": agent}, methods=["local"], drops=50)
    for row in report.rows:
        print(f"{row['method']:16} {row['share_of_fast']:.1%} of fast")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
