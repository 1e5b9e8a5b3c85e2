"""The static task's own rules."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import judges
from cfgym import Scenario, draw_problems
from cfgym_baselines import policy, solve
from helpers import STATIC

MODES = ["factored", "per_link"]
every_mode = pytest.mark.parametrize("mode", MODES)


def test_batched_and_single_agree_on_given_problems():
    problems, single = draw_problems(Scenario(), 5), gymnasium.make(STATIC)
    batch = gymnasium.make_vec(STATIC, 5)
    observations, actions = (
        batch.reset(options={"problems": problems})[0],
        batch.action_space.sample(),
    )
    _, rewards, _, _, infos = batch.step(actions)
    for i, problem in enumerate(problems):
        np.testing.assert_array_equal(
            single.reset(options={"problem": problem})[0], observations[i]
        )
        _, reward, _, _, info = single.step(actions[i])
        assert reward == pytest.approx(rewards[i])
        np.testing.assert_allclose(info["sinr"], infos["sinr"][i])


@given(judges.problems(), st.sampled_from(MODES), st.integers(0, 100))
def test_every_action_respects_the_budgets(problem, mode, seed):
    env = gymnasium.make(STATIC, scenario=problem.scenario, action_mode=mode)
    assert env.reset(options={"problem": problem})[0] in env.observation_space
    action = np.random.default_rng(seed).normal(size=env.action_space.shape).clip(-1, 1)
    _, reward, _, _, info = env.step(action)
    assert judges.within_budget(problem, info["power_w"])
    shortfall = np.maximum(problem.required_rate - info["rates"], 0).sum()
    assert reward == pytest.approx(problem.weights @ info["rates"] - 10 * shortfall)


@every_mode
@pytest.mark.parametrize("reward", ["penalty", "score"])
def test_the_optimiser_as_a_policy_earns_its_score(mode, reward):
    env = gymnasium.make(STATIC, action_mode=mode, reward=reward, precoder="mrt")
    optimiser = policy("fast", env)
    for seed in range(5):
        observation, problem = env.reset(seed=seed)[0], env.unwrapped.problem
        best = problem.evaluate(solve(problem, "fast").power_w).score
        assert env.step(optimiser.predict(observation)[0])[1] == pytest.approx(best, rel=1e-5)


def test_a_rule_that_factored_actions_would_improve_gets_a_warning():
    with pytest.warns(UserWarning, match="per_link"):
        policy("equal", gymnasium.make(STATIC))


def test_per_link_expresses_any_allocation():
    env = gymnasium.make(STATIC, action_mode="per_link").unwrapped
    env.reset(seed=0)
    power_w = 0.7 * solve(env.problem, "random").power_w
    np.testing.assert_allclose(env.decode(env.encode(power_w)), power_w, atol=1e-7)


def test_the_all_or_nothing_reward():
    env = gymnasium.make(STATIC, reward="score", required_rate=20)
    env.reset(seed=0)
    assert env.step(np.zeros(26))[1] == 0
    (strict := gymnasium.make(STATIC, reward="strict", required_rate=20)).reset(seed=0)
    _, reward, _, _, info = strict.step(np.zeros(26))
    assert reward == pytest.approx(-10 * (20 - info["rates"]).sum())


@pytest.mark.parametrize("reward", ["penalty", "strict"])
def test_the_shortfall_margin_starts_the_penalty_early_and_leaves_the_score(reward):
    required = np.array([0.5] * 9 + [0.0])
    options = {"reward": reward, "required_rate": required, "shortfall_penalty": 3}
    (problem,) = draw_problems(Scenario(required_rate=required), 1)
    steps = {}
    for margin in (0, 20):
        env = gymnasium.make(STATIC, shortfall_margin=margin, **options)
        observation, _ = env.reset(options={"problem": problem})
        steps[margin] = env.step(policy("fast", env).predict(observation)[0])
    (_, plain, *_, plain_info), (_, cautious, *_, info) = steps.values()
    assert plain == info["score"] == plain_info["score"] > 0
    # The last device requires nothing, and so has no margin either.
    assert cautious == pytest.approx(plain - 3 * (20.5 - info["rates"][:9]).sum())


def test_factored_actions_express_the_optimum_under_unequal_budgets():
    env = gymnasium.make(STATIC, ap_power_w=np.geomspace(0.02, 2, 16)).unwrapped
    env.reset(seed=0)
    power_w = solve(env.problem, "fast").power_w
    wanted, got = (
        env.problem.evaluate(each) for each in (power_w, env.decode(env.encode(power_w)))
    )
    np.testing.assert_allclose(got.rates, wanted.rates, atol=1e-4)
