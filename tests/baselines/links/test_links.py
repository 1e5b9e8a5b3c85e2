"""Choosing links: the task, the rules and the search."""

import dataclasses
from itertools import count, product
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import judges
from cfgym import InputError, Problem, Scenario, draw_problems
from cfgym_baselines import policy, select_links, solve
from cfgym_baselines.links import annealing
from cfgym_baselines.links.ranking import best_of
from cfgym_baselines.solving import LINK_METHODS
from helpers import LINKS


def score(problem):
    return problem.evaluate(solve(problem, "fast").power_w).score


def assert_valid(problem, serving):
    scenario = problem.scenario
    assert serving.sum(axis=1).max() <= (scenario.max_devices_per_ap or scenario.num_devices)
    if scenario.precoder == "lzf":
        assert max(len(set(problem.pilots[row])) for row in serving) < scenario.antennas_per_ap
    assert serving.any(axis=0).all() or not problem.serving.any(axis=0).all()


@given(judges.problems(), st.integers(0, 100), st.sampled_from([-1, 0, 1]))
def test_every_action_gives_valid_links_and_earns_their_optimum(problem, seed, bias):
    env = gymnasium.make(LINKS, scenario=problem.scenario)
    assert env.reset(options={"problem": problem})[0] in env.observation_space
    action = np.random.default_rng(seed).normal(bias, 0.5, env.action_space.shape)
    info = env.step(action)[4]
    assert_valid(problem, info["serving"])
    assert info["score"] == pytest.approx(score(problem.with_links(info["serving"])))


@pytest.mark.parametrize("method", LINK_METHODS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_devices_per_ap": 2},
        {"num_pilots": 10},
        {"num_pilots": 4, "precoder": "fzf", "max_devices_per_ap": 3},
        {"precoder": "mrt"},
    ],
)
def test_every_method_keeps_within_the_limits(method, options):
    (problem,) = draw_problems(Scenario.preset("inf_dl", **options), 1)
    chosen = select_links(problem, method, **({"steps": 5} if method == "anneal" else {}))
    assert_valid(problem, chosen.serving)
    np.testing.assert_array_equal(chosen.path_loss_db, problem.path_loss_db)
    assert chosen.evaluate(solve(chosen, "equal").power_w).weighted_sum_rate > 0


def test_better_rules_score_more_in_a_dense_hall():
    problems = draw_problems(Scenario.preset("inf_dh"), 10)
    paper, protect, weighted, relaxed = (
        sum(score(select_links(each, name)) for each in problems)
        for name in ("threshold", "protect", "weighted", "relaxed")
    )
    assert 1.3 * paper < protect < weighted < relaxed / 1.02


def test_candidates_are_ranked_as_fast_ranks_them():
    for options in ({}, {"num_pilots": 10, "num_devices": 14}):
        for problem in draw_problems(Scenario.preset("inf_dh", **options), 3):
            masks = [select_links(problem, "strongest", count=n).serving for n in range(2, 9)]
            (best,) = best_of(problem.scenario, problem.batch, [mask[None] for mask in masks])
            scores = [score(problem.with_links(mask)) for mask in masks]
            assert score(problem.with_links(best)) == max(scores)


def test_annealing_ignores_the_clock_unless_given_seconds(monkeypatch):
    (problem,) = draw_problems(Scenario.preset("inf_dl"), 1)
    expected = select_links(problem, "anneal", steps=40).serving
    assert (expected != select_links(problem, "weighted").serving).any()
    monkeypatch.setattr(annealing, "time", SimpleNamespace(perf_counter=count().__next__))
    np.testing.assert_array_equal(select_links(problem, "anneal", steps=40).serving, expected)
    assert score(select_links(problem, "anneal", seconds=40)) > score(problem)
    with pytest.raises(InputError, match="give only one"):
        select_links(problem, "anneal", steps=1, seconds=1)


def test_annealing_finds_the_best_of_all_links_of_a_tiny_hall():
    scenario = Scenario.preset("inf_dl", num_aps=3, num_devices=3, antennas_per_ap=3)
    (problem,) = draw_problems(dataclasses.replace(scenario, required_rate=0.1), 1)
    rows = [row for row in product((0, 1), repeat=3) if sum(row) < 3]
    best = max(score(problem.with_links(mask)) for mask in product(rows, repeat=3))
    assert score(select_links(problem, "anneal", steps=200)) > 0.995 * best


def test_a_rule_as_a_policy_gives_its_links():
    env = gymnasium.make(LINKS, preset="inf_dh")
    action = policy("protect", env).predict(env.reset(seed=0)[0])[0]
    expected = select_links(env.unwrapped.problem, "protect").serving
    np.testing.assert_array_equal(env.step(action)[4]["serving"], expected)


def test_own_links_are_used_and_checked():
    loss, mask = np.random.default_rng(0).uniform(80, 100, (3, 3)), np.eye(3, dtype=bool)
    problem = Problem.from_path_loss(loss, serving=mask)
    np.testing.assert_array_equal(problem.serving, mask)
    power_w = solve(problem, "equal").power_w
    np.testing.assert_allclose(problem.evaluate(power_w).sinr, judges.sinr(problem, power_w))
    with pytest.raises(InputError, match="max_devices_per_ap=1"):
        Problem.from_path_loss(loss, None, Scenario(max_devices_per_ap=1), serving=~mask)
    with pytest.raises(InputError, match="made by from_gains"):
        select_links(Problem.from_gains(loss, loss))
