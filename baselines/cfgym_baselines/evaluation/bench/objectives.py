"""The solvers under the objectives beyond the paper's, and the search for who sleeps."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from cfgym import Scenario, draw_problems
from cfgym.objectives import OBJECTIVES, SUM_RATE
from cfgym_baselines.evaluation.bench import accuracy
from cfgym_baselines.evaluation.bench.accuracy import RANDOM_STARTS, against_rivals, worst_percent
from cfgym_baselines.evaluation.bench.meter import result_row
from cfgym_baselines.evaluation.bench.speed import solve_seconds_in_turns
from cfgym_baselines.evaluation.reports.rows import Row
from cfgym_baselines.links.ranking import link_score
from cfgym_baselines.links.sleep import AwakeSets
from cfgym_baselines.solving import select_links

FEW_APS = 9


def solvers(quick: bool) -> Iterator[Row]:
    presets, drops, timed_drops = (["paper"], 1, 1) if quick else (["paper", "inf_dh"], 200, 100)
    scenarios = {
        f"{objective}, {preset}": Scenario.preset(preset, objective=objective)
        for preset, objective in product(presets, OBJECTIVES)
        if objective != SUM_RATE
    }
    for name, scenario in scenarios.items():
        problems = draw_problems(scenario, timed_drops)
        slsqp_s, fast_s = solve_seconds_in_turns(problems, ["slsqp", "fast"])
        yield result_row(f"{name}: fast", fast_s * 1e6, "µs")
        yield result_row(f"{name}: SLSQP over fast", slsqp_s / fast_s, "×", minimum=50)
    found = against_rivals(scenarios, drops, rivals := ("slsqp", "starts"))
    for name, results in found.items():
        what = f"{name}: fast's worst drop, of the best of SLSQP and {RANDOM_STARTS} random starts"
        yield result_row(what, worst_percent(results, rivals), "%", minimum=99.8)
    yield accuracy.verdict_row(found)


def sleep(drops: int) -> Iterator[Row]:
    """Compare the rules with trying every set of awake APs, each under the paper's links."""
    scenario = Scenario(objective="energy_efficiency", weights=1.0, num_aps=FEW_APS)
    problems, every_set = draw_problems(scenario, drops), product([False, True], repeat=FEW_APS)
    sets = np.array(list(every_set)[1:])
    best = sum(max(AwakeSets(scenario, each.batch).scores(sets).max(), 0) for each in problems)
    for method, minimum in (("switch_off", None), ("relaxed", 99)):
        scores = [link_score(select_links(each, method).batch)[0] for each in problems]
        what = f"energy_efficiency on {FEW_APS} APs: {method}, of trying every subset"
        yield result_row(what, 100 * np.maximum(scores, 0).sum() / best, "%", minimum=minimum)
