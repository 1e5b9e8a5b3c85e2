"""The mobile and traffic tasks, and their baselines."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfgym import InputError
from cfgym.drops import Stream
from cfgym.envs.setup import Setup
from cfgym.radio.motion import ShadowField
from cfgym_baselines import policy
from cfgym_baselines.controllers import controller
from cfgym_baselines.study.episodes import merit, run_episodes

MOBILE, TRAFFIC = "cfgym/MobilePowerAllocation-v0", "cfgym/DeadlineTraffic-v0"


def test_without_delay_and_error_each_step_is_the_static_problem():
    mobile = gymnasium.make(MOBILE, delay_steps=0, measurement_error_db=0)
    static, observation = gymnasium.make("cfgym/PowerAllocation-v0"), mobile.reset(seed=0)[0]
    for action in np.random.default_rng(0).uniform(-0.3, 0.3, (5, 26)):
        seen = static.reset(options={"problem": mobile.unwrapped.problem})[0]
        np.testing.assert_array_equal(seen, observation)
        observation, reward, *_ = mobile.step(action)
        assert reward == static.step(action)[1]


def test_the_controller_sees_the_past_and_vehicles_keep_their_speed():
    env = gymnasium.make(MOBILE, delay_steps=2, measurement_error_db=0).unwrapped
    env.reset(seed=0)
    truths = []
    for _ in range(3):
        truths.append(env.true_problem)
        seen = env.problem
        env.step(np.zeros(26))
    np.testing.assert_array_equal(seen.path_loss_db, truths[0].path_loss_db)
    np.testing.assert_array_equal(seen.serving, truths[2].serving)
    moved = truths[1].layout.device_positions_m - truths[0].layout.device_positions_m
    assert np.abs(np.linalg.norm(moved, axis=1) - 0.3).max() <= 0.2


def test_shadowing_decorrelates_exponentially():
    field = ShadowField(np.random.default_rng(0), 2000, 4, decorrelation_m=10)
    values = field.at(np.tile([[50.0, 50], [55, 50], [50, 70]], (2000, 1, 1))).reshape(-1, 3)
    np.testing.assert_allclose(np.cov(values.T)[0], np.exp([0, -0.5, -2]), atol=0.05)


@given(st.integers(0, 1000), st.integers(1, 6), st.sampled_from([0, 3]))
def test_queues_behave_like_lists_and_lose_no_bit(seed, deadline, period):
    classes = {"deadline_blocks": (deadline, 4), "period_blocks": (period, 0)}
    env = gymnasium.make(TRAFFIC, message_bits=(5000, 9000), arrival_probability=0.3, **classes)
    env.reset(seed=seed)
    weights, queues, balance = env.unwrapped.problem.weights, [[] for _ in range(10)], 0
    for block, action in enumerate(np.random.default_rng(seed).uniform(-0.3, 0.1, (25, 26))):
        _, reward, _, _, info = env.step(action)
        delivered, missed = np.zeros(10), np.zeros(10)
        for k, queue in enumerate(queues):
            if bits := info["arrived_bits"][k]:
                queue.append([bits, block + (deadline, 4)[k % 2] - 1])
            spare = 500 * info["rates"][k]
            while queue and queue[0][0] <= spare:
                spare -= queue.pop(0)[0]
                delivered[k] += 1
            if queue:
                queue[0][0] -= spare
                if queue[0][1] == block:
                    missed[k] = bool(queue.pop(0))
        assert [info["delivered"], info["missed"]] == pytest.approx(
            [weights @ delivered, weights @ missed]
        )
        assert reward == pytest.approx(weights * delivered @ np.tile([10, 18], 5))
        balance += info["arrived_bits"] - info["sent_bits"] - info["dropped_bits"]
        np.testing.assert_allclose(balance, info["queue_bits"].sum(axis=1), atol=1e-6)


def test_arrivals_depend_on_the_seed_alone():
    def arrivals(mode):
        env = gymnasium.make(TRAFFIC, action_mode=mode, period_blocks=(0, 7))
        env.reset(seed=3)
        return np.array(
            [env.step(env.action_space.sample())[4]["arrived_bits"] for _ in range(200)]
        )

    np.testing.assert_array_equal(found := arrivals("factored"), arrivals("per_link"))
    assert set(np.diff(np.flatnonzero(found[:, 1]))) == {7}
    assert (found[:, ::2] > 0).mean() == pytest.approx(0.08, abs=0.025)


@pytest.mark.parametrize(
    ("task", "steps", "ranking"),
    [
        ("mobile", 10, ["fast", "margin", "genie"]),
        ("traffic", 100, ["fast", "backlogged", "urgency"]),
    ],
)
def test_better_informed_baselines_do_better(task, steps, ranking):
    setup = Setup.parse(task, episode_steps=steps)
    records = [run_episodes(setup, controller(n, task), 50, 0, Stream.EVALUATION) for n in ranking]
    assert (np.diff([merit(record) for record in records]) > 0).all()


def test_a_baseline_belongs_to_its_task():
    env = gymnasium.make(TRAFFIC)
    assert policy("max_weight", env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(InputError, match="baseline of the mobile task"):
        policy("genie", env)
