"""Evaluations and sweeps."""

import json
from functools import partial

import numpy as np
import pytest
from scipy import stats

from cfgym import InputError, Scenario, draw_problems
from cfgym_agents import evaluate, sweep
from cfgym_baselines import solve
from helpers import QUIET, read_rows, untimed, wait_for


def test_a_report_counts_what_a_plain_loop_counts(tmp_path):
    def half(problem):
        return solve(problem, "equal").power_w / 2

    report = evaluate(half, methods=["equal"], required_rate=4, drops=40, out=tmp_path, **QUIET)
    rows = {row["method"]: row for row in report.rows}
    problems = draw_problems(Scenario(required_rate=4), 40)
    feasible = sum(solve(each, "fast").status == "optimal" for each in problems)
    scores = np.array([each.evaluate(half(each)).score for each in problems])
    low, high = stats.ttest_1samp(scores, 0).confidence_interval()
    assert 0 < feasible == 40 - rows["half"]["infeasible_drops"] < 40
    assert rows["half"]["violations"] == feasible - np.count_nonzero(scores) > 0
    assert rows["half + repair"]["violations"] == 0
    assert [rows["half"][f"score{end}"] for end in ("_low", "", "_high")] == pytest.approx(
        [low, scores.mean(), high]
    )
    assert len(read_rows(tmp_path / "drops.csv")) == 4 * 40
    assert json.loads((tmp_path / "summary.json").read_text())["rows"] == report.rows
    assert (tmp_path / "cdf.png").exists()
    with pytest.raises(InputError, match="never overwritten"):
        evaluate(methods=["equal"], out=tmp_path, **QUIET)


def test_the_suite_keeps_its_drops():
    (row,) = evaluate(suite="v1:lzf", methods=[], **QUIET).rows
    assert (row["drops"], row["score"]) == (2000, pytest.approx(28.05638, rel=1e-5))


def test_results_do_not_depend_on_the_workers():
    run = partial(sweep, {"precoder": ["mrt", "fzf"], "num_devices": [4, 10]}, methods=["random"])
    one, two = (run(drops=5, workers=workers, progress=False) for workers in (1, 2))
    assert untimed(one.rows) == untimed(two.rows)
    assert len(one.rows) == 6
    assert "FZF needs more antennas" in one.notices[0]


def test_a_killed_sweep_resumes(tmp_path, start, cli):
    command = ["sweep", "--vary", "num_aps=4,6,9,12", "--methods", "gp", "--drops", 8]
    command += ["--workers", 1, "--out"]
    process, points = start("cfgym", *command, tmp_path / "killed"), tmp_path / "killed" / "points"
    wait_for(lambda: any(points.glob("*.npz")))
    process.kill()
    process.wait()
    saved = {path: path.stat().st_mtime_ns for path in points.glob("*.npz")}
    assert len(saved) < 8
    for name in ("killed", "whole"):
        cli(*command, name)
    assert saved == {path: path.stat().st_mtime_ns for path in saved}
    assert untimed(read_rows("killed/drops.csv")) == untimed(read_rows("whole/drops.csv"))
