"""The unrolled links policy, and the algorithm that trains it."""

import gymnasium
import numpy as np
import pytest
import torch

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.support.storage import read_arrays
from cfgym_agents import evaluate, resume, train
from cfgym_agents.networks.unrolled import Draft, RelaxedGraph
from cfgym_agents.runs.settings import Training
from cfgym_agents.runs.sites import training_setups
from cfgym_agents.training import loop
from helpers import LINKS, QUIET

HALL = {"preset": "inf_dh", "num_aps": 6, "num_devices": 8, "antennas_per_ap": 4}
BACKPROP = {"task": "links", "algorithm": "backprop", "validation_drops": 10, "depth": 2}


@pytest.mark.parametrize("precoder", ["mrt", "fzf", "lzf"])
@pytest.mark.parametrize("pilots", [None, 3])
def test_whole_links_give_the_simulators_sinr(precoder, pilots):
    options = HALL | {"antennas_per_ap": 9, "precoder": precoder, "num_pilots": pilots}
    env, rng = gymnasium.make(LINKS, **options), np.random.default_rng(0)
    graph = RelaxedGraph(torch.from_numpy(env.reset(seed=0)[0])[None])
    problem = env.unwrapped.problem
    log_level, log_priority = -rng.random((6, 1)), rng.random((1, 8))
    shares = problem.estimate_variance / problem.estimate_variance.sum(axis=0)
    bids = problem.serving * shares * np.exp(2 * log_priority)
    power_w = 0.2 * np.exp(log_level) * bids / (bids.sum(axis=1, keepdims=True) + 1e-100)
    # The network takes an AP without links to send too, until it learns to lower its level.
    log_level[~problem.awake] = -60
    fields = np.where(problem.serving, 40, -40), log_level, log_priority
    draft = Draft(*(torch.tensor(each, dtype=torch.float32)[None, None] for each in fields))
    sinr = graph.signals(draft).log_sinr.exp().flatten()
    np.testing.assert_allclose(sinr, problem.evaluate(power_w).sinr, rtol=1e-3)


def test_it_learns(tmp_path):
    short = {"steps": 6400, "checkpoint_steps": 6400, "depth": 4, "learning_rate": 6e-3}
    run = train(out=tmp_path, required_rate=0.1, **HALL, **BACKPROP | short, **QUIET)
    trained, untrained, _ = evaluate(run, methods=[], drops=30, **QUIET).rows
    assert trained["score"] > 1.05 * untrained["score"]


def test_a_resumed_run_equals_one_that_never_stopped(tmp_path, monkeypatch):
    options = {"steps": 192, "checkpoint_steps": 96} | HALL | BACKPROP | QUIET
    whole, checkpoint = train(out=tmp_path / "whole", **options), loop._Trainer._checkpoint

    def crash_halfway(trainer):
        checkpoint(trainer)
        if trainer.model.num_timesteps:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop._Trainer, "_checkpoint", crash_halfway)
        train(out=tmp_path / "stopped", **options)
    resumed = resume(tmp_path / "stopped", **QUIET)
    np.testing.assert_equal(*(read_arrays(each / "last.npz") for each in (whole, resumed)))


def test_its_varied_sites_differ_in_all_that_matters():
    setup = Setup.parse("links", preset="inf_dh")
    training = Training(algorithm="backprop", varied_sites=True).resolved(setup)
    scenarios = [each.scenario for each in training_setups(setup, training)]
    for name in ("evm", "weights", "antennas_per_ap", "num_aps", "num_devices", "channel"):
        assert len({getattr(each, name) for each in scenarios}) > 2, name


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"task": "static"}, "only on the links task"),
        ({"policy": "graph"}, "work only together"),
        ({"algorithm": "ppo", "policy": "unrolled"}, "work only together"),
        ({"objective": "min_power"}, "use --algorithm ppo"),
        ({"precoder": "mmse"}, "use --algorithm ppo"),
    ],
)
def test_what_its_gradient_does_not_describe_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        train(out=tmp_path / "run", **BACKPROP | options)
    assert not (tmp_path / "run").exists()
