"""Long solves: compiled code cannot see Ctrl-C, so it runs beside a thread that can."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from cfgym.arrays import IntArray
from cfgym.progress import note_progress

STEPS, STOP = 0, 1
"""The entries of a watch: kernels count their Newton steps in one, and give up on the other."""


def new_watch() -> IntArray:
    return np.zeros(2, np.int64)


def run_watched(jobs: Sequence[Callable[[IntArray], None]], threads: int) -> None:
    """Plain threads suffice as kernels release the GIL, and unlike OpenMP they survive a fork.

    After Ctrl-C they end their step in the background. They are no daemons, since BLAS hangs or
    crashes if Python exits during a call.
    """
    watch, pool = new_watch(), ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(job, watch) for job in jobs]
        while wait(futures, timeout=0.2).not_done:
            note_progress(f"Solving: {watch[STEPS]:,} Newton steps")
    finally:
        watch[STOP] = 1
        pool.shutdown(wait=False, cancel_futures=True)
    for future in futures:
        future.result()
