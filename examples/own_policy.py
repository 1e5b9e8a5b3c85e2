"""Your own policy and algorithm. Run it with a number of steps to train longer."""

import sys

from stable_baselines3 import A2C
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

import cfgym_agents


class SmoothPolicy(ActorCriticPolicy):
    def __init__(self, *spaces_and_schedule, **options):
        own = {"net_arch": [128, 128], "activation_fn": nn.SiLU}
        super().__init__(*spaces_and_schedule, **options | own)


if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 200_000
    run = cfgym_agents.train(algorithm=A2C, policy=SmoothPolicy, steps=steps, validation_drops=50)
    agent = cfgym_agents.load(run, algorithm=A2C, policy=SmoothPolicy)  # or trust=True
    for row in cfgym_agents.evaluate({"mine": agent}, methods=["local"], drops=50).rows:
        print(f"{row['method']:15} {row['share_of_fast']:.1%} of fast")
