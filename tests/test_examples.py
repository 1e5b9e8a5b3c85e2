"""The examples use public names only, and do what they say."""

import ast
import re
import runpy
import subprocess
import sys
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
from torch import nn

import cfgym
import cfgym_agents
from cfgym import Problem, Scenario, draw_problems
from cfgym_baselines import solve
from helpers import EXAMPLES


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs an example as a script. Returns the first number of each line, by the line's name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")

    def run_script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        lines = re.findall(r"(?m)^(.+?) +(-?\d+\.\d+)", capsys.readouterr().out)
        return {label: float(number) for label, number in lines}

    return run_script


def names_of(example):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{example}.py")))


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_only_public_names_are_used(path):
    source = path.read_text()
    assert not [n for n in ast.walk(ast.parse(source)) if "cfgym" in getattr(n, "module", "")]
    for package, name in re.findall(r"\b(cfgym\w*)\.(\w+)", source):
        assert name in import_module(package).__all__


def test_the_channel_has_its_wall_and_the_agent_copes_with_it(run):
    walled, ap = names_of("own_channel").walled, np.array([[490.0, 0.0]])
    near, far = (walled(ap, np.array([[x, 0]]), np.random.default_rng(0)) for x in (470, 510))
    assert far - near == pytest.approx(15)
    shares = run("own_channel")
    assert shares["fast"] >= shares["lzf"] > max(95, shares["lzf untrained"])


def test_the_controller_serves_the_earliest_deadline(run):
    problem = Problem.from_path_loss(np.full((2, 3), 80.0), serving=[[1, 1, 0], [0, 1, 1]])
    state = SimpleNamespace(queue_bits=np.array([[0, 9, 0], [0, 0, 9], [0, 0, 0]]))
    power_w = names_of("own_controller").earliest_deadline(problem, state)
    np.testing.assert_array_equal(power_w, [[0.2, 0, 0], [0, 0.2, 0]])
    missed = run("own_controller")
    assert missed["alone"] < min(missed["earliest_deadline"], missed["fast"])


def test_the_predictor_beats_the_latest_report(capsys):
    names_of("own_predictor").main(drops=2, episode_steps=10, workers=1, progress=False)
    lost = dict(re.findall(r"(?m)^(\w+) +(\S+) of packets", capsys.readouterr().out))
    assert float(lost["extrapolated"]) < float(lost["stale"]) < float(lost["fast"])


def test_the_links_are_scored_as_a_scenario_with_them_would_be(run):
    scenario = Scenario.preset("inf_dl", serving=names_of("own_links").five_loudest)
    (problem,) = draw_problems(scenario, 1)
    assert (problem.serving.sum(axis=1) == 5).all()
    printed = run("own_links")
    expected = problem.evaluate(solve(problem, "fast").power_w).score
    assert printed["One drop scores"] == pytest.approx(expected, abs=0.005)
    assert printed["protect"] > max(printed["five_loudest"], printed["fast"])


def test_the_precoder_with_all_nulls_is_full_zero_forcing(run):
    (drop,) = draw_problems(Scenario(precoder="fzf", antennas_per_ap=16), 1)
    partial = names_of("own_precoder").partial_zero_forcing(drop, nulls=10)
    np.testing.assert_allclose(partial.signal_gain, drop.signal_gain)
    np.testing.assert_allclose(partial.interference_gain, drop.interference_gain, rtol=1e-6)
    shares = run("own_precoder")
    assert 99 < shares["LZF"] <= 100
    assert 95 < shares["partial"] <= 100


@pytest.mark.slow
def test_the_custom_policy_is_the_one_that_learns(run, tmp_path):
    shares = run("own_policy", 30_000)
    assert shares["mine"] > shares["mine untrained"]
    example = names_of("own_policy")
    (folder,) = tmp_path.glob("runs/*")
    plugins = {"algorithm": example.A2C, "policy": example.SmoothPolicy}
    network = cfgym_agents.load(folder, "last", **plugins).network
    assert [type(layer) for layer in network.mlp_extractor.policy_net] == [nn.Linear, nn.SiLU] * 2
    assert network.optimizer_class.__name__ == "RMSprop"  # as only A2C chooses


@pytest.mark.slow
def test_the_shared_ppo_network_starts_from_equal_powers_and_writes_its_table(capsys):
    names_of("own_ppo_network").main(steps=384, drops=2)
    scores = dict(re.findall(r"(?m)^(.+?) & (\d+\.\d+)", capsys.readouterr().out))
    problems = draw_problems(Scenario.preset("urban"), 2)
    equal = np.mean([each.evaluate(solve(each, "equal").power_w).score for each in problems])
    assert float(scores["Shared untrained"]) == pytest.approx(equal, abs=1e-3)
    assert float(scores["Shared"]) > float(scores["Shared untrained"])


@pytest.mark.slow
def test_the_fair_agent_lifts_the_weakest_devices(run):
    rates = run("own_reward", 2048)
    assert rates["fair"] > 1.1 * rates["fast"]
    assert rates["fair"] > rates["fair untrained"]  # the default reward would lower it


@pytest.mark.slow
def test_the_agent_of_the_priced_task_learns_to_save_power(run):
    profit = run("own_task", 2048)
    assert profit["agent at price 5"] > max(
        profit["agent untrained at price 5"], profit["fast at price 5"]
    )
    problems = draw_problems(Scenario(), 50)
    power_w = np.mean([solve(each, "fast").power_w.sum() for each in problems])
    assert profit["fast at price 1"] - profit["fast at price 5"] == pytest.approx(
        4 * power_w, abs=0.02
    )


@pytest.mark.slow
def test_the_policy_for_each_ap_learns(run):
    before, after = (run("one_agent_per_ap", updates)["shared"] for updates in (0, 200))
    assert 100 - after < 0.7 * (100 - before)


def test_from_path_loss_to_powers_without_torch_or_cfgym(cli):
    (drop,) = draw_problems(Scenario(num_aps=12, num_devices=6), 1)
    np.savetxt("loss.csv", drop.path_loss_db, delimiter=",")
    cli("export", "lzf", "--num-aps", 12, "--num-devices", 6, "--out", "agent.onnx")
    program = (
        "import runpy, sys; sys.modules.update(torch=None, cfgym=None); del sys.argv[0];"
        "runpy.run_path(sys.argv[0], run_name='__main__')"
    )
    command = [sys.executable, "-c", program, EXAMPLES / "onnx_powers.py", "agent.onnx", "loss.csv"]
    found = np.loadtxt(subprocess.check_output(command, text=True).splitlines(), delimiter=",")
    expected = cfgym_agents.load("lzf").allocate(Problem.from_path_loss(drop.path_loss_db))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_the_beams_lie_between_mrt_and_rzf(capsys):
    names_of("own_beams").main(drops=1)
    mrt, partial, rzf = map(float, re.findall(r"\d+\.\d+", capsys.readouterr().out))
    assert mrt < partial < rzf


@pytest.mark.slow
def test_the_urban_policy_starts_as_the_local_rule_and_learns(run):
    example, env = names_of("urban_local_policy"), cfgym.parallel_env(preset="urban")
    (problem,) = draw_problems(env.scenario, 1)
    views, untrained = env.reset(options={"problem": problem})[0], example.LocalPolicy(env.columns)
    *_, infos = env.step({name: untrained.act(view) for name, view in views.items()})
    rule = problem.evaluate(solve(problem, "local").power_w).score
    assert infos["ap_0"]["score"] == pytest.approx(rule, rel=1e-4)
    scores = run("urban_local_policy", "mrt", 40, 10)
    assert scores["fast"] > scores["shared"] > scores["local"]


@pytest.mark.slow
def test_the_graph_network_learns_by_gradients(run):
    shares = run("graph_network")
    assert shares["trained"] > max(97, shares["untrained"] + 2)


@pytest.mark.slow
def test_the_graph_network_learns_from_labels(run, cli, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    cli("dataset", "--drops=2000", "--out=drops.npz", "--workers=1")
    shares = run("learn_from_labels", "drops.npz")
    assert shares["trained"] > max(97, shares["untrained"] + 2)


@pytest.mark.slow
def test_the_multiplier_brings_fewer_violations(run):
    printed = run("lagrange_ppo")
    assert printed["trained score"] > printed["untrained score"] + 3
    assert printed["trained violations"] < 0.7 * printed["untrained violations"]
    assert printed["multiplier"] > 0


@pytest.mark.slow
def test_one_policy_for_all_aps_learns_to_lose_fewer_packets():
    rows = names_of("packets_per_ap").main(updates=100, drops=5, methods=()).rows
    shared, untrained, _ = (row["loss_ratio"] for row in rows)
    assert shared < 0.7 * untrained
