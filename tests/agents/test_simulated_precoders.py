"""Environments, training, evaluation and export with precoders that need moments."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch

import cfgym
from cfgym import InputError, Problem, Scenario, draw_problems
from cfgym.config.setup import Setup
from cfgym_agents import evaluate, load, train
from cfgym_agents.networks.moments import MomentActor
from cfgym_baselines import policy, solve
from cfgym_baselines.evaluation.bench.moments import with_fresh_fades
from helpers import EXAMPLES, MOBILE, QUIET, STATIC, by_method, read_rows

SIZE = {"num_aps": 4, "num_devices": 6, "floor_width_m": 500, "floor_length_m": 500}
URBAN = SIZE | {"preset": "urban", "num_pilots": 3, "fading_samples": 64}


def test_the_untrained_policy_is_a_plain_rule():
    env = gymnasium.make(STATIC, **URBAN).unwrapped
    observation = torch.from_numpy(env.reset(seed=0)[0])[None]
    power_w = env.decode(MomentActor((), "per_link", 4, 3, 0.5)(observation).detach()[0])
    mean = np.sqrt(env.problem.signal_gain)
    np.testing.assert_allclose(power_w, mean / mean.sum(axis=1, keepdims=True), atol=1e-4)


def test_the_default_action_holds_the_optimum_of_a_given_problem():
    (drop,) = draw_problems(Setup.parse(**URBAN).scenario, 1)
    problem = Problem.from_moments(*drop.moments, scenario=drop.scenario)
    with pytest.warns(UserWarning, match="no model of your precoder"):
        env = gymnasium.make(STATIC, scenario=problem.scenario)
    observation, _ = env.reset(options={"problem": problem})
    score = env.step(policy("fast", env).predict(observation)[0])[4]["score"]
    assert score == pytest.approx(drop.evaluate(solve(drop, "fast").power_w).score, rel=1e-6)
    with pytest.raises(InputError, match="has moments"):
        gymnasium.make(STATIC, **SIZE).reset(options={"problem": problem})
    with pytest.raises(InputError, match="paper's form"):
        env.reset(options={"problem": draw_problems(Scenario(**SIZE), 1)[0]})


def test_the_mobile_task_shows_only_late_angles():
    options = {"delay_steps": 1, "measurement_error_db": 0, "min_speed_mps": 5}
    env = gymnasium.make(MOBILE, **URBAN | {"num_pilots": 6}, **options).unwrapped
    env.reset(seed=0)
    truth = env.true_problem.moments
    assert not np.allclose(env.problem.moments[0], truth[0])
    env.step(env.action_space.sample())
    np.testing.assert_array_equal(env.problem.moments[0], truth[0])


def test_an_ap_sees_its_own_moments():
    env = cfgym.parallel_env(**URBAN)
    (problem,) = draw_problems(env.scenario, 1)
    view = env.reset(options={"problem": problem})[0]["ap_2"]
    assert env.observation_space("ap_2").contains(view)
    shown = 1e6 ** view[:, env.columns.index("variance_4")] - 1e-6
    np.testing.assert_allclose(shown, problem.moments[1][2, :, 4], rtol=1e-4)


def test_a_preset_flag_and_a_sweep_treat_a_settings_file_alike(cli):
    Path("c.toml").write_text('precoder = "mmse"\nerror_probability = 1e-7\n')
    shared = "--config", "c.toml", "--drops", 2, "--methods", "equal", "--workers", 1
    cli("evaluate", *shared, "--preset", "urban", "--out", "one")
    cli("sweep", *shared, "--vary", "preset=urban", "--out", "swept")
    problems = draw_problems(Scenario.preset("urban", precoder="mmse", error_probability=1e-7), 2)
    score = np.mean([each.evaluate(solve(each, "equal").power_w).score for each in problems])
    for folder in ("one", "swept"):
        assert float(read_rows(f"{folder}/summary.csv")[0]["score"]) == pytest.approx(score)


def test_a_files_default_wins_over_the_agents_setting_under_a_preset_flag(cli):
    Path("c.toml").write_text('precoder = "lzf"\n')
    command = "solve", "--method", "mrt", "--preset", "paper"
    assert "trained with mrt, and is used with lzf" in "".join(cli(*command, "--config", "c.toml"))


def test_flags_can_turn_urban_into_a_scenario_for_lzf(cli):
    lzf = "solve", "--preset", "urban", "--precoder", "lzf", "--method", "equal"
    assert "angular_spread_deg=none" in " ".join(cli(*lzf, code=2).err.split())
    cli(*lzf, "--angular-spread-deg", "none", "--beam-norm", "mean")


def test_advice_skips_a_remedy_that_is_too_large_to_try(cli, monkeypatch):
    monkeypatch.setattr("cfgym_baselines.solvers.fast.general.MAX_ENTRIES", 100)
    size = "--num-aps", 250, "--antennas-per-ap", 2, "--precoder", "mrt", "--fading-samples", 16
    printed = cli("solve", *size, "--required-rate", 12, "--method", "fast", code=1)
    assert "highest common rate" in " ".join((printed.out + printed.err).split())


def test_an_agent_learns_exports_and_is_compared(cli):
    run = train(out="run", steps=240, width=8, depth=4, validation_drops=10, **URBAN, **QUIET)
    options = {"drops": 5, "ergodic_samples": 50, "methods": ["square_root"]}
    rows = by_method(evaluate({"agent": run}, **options, **QUIET))
    assert rows["agent"]["score"] > 1.02 * rows["agent untrained"]["score"]
    assert rows["agent"]["ergodic_sum_rate"] > rows["agent"]["score"]
    cli("export", run, "--out", "agent.onnx")
    assert Path("agent.onnx").exists()


def test_custom_beams_have_a_name_on_the_command_line(cli, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    beams = "own_beams:partial_zero_forcing"
    cli("solve", "--precoder", beams, "--num-aps", 4, "--method", "fast", "--out", "a.json")
    assert json.loads(Path("a.json").read_text())["precoder"] == beams


@pytest.mark.parametrize("precoder", ["mrt", "rzf"])
def test_the_bundled_agent_on_fresh_fades(precoder):
    agent, scores = load("urban"), []
    for problem in draw_problems(Scenario.preset("urban", precoder=precoder), 2):
        fresh, powers_w = with_fresh_fades(problem), [solve(problem, "fast").power_w]
        scores.append([fresh.evaluate(each).score for each in (agent.allocate(problem), *powers_w)])
    own, fast = np.sum(scores, axis=0)
    assert own > 0.97 * fast


@pytest.mark.parametrize(("precoder", "is_new"), [("mrt", False), ("mmse", True)])
def test_only_a_precoder_that_training_never_used_gets_a_notice(cli, precoder, is_new):
    options = "--precoder", precoder, "--num-aps", 4, "--num-devices", 3
    solved = cli("solve", "--method", "urban", *options)
    compared = cli(
        "evaluate", "urban", "--methods", "equal", "--drops", 2, "--workers", 1, *options
    )
    for printed in (solved, compared):
        assert ("was trained with rzf" in printed.err) == is_new
