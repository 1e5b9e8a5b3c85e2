"""A solve's status and progress. Compiled code cannot see Ctrl-C, so long solves run in threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from cfgym.support.arrays import IntArray
from cfgym.support.progress import report_progress

Result = TypeVar("Result")

OPTIMAL, INFEASIBLE, FAILED = range(3)
"""The statuses that kernels return."""

STEPS, STOP = 0, 1
"""The entries of a monitor. Kernels count their steps in one, and stop if the other is set."""


def new_monitor() -> IntArray:
    return np.zeros(2, np.int64)


def run_monitored(
    jobs: Sequence[Callable[[IntArray], Result]], threads: int, unit: str = "Newton steps"
) -> list[Result]:
    """Run jobs in threads, and report their progress until they finish or Ctrl-C stops them.

    Plain threads suffice since kernels release the GIL, and unlike OpenMP they survive a fork.
    After Ctrl-C they finish their step in the background. They are not daemons, because BLAS hangs
    or crashes if Python exits during a call.
    """
    monitor, pool = new_monitor(), ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(job, monitor) for job in jobs]
        while wait(futures, timeout=0.2).not_done:
            report_progress(f"Solving: {monitor[STEPS]:,} {unit}")
    finally:
        monitor[STOP] = 1
        pool.shutdown(wait=False, cancel_futures=True)
    return [future.result() for future in futures]
