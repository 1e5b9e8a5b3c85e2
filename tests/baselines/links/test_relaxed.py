"""The optimiser for links."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import cfgym_agents
import judges
from cfgym import Problem, Scenario, draw_problems
from cfgym_baselines import select_links, solve
from cfgym_baselines.links.ascent import Ascent, ordered_drop
from cfgym_baselines.links.relaxation import (
    new_signals,
    new_unknowns,
    update_gradient,
    update_signals,
)


def score(problem):
    return problem.evaluate(solve(problem, "fast").power_w).score


def relaxed_sinr(drop, point, sharpness):
    update_signals(drop, point, sharpness, signals := new_signals(*point.link.shape))
    return signals.amplitude**2 / signals.noise, signals


@pytest.fixture(params=product(["mrt", "fzf", "lzf"], [None, (0, 0, 1, 1, 1)]), ids=str)
def relaxation(request):
    """A problem, its relaxed form and random prices and levels."""
    precoder, pilots = request.param
    size = {"num_aps": 3, "num_devices": 5, "selection_threshold": 0.9}
    (problem,) = draw_problems(
        Scenario.preset("inf_dh", precoder=precoder, pilots=pilots, **size), 1
    )
    point = new_unknowns(3, 5)
    point.flat[:] = -np.random.default_rng(0).random(len(point.flat))
    return problem, ordered_drop(problem.scenario, problem.batch, np.arange(5)), point


def test_whole_links_give_the_true_sinr(relaxation):
    problem, drop, point = relaxation
    point.link[:] = problem.serving
    claims = problem.signal_gain * np.exp(2 * point.log_price)
    totals_w = problem.budget_w * np.exp(2 * point.log_level)
    power_w = totals_w[:, None] * claims / claims.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(relaxed_sinr(drop, point, 0.3)[0], problem.evaluate(power_w).sinr)


def test_the_gradient_matches_finite_differences(relaxation):
    _, drop, point = relaxation
    rng = np.random.default_rng(1)
    point.link[:] = [rng.permutation([0.1, 0.3, 0.5, 0.7, 0.9]) for _ in range(3)]
    slope, gradient = rng.random(5), new_unknowns(3, 5)
    update_gradient(drop, point, 0.3, relaxed_sinr(drop, point, 0.3)[1], slope, gradient)
    for i, middle in enumerate(point.flat.copy()):
        ends = []
        for point.flat[i] in (middle - 1e-6, middle + 1e-6):
            ends.append(slope @ np.log(relaxed_sinr(drop, point, 0.3)[0]))
        point.flat[i] = middle
        assert gradient.flat[i] == pytest.approx((ends[1] - ends[0]) / 2e-6, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"precoder": "mrt", "max_devices_per_ap": 2}])
def test_it_comes_close_to_the_best_of_all_links_of_tiny_halls(options):
    size = {"num_aps": 3, "num_devices": 3, "antennas_per_ap": 3, "required_rate": 0.1}
    rows = [row for row in product((0, 1), repeat=3) if sum(row) < 3]
    for problem in draw_problems(Scenario.preset("inf_dh", **size, **options), 4):
        best = max(score(problem.with_links(mask)) for mask in product(rows, repeat=3))
        assert score(select_links(problem, "relaxed")) >= 0.98 * best


@settings(max_examples=25)
@given(judges.problems())
def test_it_never_loses_to_the_links_that_it_was_given(problem):
    chosen = select_links(problem)
    problem.with_links(chosen.serving)  # refuses links past a limit
    assert score(chosen) >= (1 - 1e-4) * score(problem)


def test_links_without_gain_and_devices_without_weight():
    loss = np.random.default_rng(0).uniform(70, 90, (4, 5))
    loss[0], loss[:, 1], loss[2, 3] = np.inf, np.inf, np.inf
    scenario = Scenario(antennas_per_ap=3, required_rate=0)
    problem = Problem.from_path_loss(loss, [1, 1, 0, 1, 1], scenario)
    chosen = select_links(problem.with_links(np.eye(4, 5)), "relaxed")
    assert not chosen.serving[np.isinf(loss)].any()
    assert score(chosen) >= max(score(problem), score(select_links(problem, "weighted")))


def test_proportional_fairness_in_blocks_so_short_that_a_fair_sinr_gives_no_rate():
    short = {"block_duration_s": 2.6e-6, "num_devices": 12, "num_aps": 8, "required_rate": 0.05}
    scenario = Scenario.preset("inf_dh", objective="proportional_fair", **short)
    (problem,) = draw_problems(scenario, 1)
    links = Ascent(scenario, problem.batch).links(np.ones(8, bool), top_count=3, steps=600)
    assert score(problem.with_links(links[0])) > score(problem) > 0


@pytest.mark.slow
def test_it_beats_the_best_rule_and_the_bundled_agent_in_the_dense_hall():
    problems, agent = draw_problems(Scenario.preset("inf_dh"), 20), cfgym_agents.load("links")
    ours, learned = (sum(map(score, map(way, problems))) for way in (select_links, agent.select))
    assert ours > learned
    assert ours > 1.015 * sum(score(select_links(each, "weighted")) for each in problems)
