"""The objectives' values, and what follows them in the environments."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import judges
from cfgym import InputError, Problem, Scenario, Task, draw_problems
from cfgym.problem import shared_pilots, with_scenario
from cfgym_baselines import policy, solve
from helpers import LINKS, OTHER_OBJECTIVES, STATIC, TRAFFIC

CONSTANTS = {
    "amplifier_efficiency": 0.25,
    "antenna_power_w": 0.05,
    "fronthaul_power_w": 2.0,
    "traffic_power_w_per_gbps": 30.0,
    "sleep_power_w": 0.3,
}


@settings(max_examples=40)
@given(judges.problems(rates=(0, 0.5)), st.sampled_from(OTHER_OBJECTIVES), st.booleans())
def test_scores_follow_the_literal_definitions(drawn, objective, other_constants):
    scenario = replace(drawn.scenario, objective=objective, **CONSTANTS if other_constants else {})
    problem = with_scenario(drawn, scenario, pilots=shared_pilots(drawn))
    power_w = 0.3 * solve(problem, "fractional").power_w
    result = problem.evaluate(power_w)
    assert result.score == pytest.approx(judges.objective(problem, power_w) * result.feasible)
    assert result.weighted_sum_rate == pytest.approx(drawn.evaluate(power_w).weighted_sum_rate)
    carried = problem.required_rate if objective == "min_power" else result.rates
    assert problem.consumed_power_w(power_w) == pytest.approx(
        judges.consumed_w(problem, power_w, carried)
    )


def test_an_ap_consumes_by_the_published_constants_and_sleeps_without_links():
    scenario = Scenario(objective="min_power", antennas_per_ap=4, required_rate=1)
    problem = Problem.from_path_loss([[90], [90]], scenario=scenario, serving=[[1], [0]])
    assert problem.awake.tolist() == [True, False]
    idle_w = 4 * 0.2 + 0.825 + 0.25 * 0.01
    assert problem.consumed_power_w([[0], [0]]) == pytest.approx(idle_w)
    assert problem.consumed_power_w([[0.1], [0.1]]) == pytest.approx(idle_w + 0.1 / 0.4)


@pytest.mark.parametrize("objective", OTHER_OBJECTIVES)
@pytest.mark.parametrize("required_rate", [0.5, 9])
def test_the_reward_is_the_objective_less_the_penalty(objective, required_rate):
    env = gymnasium.make(STATIC, objective=objective, required_rate=required_rate)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.full(env.action_space.shape, -0.05))
    problem = env.unwrapped.problem
    value = judges.objective(problem, info["power_w"])
    assert info["feasible"] == (required_rate < 1)
    assert (info["objective_value"], info["score"]) == pytest.approx(
        (value, value * info["feasible"])
    )
    assert reward == pytest.approx(value - 10 * (required_rate - info["rates"]).clip(0).sum())
    assert info["consumed_power_w"] == pytest.approx(problem.consumed_power_w(info["power_w"]))
    assert info["aps_awake"] == problem.awake.sum()


def test_a_links_action_chooses_who_is_awake():
    env = gymnasium.make(LINKS, objective="min_power", precoder="mrt", required_rate=0.01)
    env.reset(seed=0)
    action = np.repeat(np.where(np.isin(range(16), [0, 3, 5, 12, 15]), 1, -1), 10)
    info = env.step(action)[4]
    assert info["aps_awake"] == 5
    assert 5 * 2.625 < info["consumed_power_w"] < 5 * (2.625 + 0.5)


@pytest.mark.parametrize("objective", ["min_power", "energy_efficiency"])
@pytest.mark.parametrize("action_mode", ["factored", "per_link"])
def test_actions_keep_tiny_optimal_powers_feasible(objective, action_mode):
    options = {"preset": "inf_dh", "objective": objective, "action_mode": action_mode}
    env = gymnasium.make_vec(STATIC, 20, **options)
    problems = draw_problems(env.unwrapped.scenario, 20)
    observation, _ = env.reset(options={"problems": problems})
    scores = env.step(policy("fast", env).predict(observation)[0])[4]["score"]
    exact = [each.evaluate(solve(each, "fast").power_w).score for each in problems]
    assert scores == pytest.approx(exact, rel=1e-3)


def test_a_device_that_requires_nothing_wakes_no_ap():
    required_rate = (0.01,) + (0,) * 9
    env = gymnasium.make(LINKS, objective="min_power", required_rate=required_rate)
    env.reset(seed=0)
    assert env.step(-np.ones(160))[4]["serving"].sum(axis=0).tolist() == [1] + [0] * 9


def test_a_custom_task_is_told_what_an_objective_needs():
    class Bare(Task):
        def respond(self, power_w):
            reward, info = super().respond(power_w)
            return reward, {key: info[key] for key in ("score", "rates", "power_w")}

    env = gymnasium.make(STATIC, task=Bare, objective="max_min")
    with pytest.raises(InputError, match="remove objective='max_min'"):
        env.reset(seed=0)


def test_what_cannot_follow_an_objective_is_refused():
    with pytest.raises(InputError, match="judged by its deadlines"):
        gymnasium.make(TRAFFIC, objective="max_min")
    with pytest.raises(InputError, match="Did you mean 'max_min'"):
        Scenario(objective="maxmin")
    with pytest.raises(InputError, match="sleep_power_w=3 exceeds"):
        Scenario(sleep_power_w=3)
    (problem,) = draw_problems(Scenario(objective="max_min"), 1)
    with pytest.raises(InputError, match="has the objective max_min"):
        gymnasium.make(STATIC).reset(options={"problem": problem})
    other = with_scenario(problem, replace(problem.scenario, antenna_power_w=1))
    with pytest.raises(InputError, match="differ in antenna_power_w"):
        gymnasium.make_vec(STATIC, 2, objective="max_min").reset(
            options={"problems": [problem, other]}
        )
