"""What every environment must hold to, and the static task's own rules."""

import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import judges
from cfgym import InputError, Scenario, draw_problems
from cfgym_baselines import policy, solve

STATIC = "cfgym/PowerAllocation-v0"
IDS = [STATIC, "cfgym/MobilePowerAllocation-v0", "cfgym/DeadlineTraffic-v0"]
MODES = ["factored", "per_link"]
every_env = pytest.mark.parametrize("name", IDS)
every_mode = pytest.mark.parametrize("mode", MODES)


def rollout(env, seed, steps=6):
    env.action_space.seed(0)
    seen = [env.reset(seed=seed)[0]]
    for _ in range(steps):
        observation, reward, terminated, truncated, _ = env.step(0.2 * env.action_space.sample())
        seen += [observation, reward]
        if np.ndim(terminated) == 0 and (terminated or truncated):
            seen.append(env.reset()[0])
    return np.concatenate([np.ravel(part) for part in seen])


@every_env
@every_mode
@pytest.mark.filterwarnings("error")
def test_the_checkers_have_nothing_to_say(name, mode):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = gymnasium.make(name, action_mode=mode).unwrapped
    check_env(env, skip_render_check=mode == "per_link")
    check_for_sb3(env)


@every_env
def test_a_seed_fixes_everything_also_in_a_pickle_and_a_batch(name):
    env = gymnasium.make(name)
    first = rollout(env, 1)
    assert np.isfinite(first).all()
    np.testing.assert_array_equal(first, rollout(pickle.loads(pickle.dumps(env)), 1))
    assert not np.array_equal(first, rollout(env, 2))
    batch = gymnasium.make_vec(name, 3)
    np.testing.assert_array_equal(rollout(batch, 1), rollout(batch, 1))


@every_env
@every_mode
def test_a_batch_of_one_is_the_single_environment(name, mode):
    options = {"action_mode": mode} | ({} if name == STATIC else {"episode_steps": 3})
    single, batch = gymnasium.make(name, **options), gymnasium.make_vec(name, 1, **options)
    assert batch.metadata["autoreset_mode"] == gymnasium.vector.AutoresetMode.SAME_STEP
    np.testing.assert_array_equal(single.reset(seed=4)[0], batch.reset(seed=4)[0][0])
    for action in np.random.default_rng(0).uniform(-0.3, 0.3, (7, *single.action_space.shape)):
        observation, *outcome, _ = single.step(action)
        observations, *outcomes, infos = batch.step(action[None])
        assert outcome == [each[0] for each in outcomes]
        if any(outcome[1:]):
            np.testing.assert_array_equal(infos["final_obs"][0], observation)
            observation = single.reset()[0]
        np.testing.assert_array_equal(observations[0], observation)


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


@every_env
def test_subprocess_workers(name):
    envs = gymnasium.make_vec(name, 2, vectorization_mode="async")
    observations = envs.reset(seed=7)[0]
    envs.close()
    np.testing.assert_array_equal(observations[0], gymnasium.make(name).reset(seed=7)[0])


@every_env
def test_pictures_show_the_allocation(name):
    env = gymnasium.make(name, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.zeros(env.action_space.shape))
    assert (before.dtype, before.shape[2]) == (np.uint8, 3)
    assert (env.render() != before).mean() > 0.005


@every_env
def test_bad_actions(name):
    env = gymnasium.make(name).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"action\[0\] is nan"):
        env.step(np.full(26, np.nan))
    with pytest.raises(InputError, match=r"shape \(3,\): give \(26,\)"):
        env.step(np.zeros(3))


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


def test_the_core_and_the_help_import_nothing_heavy():
    program = (
        "import sys, gymnasium, cfgym; env = gymnasium.make('cfgym/PowerAllocation-v0');"
        "env.reset(); ours = [m for m in sys.modules if m.startswith('cfgym_')];"
        "import cfgym_cli.commands;"
        "print(ours + [m for m in ('torch', 'cvxpy', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from cfgym.arrays import kernel

    def refuse(locator):
        raise PermissionError

    def double(value):
        return 2 * value

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    compiled = kernel(double)
    assert (compiled(2), compiled.stats.cache_path) == (4, None)
