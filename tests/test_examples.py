"""The examples run, stay short, and use public names only."""

import ast
import re
import runpy
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

import cfgym_agents
from cfgym import Problem, Scenario, draw_problems
from helpers import EXAMPLES

DOORS = sorted(EXAMPLES.glob("o[wn][ne]_*.py"))


@pytest.mark.parametrize("path", DOORS, ids=lambda path: path.stem)
def test_a_door_in_forty_lines(path, tmp_path, monkeypatch, capsys):
    source = path.read_text()
    assert len(source.splitlines()) <= 40
    assert not [n for n in ast.walk(ast.parse(source)) if "cfgym" in getattr(n, "module", "")]
    for package, name in re.findall(r"\b(cfgym\w*)\.(\w+)", source):
        assert name in import_module(package).__all__
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(sys, "argv", [str(path), "64"])
    runpy.run_path(str(path), run_name="__main__")
    shares = [float(each) for each in re.findall(r"([\d.]+)% of fast", capsys.readouterr().out)]
    assert len(shares) >= 2
    assert min(shares) > 20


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
