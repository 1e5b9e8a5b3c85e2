"""Your own precoder: partial zero forcing, in which each AP nulls only its two loudest devices."""

import numpy as np

import cfgym
import cfgym_agents
import cfgym_baselines


def partial_zero_forcing(drop, nulls=2):
    """The nulled devices get zero-forcing beams; all others get MRT that avoids them."""
    nulled = drop.gain >= np.sort(drop.gain, axis=1)[:, [-nulls]]
    signal_gain = (drop.scenario.antennas_per_ap - nulls) * drop.estimate_variance * drop.serving
    interference_gain = drop.gain - nulled * drop.estimate_variance
    return cfgym.Problem.from_gains(signal_gain, interference_gain, drop.weights, drop.scenario)


if __name__ == "__main__":
    drops, agent = cfgym.draw_problems(cfgym.Scenario(), 20), cfgym_agents.load("lzf")
    for name, problems in (("LZF", drops), ("partial", list(map(partial_zero_forcing, drops)))):
        fast = [each.evaluate(cfgym_baselines.solve(each, "fast").power_w) for each in problems]
        learned = [each.evaluate(agent.allocate(each)) for each in problems]
        best, reached = (np.mean([result.score for result in own]) for own in (fast, learned))
        print(f"{name:8} fast scores {best:.2f}, and the agent {reached / best:.1%} of fast")
