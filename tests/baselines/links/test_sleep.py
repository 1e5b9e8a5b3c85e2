"""Choosing links under the other objectives, and which APs sleep."""

from itertools import product

import numpy as np
import pytest

import judges
from cfgym import Scenario, draw_problems
from cfgym_baselines import select_links, solve
from cfgym_baselines.links import sleep


def score(problem):
    return problem.evaluate(solve(problem, "fast").power_w).score


def score_with_only(problem, awake):
    serving = np.zeros(problem.serving.shape, bool)
    serving[awake] = judges.selection(problem.gain[awake], 0.95)
    return score(problem.with_links(serving))


@pytest.mark.parametrize("objective", ["energy_efficiency", "min_power"])
def test_switch_off_is_the_greedy_rule_and_relaxed_has_the_best_subset(objective):
    scenario = Scenario(objective=objective, weights=1, num_aps=6, num_devices=5)
    for problem in draw_problems(scenario, 3):
        sets = [each for each in product([False, True], repeat=6) if any(each)]
        scores = {each: score_with_only(problem, np.array(each)) for each in sets}
        awake = (True,) * 6
        while sum(awake) > 1:
            fewer = [(*awake[:m], False, *awake[m + 1 :]) for m in range(6) if awake[m]]
            if scores[best := max(fewer, key=scores.get)] < scores[awake]:
                break
            awake = best
        assert score(select_links(problem, "switch_off")) == pytest.approx(scores[awake])
        assert score(select_links(problem, "relaxed")) >= 0.99 * max(scores.values())


@pytest.mark.parametrize("method", ["switch_off", "relaxed"])
def test_idle_devices_keep_no_ap_awake(method):
    demands = {"weights": (1, 1, 0, 0, 0), "required_rate": (0.5, 0.5, 0, 0, 0)}
    (problem,) = draw_problems(Scenario(objective="energy_efficiency", num_devices=5, **demands), 1)
    assert select_links(problem, method).serving.any(axis=0).tolist() == [1, 1, 0, 0, 0]


def test_a_shortlist_loses_little(monkeypatch):
    (problem,) = draw_problems(Scenario(objective="energy_efficiency", weights=1), 1)
    exact = score(select_links(problem, "switch_off"))
    monkeypatch.setattr(sleep, "SHORTLIST", 4)
    assert score(select_links(problem, "switch_off")) >= 0.97 * exact > 1.4 * score(problem)


@pytest.mark.parametrize("objective", ["max_min", "proportional_fair", "energy_efficiency"])
def test_relaxed_follows_the_objective(objective):
    (problem,) = draw_problems(Scenario.preset("inf_dh", objective=objective), 1)
    (usual,) = draw_problems(Scenario.preset("inf_dh"), 1)
    for_sum_rate = problem.with_links(select_links(usual, steps=200).serving)
    assert score(select_links(problem, steps=200)) > 1.05 * score(for_sum_rate)
