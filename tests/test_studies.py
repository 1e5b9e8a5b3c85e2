"""Evaluations, sweeps, the layer that runs them, the paper's figures and the benchmark."""

import csv
import json
import os
import socket
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from cfgym import InputError, Scenario, draw_problems
from cfgym_agents import evaluate, sweep
from cfgym_baselines import solve
from cfgym_baselines.paper.claims import CLAIMS
from cfgym_baselines.study import jobs
from cfgym_baselines.study.jobs import WorkerError, Workers, run_jobs
from cfgym_baselines.study.statistics import binomial_interval, iqm_interval

QUIET = {"workers": 1, "progress": False}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def read_rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def untimed(rows):
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in rows]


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


def test_intervals():
    assert binomial_interval(0, 2000)[2] == pytest.approx(1 - 0.025 ** (1 / 2000))
    value, low, high = iqm_interval([np.array([[0.0, 1, 2, 3]]), np.array([[4.0, 5, 6, 1000]])])
    assert low < value == 3.5 < high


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


def mortal_jobs(marker):
    """The first to be called ends its process. Without a marker, every call does."""

    def job(value):
        try:
            if marker is not None:
                marker.touch(exist_ok=False)
        except FileExistsError:
            return {"value": np.array(value)}
        os._exit(1)

    return {str(value): partial(job, value) for value in range(3)}


def test_a_dead_worker_gets_a_retry_and_then_an_error(tmp_path):
    where = Workers(workers=2, progress=False)
    assert run_jobs(mortal_jobs(tmp_path / "died"), None, where, "")["2"]["value"] == 2
    with pytest.raises(WorkerError, match="died 3 times"):
        run_jobs(mortal_jobs(None), None, where, "")


def test_on_a_dask_cluster(tmp_path, start, monkeypatch):
    from distributed import Client

    found, local = tmp_path / "scheduler.json", ("--host", "127.0.0.1", "--no-dashboard")
    local += ("--dashboard-address", "127.0.0.1:0", "--scheduler-file", found)
    start("dask", "scheduler", *local, "--port", 0)
    workers = [start("dask", "worker", *local, "--no-nanny", "--nthreads", 1) for _ in range(2)]
    with Client(scheduler_file=str(found), timeout=60, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        cluster = {"scheduler": client.scheduler.address, "progress": False}
    run = partial(sweep, {"num_aps": [4, 9]}, methods=["random"], drops=5)
    assert untimed(run(**cluster).rows) == untimed(run(**QUIET).rows)
    survived = run_jobs(mortal_jobs(tmp_path / "died"), None, Workers(**cluster), "")
    assert [each["value"] for each in survived.values()] == [0, 1, 2]
    assert sum(worker.poll() is not None for worker in workers) == 1
    monkeypatch.setattr(jobs, "PATIENCE_S", 2)
    with pytest.raises(WorkerError, match="no workers"):
        run_jobs(mortal_jobs(None), None, Workers(**cluster), "")


def test_an_absent_scheduler(cli):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "No Dask scheduler answers" in cli("paper", "--scheduler", address, code=2).err
    assert not Path("runs").exists()


def test_the_papers_figures(cli):
    cli("paper", "--quick", "--workers", 1, "--out", "paper")
    for name in CLAIMS:
        assert Path(f"paper/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"paper/{name}.png").read_bytes().startswith(b"\x89PNG")
    wanted = {"precoder": "lzf", "num_aps": "16"}
    (row,) = (row for row in read_rows("paper/aps.csv") if wanted.items() <= row.items())
    scores = [solve(each, "fast").history[-1] for each in draw_problems(Scenario(), 2)]
    assert float(row["score"]) == pytest.approx(np.mean(scores))
    assert len(read_rows("paper/claims.csv")) == 13


@pytest.mark.parametrize(("peak", "agrees"), [(10, True), (14, False)])
def test_a_verdict_follows_from_the_numbers(peak, agrees):
    fixed = {"precoder": "fzf", "num_aps": 9, "scheme": "proposed", "scheduled_drops": 0}
    rows = [fixed | {"num_devices": k, "score": 20 - abs(k - peak)} for k in range(2, 16, 2)]
    assert [holds for *_, holds in CLAIMS["devices"](rows)] == [agrees]


def test_the_benchmark_measures_every_part(cli):
    cli("bench", "--quick", "--out", "bench")
    rows = json.loads(Path("bench/bench.json").read_text())["rows"]
    assert len({row["part"] for row in rows}) == 6
    assert all(row["met"] for row in rows if row["target"] and row["unit"] in ("%", "drops"))
