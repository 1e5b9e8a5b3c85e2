"""Training, stored runs and the dashboard."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cfgym import InputError, Scenario, draw_problems
from cfgym.config.layers import Layer
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.sites.synthetic import indoor_hall
from cfgym_agents import BatchedVecEnv, evaluate, load, train
from cfgym_agents.runs.settings import Training
from cfgym_agents.runs.sites import training_setups
from cfgym_agents.training.start import create_run, policy_choice
from cfgym_agents.training.validation import Validation
from cfgym_baselines.evaluation.episodes import run_episodes
from cfgym_baselines.evaluation.jobs import Workers
from cfgym_baselines.registry import find_method
from helpers import (
    QUIET,
    SHORT,
    SMALL,
    wait_for,
)


def curve(run, tag):
    return {event.step: event.value for event in EventAccumulator(str(run)).Reload().Scalars(tag)}


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    out = tmp_path_factory.mktemp("runs") / "two"
    return train(out=out, seeds=[0, 1], steps=512, **SHORT, **QUIET)


@pytest.mark.parametrize(
    ("algorithm", "steps"),
    [
        ("ppo", 4096),
        pytest.param("sac", 8192, marks=pytest.mark.slow),
        pytest.param("td3", 8192, marks=pytest.mark.slow),
    ],
)
def test_each_algorithm_learns(tmp_path, algorithm, steps):
    options = {
        "algorithm": algorithm,
        "steps": steps,
        "checkpoint_steps": steps,
        "learning_rate": 3e-3,
    }
    run = train(out=tmp_path, precoder="mrt", **options, **SHORT, **QUIET)
    first, last = curve(run, "validation/share_of_fast").values()
    assert 1 - last < 0.7 * (1 - first)


@pytest.mark.slow
def test_the_links_policy_learns(tmp_path):
    hall = {"preset": "inf_dh", "num_aps": 6, "num_devices": 8, "antennas_per_ap": 4}
    short = {"steps": 2400, "checkpoint_steps": 2400, "validation_drops": 20, "depth": 2}
    run = train(out=tmp_path, task="links", required_rate=0.1, branches=4, **hall, **short, **QUIET)
    first, last = curve(run, "validation/score").values()
    assert last > 1.1 * first


@pytest.mark.parametrize(
    ("preset", "sizes"),
    [
        ("paper", [(4, 4), (4, 4), (30, 18), (20, 12), (28, 10)]),
        ("inf_dh", [(4, 4), (18, 20)] * 3 + [(12, 32), (24, 12)]),
    ],
)
def test_varied_sites_are_trained_on_in_turn(tmp_path, monkeypatch, preset, sizes):
    stepped, step = [], BatchedVecEnv.step_wait

    def record(env):
        stepped.append(env.task.scenario)
        return step(env)

    monkeypatch.setattr(BatchedVecEnv, "step_wait", record)
    options = {"preset": preset, "precoder": "mrt", "num_envs": 2, "branches": 2}
    train(out=tmp_path, varied_sites=True, steps=4 * len(sizes), **options, **SHORT, **QUIET)
    assert [(each.num_aps, each.num_devices) for each in stepped] == 2 * sizes
    assert {each.precoder for each in stepped} == {"mrt"}


@pytest.mark.parametrize("options", [{"policy": "mlp"}, {"algorithm": "sac"}, {"task": "mobile"}])
def test_varied_sites_are_refused_where_one_size_is_needed(tmp_path, options):
    with pytest.raises(InputError, match="varied_sites needs"):
        train(out=tmp_path / "run", varied_sites=True, **options)


@pytest.mark.parametrize(("chosen", "trained"), [(0.0, 0.3), (0.7, 0.7)])
def test_training_adds_its_safety_margin_unless_the_users_is_larger(chosen, trained):
    setup = Setup.parse(shortfall_margin=chosen)
    (used,) = training_setups(setup, Training(safety_margin=0.3).resolved(setup))
    assert (setup.settings.shortfall_margin, used.settings.shortfall_margin) == (chosen, trained)


@pytest.mark.parametrize(
    "options",
    [
        {"policy": "mlp", "action_mode": "per_link"},
        {"policy": "mlp", "algorithm": "sac"},
        {"policy": "mlp", "algorithm": "td3"},
        {"num_pilots": 2},
        {"task": "mobile", "episode_steps": 3},
        {"task": "traffic", "episode_steps": 12},
    ],
)
def test_the_stored_agent_is_the_sb3_model(tmp_path, options):
    import stable_baselines3

    run = train(out=tmp_path, steps=256, **options, **SHORT, **QUIET)
    model = getattr(stable_baselines3, options.get("algorithm", "ppo").upper()).load(
        run / "last.zip"
    )
    own = {k: v for k, v in options.items() if k not in ("policy", "algorithm")}
    observations = BatchedVecEnv(5, **SMALL, **own).reset()
    expected = model.predict(observations, deterministic=True)[0]
    np.testing.assert_allclose(load(run, "last").predict(observations)[0], expected, atol=1e-5)
    if "policy" in options:
        with pytest.raises(InputError, match="fits only"):
            load(run).allocate(draw_problems(Scenario(), 1)[0])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "td3"])
def test_a_killed_run_resumes_to_the_same_agent(tmp_path, start, cli, algorithm):
    options = SHORT | {"algorithm": algorithm, "steps": 2048, "checkpoint_steps": 512}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    process = start("cfgym", "train", *flags, "--out", killed := tmp_path / "killed")
    wait_for(
        lambda: (killed / "checkpoint.npz").exists() and np.load(killed / "checkpoint.npz")["steps"]
    )
    process.kill()
    process.wait()
    assert not (killed / "result.json").exists()
    quick = ("--methods", "equal", "--drops", 2, "--workers", 1)
    assert "has not finished training" in cli("evaluate", killed, *quick).err
    cli("train", "--resume", killed)
    cli("train", "--config", killed / "settings.toml", "--out", "whole")
    np.testing.assert_equal(dict(np.load(killed / "last.npz")), dict(np.load("whole/last.npz")))
    assert curve(killed, "validation/score") == curve("whole", "validation/score")


def test_the_dashboard_has_every_panel(tmp_path, in_full):
    run = train(out=tmp_path, steps=256, **SHORT, **QUIET)
    events = EventAccumulator(str(run)).Reload()
    names = ("score", "share_of_fast", "violation_rate", "power_used")
    assert {"final/score", *(f"validation/{name}" for name in names)} <= set(
        events.Tags()["scalars"]
    )
    equal, gp, fast = (
        curve(run / "baselines" / name, "validation/score")[0]
        for name in ("equal", "gp_estimate", "fast")
    )
    assert equal < gp <= fast
    assert set(events.Tags()["images"]) == {"pictures/rate_cdf", "pictures/allocations"}
    assert events.Images("pictures/allocations")[-1].width > 500
    hparams = events.PluginTagToContent("hparams")  # with an "experiment", one run sets all columns
    assert "_hparams_/session_start_info" in hparams and "_hparams_/experiment" not in hparams


def test_seeds_are_pooled_and_shown_with_and_without_repair(seeds, cli):
    printed = cli("evaluate", seeds, "--methods", "gp", "--drops", 4, "--workers", 1, "--out", "e")
    rows = {row["method"]: row for row in json.loads(Path("e/summary.json").read_text())["rows"]}
    scores = [rows[f"two/seed-{seed}"]["score"] for seed in (0, 1)]
    assert scores[0] != scores[1]
    assert rows["two (2 seeds)"]["score"] == pytest.approx(np.mean(scores))
    assert rows["two (2 seeds) + repair"]["iqm_share_of_fast"] > 0.8
    assert "two (2 seeds) + repair" in printed.out


@pytest.mark.parametrize("name", ["best.npz", "agent.json"])
def test_a_truncated_file_is_named(seeds, tmp_path, name):
    run = shutil.copytree(seeds / "seed-0", tmp_path / "run")
    (run / name).write_bytes((run / name).read_bytes()[:60])
    with pytest.raises(InputError, match=f"{name} is truncated"):
        load(run)


def test_a_run_keeps_its_site_and_tells_when_channels_are_not_new(tmp_path):
    np.save(path := tmp_path / "site.npy", np.random.default_rng(0).uniform(70, 100, (4, 8)))
    (places := tmp_path / "aps.csv").write_text("x,y\n5,5\n9,5\n5,9\n9,9\n")
    run = train(out=tmp_path / "run", path_loss=path, steps=64, **SHORT, **QUIET)
    path.unlink()
    plain, placed, leaked = (
        evaluate(load(run), methods=[], drops=2, **changes, **QUIET)
        for changes in ({}, {"ap_file": places}, {"split": "all"})
    )
    assert plain.rows[0]["score"] == placed.rows[0]["score"]
    assert ["these same channels" in each.notices[-1] for each in (plain, leaked)] == [False, True]


def test_bad_settings_leave_no_folder(cli):
    assert "at least 11 antennas" in cli("train", "--precoder", "fzf", code=2).err
    assert "of the traffic task" in cli("train", "--message-bits", 100, code=2).err
    assert "cannot read" in cli("evaluate", "lzf", "--task", "traffic", code=2).err
    assert not Path("runs").exists()


@pytest.mark.slow
def test_default_training_gets_out_of_a_dense_sites_first_optimum(tmp_path):
    site = indoor_hall(16, 20, 30, 20)
    options = {"site": site, "num_devices": 10, "steps": 4096, "validation_drops": 50}
    first, *_, last = curve(
        train(out=tmp_path, **options, **QUIET), "validation/share_of_fast"
    ).values()
    assert first < 0.7 < 0.85 < last


def test_fzf_gets_enough_antennas_on_varied_halls(tmp_path):
    options = {"preset": "inf_dh", "precoder": "fzf", "antennas_per_ap": 24, "num_envs": 2}
    run = train(out=tmp_path, varied_sites=True, steps=32, branches=2, **options, **SHORT, **QUIET)
    assert (run / "result.json").exists()


@pytest.mark.parametrize(
    ("options", "policy", "why"),
    [
        ({}, "graph", "no more special network applies"),
        ({"num_pilots": 2}, "looped", "devices share pilots"),
        ({"objective": "max_min"}, "fair", "the objective is the lowest rate"),
        ({"precoder": "mmse"}, "moments", "each beam has moments of its own"),
        ({"task": "links"}, "links", "the task is to choose links"),
        ({"task": "links", "policy": "dense"}, "links", "dense only sets its defaults"),
        ({"task": "links", "algorithm": "backprop"}, "unrolled", "that backprop trains"),
        ({"task": "traffic", "algorithm": "es"}, "admission", "that es trains"),
        ({"task": "links", "algorithm": "sac"}, "mlp", "can train no other"),
        ({"policy": "mlp"}, "mlp", "you chose it"),
    ],
)
def test_a_run_records_the_network_that_it_builds_and_why(tmp_path, options, policy, why):
    folder, _ = create_run(Layer(SMALL | options), tmp_path / "run", None, Workers())
    assert tomllib.loads((folder / "settings.toml").read_text())["training"]["policy"] == policy
    (sentence,) = policy_choice(folder)
    assert sentence.startswith(f"The policy is {policy}, because ") and why in sentence


def test_train_says_which_network_it_chose(cli):
    printed = cli("train", "--num-aps", 3, "--num-devices", 2, "--steps", 64, "--out", "run")
    assert "The policy is graph, because no more special network applies." in printed.err


def test_the_best_checkpoint_is_kept_when_training_gets_worse(tmp_path):
    ruinous = {"learning_rate": 0.9, "steps": 256, "checkpoint_steps": 128}
    run = train(out=tmp_path, **ruinous, **SHORT, **QUIET)
    scores, result = curve(run, "validation/score"), json.loads((run / "result.json").read_text())
    assert result["best_step"] == max(scores, key=scores.get) < max(scores)
    best, last = (
        evaluate(load(run, each), methods=[], drops=20, **QUIET) for each in ("best", "last")
    )
    assert best.rows[0]["score"] > last.rows[0]["score"]


def test_validation_never_uses_the_drops_of_evaluation(tmp_path):
    setup = Setup.parse("mobile", episode_steps=2, **SMALL)
    fast, validation = find_method("fast", setup.task_type), Validation(setup, 50, tmp_path)
    tested = run_episodes(setup, fast, 50, 0, Stream.EVALUATION)
    assert not np.isin(validation.run(fast)["rates"], tested["rates"][tested["rates"] > 0]).any()
