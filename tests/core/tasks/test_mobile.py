"""The mobile task."""

import gymnasium
import numpy as np
import pytest

from cfgym.propagation.fields import Field
from helpers import (
    MOBILE,
)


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
    field = Field(np.random.default_rng(0), 2000, 4, decorrelation_m=10)
    values = field.at(np.tile([[50.0, 50], [55, 50], [50, 70]], (2000, 1, 1))).reshape(-1, 3)
    np.testing.assert_allclose(np.cov(values.T)[0], np.exp([0, -0.5, -2]), atol=0.05)


def test_the_measured_loss_has_the_deviation_that_is_set():
    env = gymnasium.make(MOBILE, delay_steps=0, measurement_error_db=3, num_aps=100).unwrapped
    env.reset(seed=0)
    error_db = env.problem.path_loss_db - env.true_problem.path_loss_db
    assert (error_db.mean(), error_db.std()) == pytest.approx((0, 3), abs=0.3)
