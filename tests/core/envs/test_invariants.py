"""What every environment must hold to."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from cfgym import InputError
from helpers import LINKS, MOBILE, STATIC, TRAFFIC

SHARED_HALL = {"preset": "inf_dl", "num_aps": 6, "num_devices": 6, "num_pilots": 3}
IDS = [STATIC, MOBILE, TRAFFIC, LINKS]
every_env = pytest.mark.parametrize("name", IDS)
every_variant = pytest.mark.parametrize(
    ("name", "options"),
    [(name, options) for name in IDS for options in ({}, SHARED_HALL)]
    + [(name, {"action_mode": "per_link"}) for name in (STATIC, MOBILE, TRAFFIC)],
)


def rollout(env, seed, steps=6):
    env.action_space.seed(0)
    seen = [env.reset(seed=seed)[0]]
    for _ in range(steps):
        observation, reward, terminated, truncated, _ = env.step(0.2 * env.action_space.sample())
        seen += [observation, reward]
        if np.ndim(terminated) == 0 and (terminated or truncated):
            seen.append(env.reset()[0])
    return np.concatenate([np.ravel(part) for part in seen])


@every_variant
@pytest.mark.filterwarnings("error", "ignore:.*is out of date")
def test_the_checkers_have_nothing_to_say(name, options):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = gymnasium.make(name, **options).unwrapped
    check_env(env, skip_render_check=bool(options))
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


@every_variant
def test_a_batch_of_one_is_the_single_environment(name, options):
    options = options | ({} if name in (STATIC, LINKS) else {"episode_steps": 3})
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
    env.step(np.full(env.action_space.shape, 0.1))
    assert (before.dtype, before.shape[2]) == (np.uint8, 3)
    assert (env.render() != before).mean() > 0.005


@every_env
def test_bad_actions(name):
    env = gymnasium.make(name).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"action\[0\] is nan"):
        env.step(np.full(env.action_space.shape, np.nan))
    with pytest.raises(InputError, match=r"action\[\d+\] is -inf"):
        env.step(np.append(np.zeros(env.action_space.shape)[1:], -np.inf))
    with pytest.raises(InputError, match=r"shape \(3,\): give \(\d+,\)"):
        env.step(np.zeros(3))


@every_env
def test_other_peoples_ways_of_making_an_environment(name):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gymnasium.make(name, frameskip=1)
    env = gymnasium.make(f"cfgym:{name}").unwrapped
    assert type(env)({"num_aps": 4, "render_mode": "rgb_array"}).scenario.num_aps == 4


@pytest.mark.xfail(
    gymnasium.__version__.startswith(("1.2.", "1.3.")),
    reason="before Gymnasium 1.4, the wrapper leaves out the step after a same-step reset",
    raises=AssertionError,
    strict=True,
)
def test_gymnasiums_own_wrapper_counts_the_returns_of_a_batch():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(STATIC, 3))
    envs.reset(seed=0)
    for _ in range(3):
        _, rewards, _, _, info = envs.step(np.zeros((3, 26)))
        np.testing.assert_allclose(info["episode"]["r"], rewards)
