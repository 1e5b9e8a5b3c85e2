"""Settings that change while an environment runs, its spec, and what environments share."""

import pickle
import warnings
from dataclasses import dataclass

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

import cfgym
from cfgym import InputError, Scenario, draw_problems
from cfgym_baselines import solve
from helpers import EXAMPLE, MOBILE, STATIC, TRAFFIC


def required(env):
    env.reset()
    return env.unwrapped.problem.required_rate[0]


@pytest.mark.parametrize(
    "assign",
    [
        lambda env: env.set_wrapper_attr("required_rate", 2),
        lambda env: env.set_wrapper_attr("scenario", Scenario(required_rate=2)),
        lambda env: setattr(env.unwrapped, "scenario", Scenario(required_rate=2)),
        lambda env: setattr(env.unwrapped, "required_rate", 2),
        lambda env: DummyVecEnv([lambda: Monitor(env)]).set_attr("required_rate", 2),
        lambda env: gymnasium.vector.SyncVectorEnv([lambda: env]).set_attr("required_rate", 2),
    ],
)
def test_an_assigned_keyword_holds_from_the_next_episode(assign):
    env = gymnasium.make(STATIC)
    assert required(env) == 0.5
    assign(env)
    assert required(env) == env.get_wrapper_attr("required_rate") == 2


def test_a_batch_takes_an_assigned_keyword_too():
    env = gymnasium.make_vec(STATIC, 2)
    env.required_rate = 2
    env.reset()
    assert env.problems[1].required_rate[0] == 2


def test_set_attr_reaches_only_the_chosen_single_environments():
    envs = make_vec_env(STATIC, 2)
    envs.set_attr("required_rate", 2, indices=1)
    envs.reset()
    assert [problem.required_rate[0] for problem in envs.get_attr("problem")] == [0.5, 2]


def test_an_own_wrappers_attribute_stays_its_own():
    class Weighing(gymnasium.Wrapper):
        pass

    env = Weighing(gymnasium.make(STATIC))
    env.weights = "mine"
    env.reset(seed=0)
    assert (env.weights, env.unwrapped.scenario.weights) == ("mine", None)
    env.required_rate = 2
    with pytest.warns(UserWarning, match="does not change the environment's required_rate"):
        env.reset()


def test_other_attributes_are_left_alone_and_a_misspelt_keyword_gets_a_warning():
    envs = make_vec_env(STATIC, 1)
    envs.set_attr("reward", -1.5)
    envs.set_attr("ap_power", 1)
    with pytest.warns(UserWarning, match="Did you mean 'ap_power_w'"):
        envs.reset()
    assert envs.get_attr("reward") == [-1.5]


@pytest.mark.parametrize(
    ("name", "message"),
    [("requierd_rate", "Did you mean"), ("num_aps", "spaces"), ("delay_steps", "not a setting")],
)
def test_an_assignment_that_cannot_work_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(STATIC).set_wrapper_attr(name, 4)


@pytest.mark.parametrize(
    "name", ["budget_w", "required_rate", "required_sinr", "backoff", "pilots"]
)
def test_arrays_that_environments_share_are_read_only(name):
    (env := gymnasium.make(STATIC).unwrapped).reset(seed=0)
    batch = env.task.truth.batch
    for each in (batch, batch[:1], pickle.loads(pickle.dumps(batch))):
        with pytest.raises(ValueError, match="read-only"):
            getattr(each, name)[...] *= 2
    with pytest.raises(ValueError, match="read-only"):
        env.problem.layout.ap_positions_m[0] = 0


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_spec_with_a_site_survives_json(make):
    site = cfgym.read_site(EXAMPLE / "path_loss.csv")
    for options in (
        {"site": site, "scenario": Scenario(num_devices=4, required_rate=np.arange(4) / 4)},
        {"path_loss": EXAMPLE / "path_loss.csv", "num_devices": np.int64(4)},
    ):
        env = make(STATIC, **options)
        again = make(EnvSpec.from_json(env.spec.to_json()))
        np.testing.assert_array_equal(again.reset(seed=0)[0], env.reset(seed=0)[0])


def test_a_batch_says_how_it_resets_and_takes_lists_of_seeds():
    env = gymnasium.make_vec(STATIC, 2)
    assert env.autoreset_mode is AutoresetMode.SAME_STEP
    first = env.reset(seed=[0, 1])[0]
    assert not np.array_equal(env.reset(seed=[None, None])[0], first)
    np.testing.assert_array_equal(env.reset(seed=[0, 1])[0], first)
    with pytest.raises(InputError, match="one for each"):
        env.reset(seed=[None, 1])


def test_encode_warns_where_factored_actions_lose():
    for options, loses in (({}, False), ({"num_devices": 40, "num_pilots": 10}, True)):
        (env := gymnasium.make(STATIC, **options).unwrapped).reset(seed=0)
        power_w = solve(env.problem, "fast").power_w
        with warnings.catch_warnings(record=True, action="always") as caught:
            env.encode(power_w)
        assert ["per_link" in str(each.message) for each in caught] == [True] * loses


def test_traffic_refuses_a_problem_with_other_blocks():
    (problem,) = draw_problems(Scenario(block_duration_s=1e-4), 1)
    with pytest.raises(InputError, match="blocklength is 1000"):
        gymnasium.make(TRAFFIC).reset(options={"problem": problem})
    env = gymnasium.make(TRAFFIC, scenario=problem.scenario, arrival_probability=1)
    env.reset(options={"problem": problem})
    info = env.step(np.zeros(26))[4]
    np.testing.assert_allclose(info["sent_bits"], np.minimum(1000 * info["rates"], 12_000))


def test_mobile_says_when_a_whole_scenario_takes_its_shadowing():
    with pytest.warns(UserWarning, match="shadowing_db is 0"):
        gymnasium.make(MOBILE, scenario=Scenario())
    with warnings.catch_warnings(action="error", category=UserWarning):
        gymnasium.make(MOBILE, scenario=Scenario(), shadowing_db=0)
        gymnasium.make(MOBILE, scenario=Scenario.preset("inf_dh"))


class Priced(cfgym.Task):
    @dataclass(frozen=True)
    class Settings:
        price: float = 1.0


def test_a_plain_dataclass_adds_to_a_tasks_settings():
    env = gymnasium.make(STATIC, task=Priced, price=3, reward="score")
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.zeros(26))
    settings = pickle.loads(pickle.dumps(env.unwrapped.task.settings))
    assert (settings.price, reward) == (3, info["score"])
    with pytest.raises(InputError, match="shortfall_penalty"):
        gymnasium.make(STATIC, task=Priced, shortfall_penalty=-1)
