"""What `cfgym solve` says and writes."""

import csv
import json
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from cfgym import Problem, Scenario
from helpers import (
    EXAMPLE,
    read_rows,
)


def test_solve_writes_the_same_allocation_in_every_format(cli):
    Path("site.csv").write_text("ap,=1+1,[red]saw\x1b[0m\n@a,80.5,99.5\nb,95.5,85.5\n")
    solve = ("solve", "--path-loss", "site.csv", "--method", "fast")
    content = json.loads(cli(*solve, "--json").out)
    problem = Problem.from_path_loss([[80.5, 99.5], [95.5, 85.5]], scenario=Scenario())
    assert content["score"] == pytest.approx(problem.evaluate(content["power_w"]).score)
    for name in ("o.csv", "o.json", "o.npz", "o.mat"):
        printed = cli(*solve, "--out", name).out
        assert cli(*solve, "--out", name).out == printed
    assert "[red]saw\\x1b[0m" in printed
    rows = list(csv.DictReader(Path("o.csv").read_text().splitlines()))
    assert rows[0]["device"] == "'=1+1"
    from_csv = [[float(row[f"power_w:{ap}"]) for row in rows] for ap in ("@a", "b")]
    stored = json.loads(Path("o.json").read_text()), np.load("o.npz"), loadmat("o.mat")
    for power_w in (from_csv, *(each["power_w"] for each in stored)):
        np.testing.assert_array_equal(power_w, content["power_w"])
    assert "did not write it" in cli(*solve, "--out", "site.csv", code=2).err


def test_an_infeasible_site_gets_a_rate_that_is_reachable(cli):
    solve = ("solve", "--config", EXAMPLE / "site.toml", "--method", "fast", "--json")
    printed = cli(*solve, "--required-rate", 15, "--plot", "floor.png", code=1)
    content = json.loads(printed.out)
    assert content["status"] == "infeasible"
    assert content["device_labels"][0] in printed.err
    assert "lzf, 16 antennas and up to 0.2 W for each AP, and -95 dBm of noise" in printed.err
    assert Path("floor.png").read_bytes().startswith(b"\x89PNG")
    cli(*solve, "--required-rate", content["common_rate"] - 1e-3)
    cli(*solve, "--required-rate", content["common_rate"] + 1e-3, code=1)


@pytest.mark.parametrize(
    "flags", [("--method", "links"), ("--links", "protect", "--method", "hall")]
)
def test_links_are_chosen_by_a_rule_or_an_agent(cli, flags):
    paper, chosen = (
        json.loads(cli("solve", "--preset", "inf_dh", *own, "--json").out)
        for own in (("--method", "fast"), flags)
    )
    assert chosen["serving"] != paper["serving"]
    assert chosen["score"] > 1.2 * paper["score"]


@pytest.mark.slow
def test_true_packet_errors_are_printed_written_and_drawn(cli):
    command = ("solve", "--num-devices", 3, "--num-pilots", 2, "--method", "fast", "--packet-error")
    assert "Reliable sum rate" in cli(*command, "--out", "a.csv", "--plot", "a.png").out
    rows = read_rows("a.csv")
    assert {row["pilot"] for row in rows} == {"0", "1"}
    assert all(float(row["reliable_rate"]) < float(row["rate"]) for row in rows)
    quick = ("--num-devices", 3, "--drops", 2, "--workers", 1, "--packet-error", "--out", "e")
    cli("evaluate", "--methods", "reliable", *quick)
    reliable, fast = read_rows("e/summary.csv")
    assert float(reliable["reliable_share"]) == 1
    assert 0 < float(fast["reliable_sum_rate"]) < float(fast["score"])


def test_a_long_solve_shows_progress_and_heeds_ctrl_c():
    command = [Path(sys.executable).with_name("cfgym"), "solve", "--method", "fast"]
    command += ["--precoder=mrt", "--num-aps=2048", "--num-devices=1024"]
    command += ["--block-duration-s=1e-3", "--required-rate=0.01"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # background jobs ignore it
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        assert any("Newton steps" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == -signal.SIGINT


def test_repair_does_not_hide_that_reliable_failed(cli):
    network = ("--precoder", "mrt", "--num-aps", 4, "--num-devices", 3, "--required-rate", 1.2)
    assert "error target" in cli("solve", *network, "--method", "reliable", "--repair", code=1).err


def test_advice_names_only_changes_that_can_be_made_and_that_help(cli):
    command = ("solve", "--method", "fast", "--precoder", "mrt")
    assert (
        "Lower required_rate"
        in cli(*command, "--antennas-per-ap", 1, "--required-rate", 5, code=1).err
    )
    Path("d.csv").write_text("x,y,pilot\n100,100,0\n101,100,0\n800,800,1\n801,800,1\n")
    assert (
        "Lower required_rate"
        in cli(*command, "--device-file", "d.csv", "--required-rate", 1.5, code=1).err
    )


def test_a_site_is_told_what_it_takes_from_an_agent(cli):
    site = ("--path-loss", EXAMPLE / "path_loss.csv", "--num-devices", 6)
    assert "antennas_per_ap=8, evm=0.035." in cli("solve", *site, "--method", "links").err
