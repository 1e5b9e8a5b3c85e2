"""The layer that runs jobs."""

import os
import socket
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from cfgym_agents import sweep
from cfgym_baselines.evaluation import jobs
from cfgym_baselines.evaluation.jobs import WorkerError, Workers, run_jobs
from helpers import QUIET, untimed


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


@pytest.mark.slow
def test_a_dead_worker_gets_a_retry_and_then_an_error(tmp_path):
    where = Workers(workers=2, progress=False)
    assert run_jobs(mortal_jobs(tmp_path / "died"), None, where, "")["2"]["value"] == 2
    with pytest.raises(WorkerError, match="died 3 times"):
        run_jobs(mortal_jobs(None), None, where, "")


@pytest.mark.slow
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


@pytest.mark.slow
def test_an_absent_scheduler(cli):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert "No Dask scheduler answers" in cli("paper", "--scheduler", address, code=2).err
    assert not Path("runs").exists()
