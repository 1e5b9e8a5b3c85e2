"""The unrolled links policy, and the algorithm that trains it."""

import numpy as np
import pytest

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.support.storage import read_arrays
from cfgym_agents import evaluate, resume, train
from cfgym_agents.runs.settings import Training
from cfgym_agents.runs.sites import training_setups
from cfgym_agents.training import loop
from helpers import QUIET

HALL = {"preset": "inf_dh", "num_aps": 6, "num_devices": 8, "antennas_per_ap": 4}
BACKPROP = {"task": "links", "algorithm": "backprop", "validation_drops": 10, "depth": 2}


@pytest.mark.slow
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
        ({"task": "static", "policy": "unrolled"}, "add --task links"),
        ({"policy": "graph"}, "cannot train the policy"),
        ({"algorithm": "ppo", "policy": "unrolled"}, "cannot train the policy"),
        ({"objective": "min_power"}, "use --algorithm ppo"),
        ({"precoder": "mmse"}, "use --algorithm ppo"),
    ],
)
def test_what_its_gradient_does_not_describe_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        train(out=tmp_path / "run", **BACKPROP | options)
    assert not (tmp_path / "run").exists()
