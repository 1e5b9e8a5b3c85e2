"""A run goes on only as it began, and its files cannot send it elsewhere."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from cfgym import InputError, Scenario, Site, draw_problems
from cfgym.config.layers import Layer
from cfgym.config.setup import Setup
from cfgym.support.storage import read_arrays, write_arrays
from cfgym_agents import BatchedVecEnv, GraphPolicy, evaluate, load, resume, train
from cfgym_agents.learning import models
from cfgym_agents.learning.saving import model_state
from cfgym_agents.runs.settings import Training
from cfgym_agents.training.start import create_run
from cfgym_baselines.evaluation.jobs import Workers
from helpers import QUIET, SHORT, SMALL

OPTIONS = {"steps": 64, **SHORT, **QUIET}


def channel(loss_db):
    return lambda aps_m, devices_m, rng: rng.uniform(loss_db, 100, (len(aps_m), len(devices_m)))


def unfinished(folder, **options):
    (train(out=folder, **OPTIONS | options) / "result.json").unlink()
    return folder


@pytest.fixture(scope="module")
def own_run(tmp_path_factory):
    parts = {"channel": channel(80), "reward": lambda problem, info: info["score"]}
    return unfinished(tmp_path_factory.mktemp("runs") / "own", **parts), parts


@pytest.mark.parametrize(
    "other",
    [
        {"channel": channel(70)},
        {"reward": lambda problem, info: info["rates"].min()},
        {"serving": lambda problem: problem.serving},
    ],
)
def test_other_parts_are_refused(own_run, other):
    run, parts = own_run
    with pytest.raises(InputError, match=f"cannot resume.*{next(iter(other))}"):
        resume(run, **parts | other, **QUIET)


def test_a_run_that_recorded_no_parts_is_checked_by_its_references(own_run, tmp_path):
    run, parts = shutil.copytree(own_run[0], tmp_path / "run"), own_run[1]
    (run / "run.json").write_text(json.dumps({"format": 1, "command": None, "versions": {}}))
    with pytest.raises(InputError, match="cannot resume"):
        resume(run, **parts | {"channel": channel(70)}, **QUIET)
    assert (resume(run, **parts, **QUIET) / "result.json").exists()


POLICY = """
from stable_baselines3.common.policies import ActorCriticPolicy

class Policy(ActorCriticPolicy):
    def _predict(self, observation, deterministic=False):
        return 1.0 * super()._predict(observation, deterministic)
"""


def test_an_edited_policy_neither_resumes_nor_shows_its_old_result(tmp_path, module):
    module(mine=POLICY)
    run = unfinished(tmp_path / "run", policy="mine:Policy")
    options = {"trust": True, "methods": [], "drops": 2, "out": tmp_path / "out", **QUIET}
    assert evaluate(run, **options).rows == evaluate(run, **options).rows
    module(mine=POLICY.replace("1.0", "0.5"))
    with pytest.raises(InputError, match="code of its policy"):
        resume(run, trust=True, **QUIET)
    with pytest.raises(InputError, match="mine:Policy has changed"):
        evaluate(run, **options)


TASK = """
import pathlib, cfgym

class Priced(cfgym.Task):
    metrics = (cfgym.Metric("profit", "Profit"), *cfgym.Task.metrics)

    def respond(self, power_w):
        reward, info = super().respond(power_w)
        return reward, info | {"profit": reward - float(pathlib.Path("price.txt").read_text())}
"""


def test_a_file_that_only_a_metric_reads_is_noticed(cli, module):
    module(priced=TASK)
    command = (
        "evaluate",
        "--task",
        "priced:Priced",
        "--methods",
        "fast",
        "--drops",
        2,
        "--out",
        "a",
    )
    Path("price.txt").write_text("1")
    cli(*command)
    Path("price.txt").write_text("2")
    assert "other results" in cli(*command, code=2).err


@pytest.mark.parametrize(
    ("file", "key"), [("references.npz", "../../x/score"), ("checkpoint.npz", "variables/policy")]
)
def test_names_in_a_runs_files_are_checked(tmp_path, file, key):
    run = unfinished(tmp_path / "runs" / "run")
    write_arrays(run / file, read_arrays(run / file) | {key: np.ones(50)})
    with pytest.raises(InputError, match=file):
        resume(run, **QUIET)
    assert [*tmp_path.iterdir(), *run.parent.iterdir()] == [run.parent, run]


def test_the_replay_memory_is_bounded_and_saved_only_as_far_as_it_is_filled():
    setup = Setup.parse("mobile", num_aps=160, num_devices=100)
    model = models.build_model(setup, Training(algorithm="sac", policy="graph").resolved(setup))
    memory = model.replay_buffer
    assert memory.observations.nbytes + memory.next_observations.nbytes < 1e9
    assert model_state(model, with_replay=True)["replay/observations"].size == 0


def test_torchs_default_type_changes_nothing(tmp_path):
    (problem,) = draw_problems(Scenario(), 1)
    expected = load("lzf").allocate(problem)
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_array_equal(load("lzf").allocate(problem), expected)
        run = train(out=tmp_path, **OPTIONS)
        assert evaluate(run, methods=[], drops=1, **QUIET).rows[0]["score"] > 0
        with pytest.raises(InputError, match="float32"):
            PPO(GraphPolicy, BatchedVecEnv(2, **SMALL))
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


def test_the_graph_policy_refuses_state_dependent_noise():
    with pytest.raises(InputError, match="use_sde"):
        PPO(GraphPolicy, BatchedVecEnv(2, **SMALL), use_sde=True)


def test_seeds_in_threads_of_one_process_give_the_same_agents_as_alone(tmp_path):
    def weights(name, seed):
        run = train(out=tmp_path / f"{name}{seed}", seed=seed, **OPTIONS)
        return np.concatenate([each.ravel() for each in read_arrays(run / "last.npz").values()])

    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(weights, ["together"] * 2, [0, 1]))
    np.testing.assert_array_equal(together, [weights("alone", seed) for seed in (0, 1)])


@pytest.mark.filterwarnings("ignore:The site replaces")
def test_a_run_on_folded_positions_says_so_and_does_not_resume(tmp_path):
    site = Site(ap_positions_m=[[0, 0], [0, 10]], device_positions_m=[[1500, 0], [5, 5]])
    options = Layer({"preset": "urban", "site": site, "num_devices": 2, "split": "all"})
    run, _ = create_run(options, tmp_path / "run", None, Workers())
    text = (run / "settings.toml").read_text()
    (run / "settings.toml").write_text(text.replace("[scenario]", "[scenario]\nwrap_around = true"))
    with pytest.raises(InputError, match=r"cannot resume.*folded"):
        resume(run)
