"""The steps of cfgym's algorithms, against literal versions."""

import numpy as np
import pytest
import torch

from cfgym.config.setup import Setup
from cfgym_agents.learning.models import Trapezoid, build_model
from cfgym_agents.runs.settings import Training
from helpers import SMALL

STEPS = 5


@pytest.fixture(scope="module")
def rollout():
    """A model with a critic, its steps over two episodes, and what it tried in each."""
    setup = Setup.parse("traffic", episode_steps=3, arrival_probability=0.9, **SMALL)
    settings = Training(num_envs=3, branches=4, width=8, depth=1, gamma=0.5).resolved(setup)
    model, tried = build_model(setup, settings), []
    model._setup_learn(100)
    (env,) = model.envs
    try_actions = env.try_actions

    def recording(actions, look_ahead):
        rewards, following = try_actions(actions, look_ahead)
        with torch.no_grad():
            values = [model.policy.predict_values(torch.from_numpy(each)) for each in following]
        tried.append(rewards + 0.5 * torch.stack(values)[..., 0].numpy())
        return rewards, following

    env.try_actions = recording
    return model, model._collect(env, STEPS), tried


def test_branches_come_in_mirrored_pairs(rollout):
    model, (step, *_), _ = rollout
    mean = model.policy.get_distribution(step.observations).mode().detach()
    assert (step.actions - mean).abs().min() > 0
    np.testing.assert_allclose(step.actions[:2] - mean, mean - step.actions[2:], atol=1e-6)


def test_an_advantage_is_a_branchs_value_less_the_mean_of_all(rollout):
    _, steps, q_values = rollout
    assert np.ptp(q_values, axis=1).max() > 1e-4
    for step, q in zip(steps, q_values, strict=True):
        np.testing.assert_allclose(step.advantages, q - q.mean(axis=0), atol=1e-6)


def test_the_critics_targets_sum_the_errors_up_to_an_episodes_end(rollout):
    model, steps, q_values = rollout
    values = np.array([step.old_values.numpy() for step in steps])
    errors, decay = np.mean(q_values, axis=1) - values, 0.5 * model.gae_lambda
    for t, step in enumerate(steps):
        later = range(t, 3 if t < 3 else STEPS)
        expected = values[t] + sum(decay ** (i - t) * errors[i] for i in later)
        np.testing.assert_allclose(step.returns, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("done", "share"), [(0, 0.01), (0.01, 0.5), (0.02, 1), (1 / 3, 1), (2 / 3, 0.5), (1, 0.01)]
)
def test_the_learning_rate_rises_holds_and_falls(done, share):
    assert Trapezoid(0.1)(1 - done) == pytest.approx(0.1 * share)
