"""Files that `cfgym solve` may replace, encodings and exit codes."""

import errno
import io
import sys
from itertools import count
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.io import savemat

from cfgym_agents import evaluate
from cfgym_cli import commands

SOLVE = ("solve", "--method", "fast", "--num-aps", 4, "--num-devices", 2, "--required-rate", 0.01)
WORDS = {"power_w": [1], "sinr": [1], "met": [1]}


def write_users_file(path):
    if path.suffix in (".png", ".pdf", ".svg"):
        Figure((1, 1)).savefig(path)
    elif path.suffix == ".npz":
        np.savez(path, format=1, **WORDS)
    elif path.suffix == ".mat":
        savemat(path, WORDS)
    elif path.suffix == ".json":
        path.write_text('{"format": 1, "power_w": 1, "sinr": 1, "met": 1}')
    else:
        path.write_text("distance_metres,tx_power_w,sinr_db\n1,2,3\n")


@pytest.mark.parametrize("kind", ["png", "pdf", "svg", "csv", "json", "npz", "mat"])
def test_only_our_own_result_is_replaced(cli, kind):
    flag = "--plot" if kind in ("png", "pdf", "svg") else "--out"
    write_users_file(theirs := Path(f"thesis.{kind}"))
    before = theirs.read_bytes()
    assert "Choose another name" in cli(*SOLVE, flag, theirs, code=2).err
    assert theirs.read_bytes() == before
    cli(*SOLVE, flag, ours := Path(f"ours.{kind}"))
    first = ours.read_bytes()
    cli(*SOLVE, "--seed", 1, flag, ours)
    assert ours.read_bytes() != first
    if kind == "png":
        assert imread(ours).ndim == 3
    if kind == "svg":
        assert ElementTree.parse(ours).getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("flag", "name", "old", "new"),
    [
        ("--plot", "a.svg", "#ffffff", "#ffeeff"),
        ("--out", "a.csv", "\n", ",my note\n"),
        ("--out", "a.csv", ",0.01,", ",0.02,"),
        ("--out", "a.json", "optimal", "checked"),
    ],
)
def test_our_result_is_the_users_once_they_edit_it(cli, flag, name, old, new):
    cli(*SOLVE, flag, path := Path(name))
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    cli(*SOLVE, flag, path, code=2)


@pytest.mark.parametrize("kind", ["csv", "json", "npz", "mat", "png"])
def test_a_write_protected_result_is_kept(cli, kind):
    command = (*SOLVE, "--plot" if kind == "png" else "--out", path := Path(f"a.{kind}"))
    cli(*command)
    path.chmod(0o444)
    assert "write-protected" in cli(*command, code=2).err


def test_an_edited_table_stops_a_repeated_comparison(cli):
    command = ("evaluate", "--drops", 2, "--methods", "equal", "--out", "out")
    cli(*command)
    cli(*command)
    (table := Path("out/summary.tex")).write_text("my table")
    assert "summary.tex was edited" in cli(*command, code=2).err
    table.rename("out/mine.tex")
    cli(*command)
    assert Path("out/mine.tex").read_text() == "my table" and "tabular" in table.read_text()


@pytest.mark.parametrize("full_at", range(4))
def test_a_full_disk_at_the_start_of_a_run_leaves_nothing_in_the_way(cli, monkeypatch, full_at):
    writes = count()

    def fsync(_):
        if next(writes) == full_at:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fsync)
    monkeypatch.setattr(commands.training, "resume", lambda *_, **__: sys.exit(7))
    command = ("train", "--seeds", "0,1", "--out", "run")
    assert "No space" in cli(*command, code=2).err
    cli(*command, code=7)


@pytest.mark.parametrize(
    "command", [("solve",), ("solve", "--method", "fast"), ("evaluate", "--drops", 1)]
)
def test_a_drop_that_is_too_large_is_refused_before_it_is_simulated(cli, monkeypatch, command):
    monkeypatch.delattr("cfgym.radio.forms.moments.moments_of")
    size = ("--preset", "urban", "--num-aps", 200, "--num-devices", 340)
    assert "max_devices_per_ap" in cli(*command, *size, code=2).err


def test_solve_takes_packet_error_from_a_file(cli):
    Path("a.toml").write_text("[evaluation]\npacket_error = true\n")
    command = (*SOLVE, "--config", "a.toml", "--json")
    assert "packet_error" in cli(*command).out
    assert "packet_error" not in cli(*command, "--no-packet-error").out


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_any_output_encoding_will_do(cli, monkeypatch, encoding):
    site = Path(__file__).parents[1] / "core/sites/files/accent_names.csv"
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), encoding))
    cli("solve", "--method", "fast", "--path-loss", site)
    cli("evaluate", *SOLVE[3:], "--methods", "fast", "--drops", 2, "--packet-error", "--workers", 1)
    sys.stdout.flush()
    assert rb"\u0141\u0105cznik" in printed.getvalue()
    assert b"eps" in printed.getvalue()


@pytest.mark.parametrize("error", [ZeroDivisionError, EOFError])
def test_a_crash_is_no_missed_requirement(cli, monkeypatch, error):
    def crash(*arguments):
        raise error

    monkeypatch.setattr(commands, "solve_drop", crash)
    assert error.__name__ in cli(*SOLVE, code=3).err


def test_a_policy_that_has_no_effect_gets_a_notice(cli):
    flags = ("--task", "links", "--policy", "dense", "--validation-drops", 1, "--steps", 16)
    assert "dense only sets" in cli("train", *SOLVE[3:], *flags, "--depth", 1).err


@pytest.mark.parametrize(
    ("chosen", "cause"),
    [
        ("5", "must be a list"),
        ("[[1]]", "must be a list"),
        ('"required_rate"', "must be a list"),
        ('["requierd_rate"]', "Did you mean 'required_rate'"),
    ],
)
def test_a_damaged_list_of_chosen_settings_is_refused(cli, chosen, cause):
    Path("settings.toml").write_text(f"chosen = {chosen}")
    assert cause in cli(*SOLVE, "--config", "settings.toml", code=2).err


@pytest.mark.parametrize(
    "command",
    [SOLVE, ("evaluate", "--methods", "fast", "--drops", 2, "--workers", 1)],
    ids=["solve", "evaluate"],
)
def test_commands_say_that_a_custom_precoder_draws_as_mrt(cli, command):
    assert "new drops use MRT" in cli(*command, "--precoder", "custom").err


def test_greek_names_reach_latex_as_symbols(tmp_path):
    report = evaluate(
        {"α-fair Δ Α ά λ₂≤µ é": "lzf"}, methods=["equal"], drops=2, workers=1, out=tmp_path / "a"
    )
    expected = r"$\alpha$-fair $\Delta$ $A$ $\alpha$ $\lambda$$_2$$\leq$$\mu$ é &"
    assert expected in (report.folder / "summary.tex").read_text("utf-8")


def test_a_folder_that_was_emptied_can_be_used_again(cli):
    Path("out").mkdir()
    cli(*SOLVE, "--out", "out/a.csv")
    Path("out/a.csv").unlink()
    cli("evaluate", "--drops", 2, "--methods", "equal", "--out", "out")
