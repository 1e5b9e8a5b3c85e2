"""Agents on the packets task."""

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym_agents import Actor, evaluate, load, train
from cfgym_agents.export import export
from cfgym_agents.loading.agents import untrained
from cfgym_baselines import policy
from helpers import PACKETS, QUIET, SMALL_HALL, by_method

SHORT = SMALL_HALL | {"episode_steps": 8}
TRAINING = SHORT | {"task": "packets", "validation_drops": 5, "progress": False}


def surprise(agent, **options):
    """The mean Gaussian negative log likelihood of true fades under an agent's predictions."""
    task = Setup.parse("packets", **options).build(10, "test")
    task.reset(np.random.default_rng(0))
    total = 0
    for episode in task.episodes:
        mean, variance = (
            each.detach().numpy() for each in agent.network[0].predict(episode.view())
        )
        error = np.abs(episode.in_budgets(episode.cycle.precoded()) - mean) ** 2
        total += np.mean(error / variance + np.log(variance))
    return total / 10


@pytest.mark.slow
def test_the_predictor_starts_as_predicted_and_learns(tmp_path):
    options = {"algorithm": "backprop", "action_mode": "per_link", "max_speed_mps": 9}
    run = train(steps=1280, out=tmp_path / "run", **TRAINING | options)
    first = untrained(run)
    assert (
        surprise(load(run, "last"), **SHORT, max_speed_mps=9)
        < surprise(first, **SHORT, max_speed_mps=9) - 0.05
    )

    env = gymnasium.make(PACKETS, action_mode="per_link", **SHORT)
    observation, _ = env.reset(seed=0)
    own, rules = (each.predict(observation)[0] for each in (first, policy("predicted", env)))
    assert env.unwrapped.decode(own) == pytest.approx(env.unwrapped.decode(rules), abs=2e-3)
    for folder in (run, run / "baselines" / "predicted"):
        scalars = EventAccumulator(str(folder)).Reload().Scalars
        logs, shares = (scalars(f"validation/{name}loss_ratio") for name in ("log10_", ""))
        assert 10 ** logs[-1].value == pytest.approx(shares[-1].value, rel=1e-4)


@pytest.mark.slow
def test_the_bundled_agent_predicts_better_than_its_untrained_policy():
    trained = load("packets")
    for options in ({}, {"max_speed_mps": 12}):
        assert surprise(trained, **options) < surprise(untrained(trained.run), **options)
    with pytest.raises(InputError, match="cfgym's own code"):
        export("packets", trained.run.parent / "no.onnx", {}, False)


@pytest.mark.slow
def test_the_default_run_learns_factors(tmp_path):
    run = train(steps=2560, out=tmp_path / "run", learning_rate=1e-3, width=32, **TRAINING)
    own, first, _ = evaluate(run, methods=[], drops=20, **QUIET).rows
    assert own["loss_ratio"] < 0.9 * first["loss_ratio"]


def test_agents_with_any_spaces_stand_in_one_table():
    def zeroed(name, **options):
        model = PPO(name, gymnasium.make(PACKETS, **SHORT, **options))
        torch.nn.init.zeros_(model.policy.action_net.weight)
        return model

    linked = gymnasium.make(PACKETS, action_mode="per_link", observation="dict", **SHORT)
    agents = {
        "compact": zeroed("MlpPolicy"),
        "flat": zeroed("MlpPolicy", action_mode="per_link"),
        "dict": zeroed("MultiInputPolicy", observation="dict"),
        "actor": Actor(lambda parts: 0 * parts["static"].ravel(), linked),
    }
    rows = by_method(
        evaluate(agents | {"packets": "packets"}, methods=["static"], drops=5, **QUIET)
    )
    for name in agents:
        assert rows[name]["loss_ratio"] == pytest.approx(rows["static"]["loss_ratio"])
    assert rows["packets"]["loss_ratio"] < rows["static"]["loss_ratio"]
    with pytest.raises(InputError, match="does not fit the packets task"):
        evaluate(agents["flat"], history_steps=2, **QUIET)


def test_what_does_not_fit_is_refused():
    for options, message in [
        ({"policy": "graph"}, "cannot read the observations"),
        ({"observation": "dict"}, "takes no dictionaries"),
        ({"algorithm": "backprop"}, "--action-mode per_link"),
    ]:
        with pytest.raises(InputError, match=message):
            train(**TRAINING | options)
    with pytest.raises(InputError, match="cannot read the observations of the packets"):
        evaluate("lzf", task="packets", **QUIET)
    with pytest.raises(InputError, match="trained for the packets task"):
        evaluate("packets", task="static", **QUIET)


@pytest.mark.parametrize("observation", ["compact", "flat", "dict"])
def test_a_trained_model_is_evaluated_and_a_lost_normaliser_is_noticed(observation, tmp_path):
    def trained(env):
        name = "MultiInputPolicy" if observation == "dict" else "MlpPolicy"
        return PPO(name, env, n_steps=12, batch_size=12, n_epochs=1, seed=0).learn(12)

    settings = SHORT | {"observation": observation}
    (model := trained(gymnasium.make(PACKETS, **settings))).save(tmp_path / "plain.zip")
    options = {"methods": [], "drops": 5, "task": "packets", "trust": True} | SHORT | QUIET
    own, stored = (evaluate(each, **options).rows[0] for each in (model, tmp_path / "plain.zip"))
    assert own["loss_ratio"] == stored["loss_ratio"]

    normalised = trained(VecNormalize(DummyVecEnv([lambda: gymnasium.make(PACKETS, **settings)])))
    assert evaluate(normalised, **options).rows[0]["loss_ratio"] > 0
    normalised.save(tmp_path / "normalised.zip")
    with pytest.raises(InputError, match="a wrapper had changed"):
        evaluate(tmp_path / "normalised.zip", **options)
