"""The admission policy, and the evolution strategy that trains it."""

import numpy as np
import pytest

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.tasks.base import layout_of
from cfgym.tasks.observation import as_batch
from cfgym_agents import evaluate, load, train
from cfgym_agents.learning import evolution
from cfgym_agents.learning.models import build_model
from cfgym_agents.loading.agents import untrained
from cfgym_agents.loading.methods import AgentMethod
from cfgym_agents.loading.sb3_models import agent_of
from cfgym_agents.runs.folders import find_run
from cfgym_agents.runs.settings import Training
from cfgym_baselines.evaluation.episodes import run_episodes
from cfgym_baselines.registry import find_method
from helpers import QUIET

CROWDED = {
    "num_aps": 4,
    "num_devices": 6,
    "floor_width_m": 400,
    "floor_length_m": 400,
    "arrival_probability": 0.15,
    "deadline_blocks": 6,
    "episode_steps": 30,
}


def missed(setup, method, episodes=50):
    return run_episodes(setup, method, episodes, 0, Stream.EVALUATION)["missed"].sum()


@pytest.mark.parametrize("options", [{}, {"num_pilots": 4}, {"preset": "inf_dh"}])
def test_an_observation_holds_the_problem(options):
    task, rng = Setup.parse("static", **options).build(3, "train"), np.random.default_rng(0)
    task.reset(rng)
    batch = task.seen.batch
    shares = rng.random(batch.signal.shape) * batch.serving / batch.signal.shape[2]
    rates = batch.evaluate(shares * batch.budget_w[:, :, None]).rates
    seen = as_batch(layout_of(task).unpack(task.observe()))
    np.testing.assert_array_equal(seen.serving, batch.serving)
    np.testing.assert_allclose(seen.evaluate(shares).rates, rates, atol=1e-4)


def test_untrained_it_is_the_admission_rule():
    setup = Setup.parse("traffic", episode_steps=50)
    rule = missed(setup, find_method("admission", setup.task_type))
    agent = AgentMethod(name="agent", agent=untrained(find_run("traffic")))
    assert missed(setup, agent) == pytest.approx(rule, rel=0.01)


def test_the_outlook_charges_the_true_misses_on_average(monkeypatch):
    monkeypatch.setattr(evolution, "BLUR", 1e-6)
    task = Setup.parse("traffic", **CROWDED).build(400, "train")
    task.reset(rng := np.random.default_rng(0))
    forecast, rule = evolution.MissForecast(task), find_method("admission", type(task))
    true, surplus = np.zeros((2, task.size))
    for block in range(task.horizon):
        before = task.queue
        info = task.step(rule.decide(task).power_w, rng)[1]
        true += info["missed"]
        surplus += forecast.misses_to_come(before, info["queue_bits"])
        if block == 0:
            first = before
    weights = task.seen.batch.weights
    ahead = forecast._at_best_rate(task.queue)[0] - forecast._at_best_rate(first)[0]
    error = surplus - (weights * ahead).sum(axis=1)
    assert abs(error.mean()) < 3 * error.std() / np.sqrt(task.size) < 0.1 * true.mean()


@pytest.mark.slow
def test_it_mends_a_spoilt_policy():
    setup = Setup.parse("traffic", **CROWDED)
    training = Training(algorithm="es", num_envs=64, learning_rate=0.1).resolved(setup)
    model = build_model(setup, training)
    coefficients = model.policy.actor.coefficients
    coefficients.data[13, [0, 2]] = coefficients.new_tensor(
        [-1.0, 1.0]
    )  # serve light devices first
    agent = AgentMethod(name="agent", agent=agent_of(model, setup, training))
    before = missed(setup, agent, 100)
    model.learn(20 * 2 * 64 * 30)
    assert missed(setup, agent, 100) < 0.95 * before


@pytest.mark.slow
def test_a_run_repeats_and_its_zip_is_the_same_agent(tmp_path):
    options = CROWDED | {"task": "traffic", "algorithm": "es", "validation_drops": 4}
    options |= {"steps": 2000, "num_envs": 8, "checkpoint_steps": 1000}
    first, second = (train(out=tmp_path / name, **options, **QUIET) for name in "ab")
    np.testing.assert_equal(dict(np.load(first / "last.npz")), dict(np.load(second / "last.npz")))
    assert load(first, "last").network[0].coefficients.any()
    stored = {"npz": first / "last.npz", "zip": first / "last.zip"}
    npz, zipped, *_ = evaluate(stored, methods=[], drops=4, trust=True, **QUIET).rows
    assert npz["score"] == zipped["score"] > 0


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "es"},
        {"task": "traffic", "policy": "admission"},
        {"task": "traffic", "algorithm": "es", "policy": "mlp"},
    ],
)
def test_other_pairings_are_refused(tmp_path, options):
    with pytest.raises(InputError, match=r"add --task traffic|cannot train the policy"):
        train(out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
