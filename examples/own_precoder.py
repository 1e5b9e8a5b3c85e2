"""A custom precoder: partial zero forcing, where each AP nulls only its strongest devices."""

import numpy as np

import cfgym
import cfgym_agents
import cfgym_baselines


def partial_zero_forcing(drop, nulls=2):
    """The same drop under this precoder, defined by the gains g and c of docs/model.md.

    The nulled devices get zero-forcing beams. All others get MRT beams that avoid the nulled ones.
    """
    is_nulled = drop.gain >= np.sort(drop.gain, axis=1)[:, [-nulls]]
    array_gain = drop.scenario.antennas_per_ap - nulls  # each null costs one antenna
    signal_gain = array_gain * drop.estimate_variance * drop.serving
    # A nulled device hears the AP only through the error of its channel estimate.
    interference_gain = drop.gain - is_nulled * drop.estimate_variance
    return cfgym.Problem.from_gains(signal_gain, interference_gain, drop.weights, drop.scenario)


def mean_score(problems, allocate):
    return np.mean([problem.evaluate(allocate(problem)).score for problem in problems])


def optimise(problem):
    return cfgym_baselines.solve(problem, "fast").power_w


def main():
    drops = cfgym.draw_problems(cfgym.Scenario(), 20)
    agent = cfgym_agents.load("lzf")
    precoders = {"LZF": drops, "partial": [partial_zero_forcing(drop) for drop in drops]}
    for name, problems in precoders.items():
        best = mean_score(problems, optimise)
        share = mean_score(problems, agent.allocate) / best
        print(f"{name:8} {share:.1%} of fast for the agent, where fast scores {best:.2f}")


if __name__ == "__main__":
    main()
