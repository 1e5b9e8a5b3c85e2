"""`BatchedVecEnv` against Stable-Baselines3's contract."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from cfgym import InputError
from cfgym_agents import BatchedVecEnv
from helpers import SMALL, STATIC

ZEROS = np.zeros((3, 8), np.float32)


def started(**options):
    (env := BatchedVecEnv(3, **SMALL, **options)).seed(0)
    env.reset()
    return env


def test_a_setting_of_the_reward_changes_at_once():
    env = started(required_rate=30)
    env.set_attr("shortfall_penalty", 0)
    _, rewards, _, infos = env.step(ZEROS)
    assert env.get_attr("shortfall_penalty", [0, 2]) == [0, 0]
    assert rewards == pytest.approx([info["weighted_sum_rate"] for info in infos])


def test_a_setting_of_the_scenario_changes_with_the_next_drops():
    env = started()
    env.set_attr("required_rate", 2)
    before = env.get_attr("problem", 0)[0]
    env.step(ZEROS)
    assert (before.required_rate[0], env.get_attr("problem", 0)[0].required_rate[0]) == (0.5, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: env.set_attr("shortfall_penalty", 0, indices=[1]), "one batch"),
        (lambda env: env.env_method("reset", indices=0), "one batch"),
        (lambda env: env.set_attr("num_devices", 5), "change the spaces"),
        (lambda env: env.set_attr("shortfal_penalty", 0), "Did you mean"),
        (lambda env: env.set_attr("shortfall_penalty", -1), "not allowed"),
    ],
)
def test_what_one_batch_cannot_do_is_an_error(call, message):
    with pytest.raises(InputError, match=message):
        call(started())


def test_indices_choose_environments():
    env = started()
    env.set_attr("note", "mine", indices=1)
    assert env.get_attr("note", 1) == ["mine"]
    assert not env.has_attr("note")
    (power_w,) = env.env_method("decode", ZEROS[0], indices=[2])
    np.testing.assert_array_equal(power_w, env.step(ZEROS)[3][2]["power_w"])


@pytest.mark.filterwarnings("ignore:The environment is already wrapped")
def test_infos_are_those_of_single_environments():
    single = gymnasium.make(STATIC, **SMALL)
    single.reset()
    monitor = VecMonitor(started(), info_keywords=("feasible",))
    monitor.reset()
    info = monitor.step(ZEROS)[3][0]
    assert info.keys() >= single.step(ZEROS[0])[4].keys()
    assert info["episode"]["feasible"] is True


def test_evaluate_policy_sees_raw_rewards_under_normalisation():
    model = PPO("MlpPolicy", started(), seed=0)
    means = []
    for env in (started(), VecNormalize(started(), norm_obs=False)):
        env.seed(3)
        means.append(evaluate_policy(model, env, 30)[0])
    assert means[0] == pytest.approx(means[1])
    assert means[0] > 5
