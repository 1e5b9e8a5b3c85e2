import gc
import os
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

os.environ["OMP_NUM_THREADS"] = "1"
gc.set_threshold(100_000)  # torch and Numba keep millions of objects, which each search visits
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@cache
def _side_work():
    """For each slow part: its module, its name, the part itself, and what stands in for it."""
    # Matplotlib 3.9 warns on import, and the first test may be one that turns warnings into errors.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        from cfgym_agents.training import dashboard, validation
        from cfgym_baselines.evaluation.reports import plots

    replacements = [
        (dashboard, "to_rgb_array", lambda figure: np.zeros((1, 1, 3), np.uint8)),
        (plots, "style", SimpleNamespace(save_figure=lambda figure, path: path.touch())),
        (validation, "GP_DROPS", 1),
    ]
    return [(module, name, getattr(module, name), quick) for module, name, quick in replacements]


@pytest.fixture(scope="session", autouse=True)
def shortcuts():
    """Skip the slow side work of each training and comparison.

    Figures are still built, but not rendered, and gp estimates its level on one drop.
    """
    with pytest.MonkeyPatch.context() as patch:
        for module, name, _, quick in _side_work():
            patch.setattr(module, name, quick)
        yield


@pytest.fixture
def in_full(monkeypatch):
    """Undoes the `shortcuts` for one test."""
    for module, name, original, _ in _side_work():
        monkeypatch.setattr(module, name, original)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in an empty folder."""
    from cfgym_cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["cfgym", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        assert stopped.value.code == code, printed.err
        return printed

    return run


@pytest.fixture
def start():
    """Starts programs in the background, and ends them with the test."""
    started = []

    def run(program, *arguments):
        command = [str(Path(sys.executable).with_name(program)), *map(str, arguments)]
        started.append(
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        )
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module that can be imported afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
        for path in tmp_path.glob("*.py"):
            sys.modules.pop(path.stem, None)

    return write
