"""`--algorithm backprop` on the static task."""

import numpy as np
import pytest

from cfgym import InputError
from cfgym.support.storage import read_arrays
from cfgym_agents import evaluate, resume, train
from cfgym_agents.training import loop
from helpers import QUIET, SMALL

BACKPROP = {"algorithm": "backprop", "validation_drops": 50, "width": 16, "depth": 2} | QUIET


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("graph", {}),
        ("graph", {"objective": "min_power"}),
        ("graph", {"objective": "energy_efficiency", "action_mode": "per_link"}),
        ("dense", {"objective": "proportional_fair"}),
        ("fair", {"objective": "max_min"}),
        ("looped", {"num_pilots": 2}),
        ("moments", {"precoder": "mmse", "fading_samples": 16, "drop_pool": 100}),
        ("mlp", {"learning_rate": 3e-3}),
    ],
    ids=str,
)
def test_every_network_learns_and_every_objective_is_learned(policy, options, tmp_path):
    run = train(out=tmp_path, policy=policy, steps=1920, num_envs=32, **BACKPROP | SMALL | options)
    rows = evaluate({"agent": run / "last.npz"}, methods=[], drops=50, **QUIET).rows
    shares = {row["method"]: row["share_of_fast"] for row in rows}
    assert 1 - shares["agent"] < 0.8 * (1 - shares["agent untrained"])


@pytest.mark.parametrize("policy", ["graph", "mlp"])
def test_a_stopped_run_resumes_to_the_same_agent(policy, tmp_path, monkeypatch):
    options = BACKPROP | SMALL | {"policy": policy, "steps": 64, "num_envs": 8, "drop_pool": 30}
    whole, checkpoint = (
        train(out=tmp_path / "whole", checkpoint_steps=32, **options),
        loop._Trainer._checkpoint,
    )

    def crash_halfway(trainer):
        checkpoint(trainer)
        if trainer.model.num_timesteps:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop._Trainer, "_checkpoint", crash_halfway)
        train(out=tmp_path / "stopped", checkpoint_steps=32, **options)
    resumed = resume(tmp_path / "stopped", **QUIET)
    np.testing.assert_equal(*(read_arrays(each / "last.npz") for each in (whole, resumed)))


@pytest.mark.parametrize(
    "options",
    [
        {"task": "mobile"},
        {"task": "traffic"},
        {"task": "links", "policy": "mlp"},
        {"reward": "score"},
    ],
    ids=str,
)
def test_other_tasks_and_rewards_are_refused(options, tmp_path):
    with pytest.raises(InputError, match="--algorithm ppo"):
        train(out=tmp_path / "run", **BACKPROP | options)
