"""Long solves: compiled code cannot see Ctrl-C, so it runs beside a thread that can."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any

import numpy as np

from cfgym.arrays import IntArray
from cfgym.progress import note_progress

STEPS, STOP = 0, 1
"""The entries of a watch: kernels count their Newton steps in one, and give up on the other."""


def new_watch() -> IntArray:
    return np.zeros(2, np.int64)


def run_watched(jobs: Sequence[Callable[[IntArray], None]], threads: int) -> None:
    """Plain threads suffice as kernels release the GIL, and unlike OpenMP they survive a fork."""
    watch, waiting = new_watch(), list(reversed(jobs))

    def work(done: Future[Any]) -> None:
        try:
            while not watch[STOP]:
                try:
                    job = waiting.pop()
                except IndexError:
                    break
                job(watch)
            done.set_result(None)
        except BaseException as error:
            done.set_exception(error)

    futures: list[Future[Any]] = [Future() for _ in range(threads)]
    for future in futures:
        threading.Thread(target=work, args=(future,), daemon=True).start()
    try:
        while wait(futures, timeout=0.2).not_done:
            note_progress(f"Solving: {watch[STEPS]:,} Newton steps")
    finally:
        watch[STOP] = 1
    for future in futures:
        future.result()
