"""Train on a custom reward: proportional fairness.

Pass a number of steps to train for more or less than the default: python own_reward.py 50000
"""

import sys

import numpy as np

import cfgym_agents


def fairness(problem, info):
    """The reward of one step, from its `info` and the problem that its powers acted on."""
    return np.log(info["rates"] + 0.01).sum()


def main(steps=5000):
    run = cfgym_agents.train(reward=fairness, steps=steps, validation_drops=50)

    # The "best" checkpoint has the highest weighted sum rate, which this reward does not ask for.
    agent = cfgym_agents.load(run, "last", reward=fairness)
    report = cfgym_agents.evaluate({"fair": agent}, methods=[], drops=50)
    for row in report.rows:
        rate, share = row["rate_p5"], row["share_of_fast"]
        print(f"{row['method']:16} {rate:.2f} bit/s/Hz at the 5th percentile, {share:.1%} of fast")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
