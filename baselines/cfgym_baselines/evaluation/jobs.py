"""Run jobs in parallel with joblib, on local processes or a Dask cluster.

A job's result depends only on its arguments, so it is the same for any number of workers.
"""

import hashlib
import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from rich.progress import Progress

from cfgym.support import checks, storage
from cfgym.support.checks import InputError, Settings, setting
from cfgym.support.results import check_unedited
from cfgym.support.storage import PathLike, read_arrays, read_json, write_arrays, write_json
from cfgym_baselines.evaluation.progress import progress_bar
from cfgym_baselines.processes import local_workers
from cfgym_baselines.user_code import CodeVersion, WithCurrentCode

Arrays = dict[str, np.ndarray]
Job = Callable[[], Arrays]

ATTEMPTS = 3
PATIENCE_S = 20.0
"""How long a cluster may be without workers."""


class WorkerError(RuntimeError):
    """Workers or their scheduler were lost. Finished jobs are saved."""


@dataclass(frozen=True, kw_only=True)
class Workers(Settings):
    """Where jobs run."""

    workers: int | None = setting(
        None,
        checks.optional(checks.integer(1, 1024)),
        "The number of local processes. By default one for each core.",
    )
    scheduler: str | None = setting(
        None, checks.optional_text, "Use the Dask scheduler at this address."
    )
    progress: bool = setting(True, checks.boolean, "Show a progress bar.")

    def notices(self) -> list[str]:
        if self.workers is not None and self.scheduler is not None:
            return ["workers is ignored because the scheduler's cluster provides the workers."]
        return []


def open_folder(
    out: PathLike | None,
    kind: str,
    plan: Mapping[str, Any],
    conflict: Callable[[dict[str, Any], dict[str, Any]], str | None] | None = None,
) -> Path:
    """Create a folder for a plan, or reopen `out` if it was started for the same plan.

    Args:
        conflict: Takes the stored plan and this one. Returns why they differ, or None if this one
            continues the stored one.
    """
    plan = storage.jsonable({"kind": kind, **plan})
    if out is not None and Path(out, "plan.json").exists():
        check_unedited(Path(out))
        if (stored := read_json(Path(out, "plan.json"))) != plan:
            reason = "its settings differ"
            if conflict is not None and stored.get("kind") == kind:
                reason = conflict(stored, plan) or ""
            if reason:
                raise folder_in_use(Path(out), reason)
            write_json(Path(out, "plan.json"), plan)
        return Path(out)
    folder = storage.new_folder(out, kind)
    write_json(folder / "plan.json", plan)
    return folder


def folder_in_use(folder: Path, reason: str) -> InputError:
    return InputError(
        f"{folder} holds other work and is never overwritten: {reason}. Choose another folder, or "
        "repeat the earlier command to continue it."
    )


def saved_path(folder: Path, key: str) -> Path:
    return folder / "points" / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"


def run_jobs(
    jobs: Mapping[str, Job],
    folder: Path | None,
    workers: Workers,
    title: str,
    bar: Progress | None = None,
) -> dict[str, Arrays]:
    """Return every job's result. With a folder, each is saved at once and never computed again.

    Args:
        bar: An open bar, if these jobs are to be counted together with earlier ones.
    """
    done: dict[str, Arrays] = {}
    if folder is not None:
        (folder / "points").mkdir(exist_ok=True)
        paths = {key: saved_path(folder, key) for key in jobs}
        done = {key: read_arrays(path) for key, path in paths.items() if path.exists()}
    for _ in range(ATTEMPTS):
        pending = {key: job for key, job in jobs.items() if key not in done}
        if not pending:
            break
        try:
            opened = progress_bar(workers.progress) if bar is None else nullcontext(bar)
            with _results(pending, workers) as results, opened as shown:
                if not shown.tasks:
                    shown.add_task(title, completed=len(done))
                (line,) = shown.tasks
                shown.update(line.id, description=title, total=line.completed + len(pending))
                for key, result in results:
                    if folder is not None:
                        write_arrays(paths[key], result)
                    done[key] = result
                    shown.advance(line.id)
        except TerminatedWorkerError:
            continue
    if len(done) < len(jobs):
        raise WorkerError(
            f"A worker process died {ATTEMPTS} times, perhaps for lack of memory. Use fewer "
            "workers or a smaller scenario; finished jobs are saved."
        )
    return {key: done[key] for key in jobs}


def _call(key: str, job: Job) -> tuple[str, Arrays]:
    return key, job()


@contextmanager
def _results(jobs: Mapping[str, Job], workers: Workers) -> Iterator[Iterator[tuple[str, Arrays]]]:
    version = CodeVersion.now()
    calls = [delayed(_call)(key, WithCurrentCode(job, version)) for key, job in jobs.items()]
    options = {"return_as": "generator_unordered", "batch_size": 1}
    if workers.scheduler is None:
        count = 1 if len(jobs) == 1 else workers.workers or cpu_count()
        with local_workers():
            yield Parallel(count, max_nbytes=None, **options)(calls)
        return

    def on_cluster() -> Iterator[tuple[str, Arrays]]:
        threads = sum(client.nthreads().values())
        with parallel_config("dask", client=client) as config:
            # With a count of one, joblib would run the jobs here and not on the cluster.
            config["backend"].effective_n_jobs = lambda _: max(2, threads)
            yield from Parallel(-1, **options)(calls)

    with _connect(workers.scheduler) as client:
        yield _watched(on_cluster(), client, workers.scheduler)


def check_workers(workers: Workers) -> None:
    """Refuse an unreachable scheduler, before any folder is made."""
    if workers.scheduler is not None:
        _connect(workers.scheduler).close()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        mend = 'in the checkout, run pip install ".[cluster]"'
        raise InputError(f"A scheduler needs Dask: {mend}.") from error
    try:
        return Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler` and give "
            "its address, such as tcp://127.0.0.1:8786, or leave the scheduler out."
        ) from error


def _watched(results: Iterator[Any], client: Any, address: str) -> Iterator[Any]:
    """Yield the results, but raise if the cluster loses its workers: Dask would wait for ever."""
    inbox: queue.Queue[Any] = queue.Queue()

    def pump() -> None:
        try:
            for result in results:
                inbox.put(result)
            inbox.put(None)
        except BaseException as error:
            inbox.put(error)

    threading.Thread(target=pump, daemon=True).start()
    lost = WorkerError(
        f"The cluster at {address} has no workers, or lost them or its scheduler. Bring it back "
        "and run the same command again; finished jobs are saved."
    )
    last_alive = time.monotonic()
    while True:
        try:
            item = inbox.get(timeout=1)
        except queue.Empty:
            if _has_workers(client):
                last_alive = time.monotonic()
            elif time.monotonic() - last_alive > PATIENCE_S:
                raise lost from None
            continue
        if item is None:
            return
        if isinstance(item, BaseException):
            package = type(item).__module__.split(".")[0]
            if package in ("distributed", "concurrent", "asyncio") or not _has_workers(client):
                raise lost from item
            raise item
        last_alive = time.monotonic()
        yield item


def _has_workers(client: Any) -> bool:
    try:
        return client.status == "running" and bool(client.nthreads(callback_timeout=5))
    except (OSError, TimeoutError, AttributeError):
        return False
