"""Your own reward: proportional fairness. Run it with a number of steps to train longer."""

import sys

import numpy as np

import cfgym_agents


def fairness(problem, info):
    """`info` is that of the step; `problem` is what its powers acted on."""
    return np.log(info["rates"] + 0.01).sum()


if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else 5000
    run = cfgym_agents.train(reward=fairness, steps=steps, validation_drops=50)
    # The best checkpoint has the best score, which is not what this reward asks for.
    agent = cfgym_agents.load(run, "last", reward=fairness)
    for row in cfgym_agents.evaluate(agent, methods=[], drops=50).rows:
        print(
            f"{row['method']:16} 5% rate {row['rate_p5']:.2f}, {row['share_of_fast']:.1%} of fast"
        )
