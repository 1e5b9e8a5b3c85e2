"""The fast solver: sweeps, then Newton steps in M + K unknowns. docs/solvers.md derives it."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cfgym import InputError, Problem
from cfgym.arrays import FloatArray, IntArray
from cfgym.batch import Batch
from cfgym.config.checks import integer
from cfgym.problem import sent_power
from cfgym.radio.pilots import any_shared
from cfgym_baselines.solvers.fast.ascent import OPTIMAL
from cfgym_baselines.solvers.fast.interior import refine_drops
from cfgym_baselines.solvers.fast.monitoring import new_monitor, run_monitored
from cfgym_baselines.solvers.fast.search import solve_drops, warm_starts
from cfgym_baselines.solvers.solution import Solution, Status

STATUSES: tuple[Status, ...] = ("optimal", "infeasible", "failed")
MAX_STEPS = 500
QUICK_LINKS = 20_000
"""A batch with at most this many links is solved too quickly to need progress or Ctrl-C."""

MAX_SHARED_LINKS = 10_000
"""With shared pilots a step holds two matrices of links × links, here 1.6 GB."""

_NO_STARTS = np.empty((0, 0))


def solve_fast(
    problem: Problem, *, warm_start: ArrayLike | None = None, max_iterations: int = MAX_STEPS
) -> Solution:
    """Solve one problem, from the powers `warm_start` if given."""
    if max_iterations is not MAX_STEPS:
        max_iterations = integer(1)("max_iterations", max_iterations)
    batch, starts = problem.batch, _NO_STARTS
    if warm_start is not None:
        starts = warm_starts(batch.packed(), sent_power(warm_start, problem.serving)[None])
    return solutions([problem], batch, *_solve(batch, starts, max_iterations, threads=1))[0]


def solve_arrays(batch: Batch, threads: int = 1) -> tuple[FloatArray, IntArray]:
    """Solve a batch. Returns powers, (drops, aps, devices), and indices into `STATUSES`."""
    return _solve(batch, _NO_STARTS, MAX_STEPS, threads)


def solutions(
    problems: Sequence[Problem], batch: Batch, power_w: FloatArray, status: IntArray
) -> list[Solution]:
    values = batch.evaluate(power_w).weighted_sum_rate.tolist()
    return [
        Solution(power, STATUSES[code], (value,) if code == OPTIMAL else (), problem=problem)
        for problem, power, code, value in zip(
            problems, power_w, status.tolist(), values, strict=True
        )
    ]


def _solve(
    batch: Batch, starts: FloatArray, max_steps: int, threads: int
) -> tuple[FloatArray, IntArray]:
    if batch.coherent is not None and batch.signal[0].size > MAX_SHARED_LINKS:
        _check_size(batch)
    power_w, status = np.zeros(batch.signal.shape), np.empty(len(batch), np.int64)
    if threads == 1 and power_w.size <= QUICK_LINKS // (1 if batch.coherent is None else 10):
        _solve_all(batch, starts, power_w, status, max_steps, new_monitor())
        return power_w, status

    def solve_chunk(chunk: slice, monitor: IntArray) -> None:
        _solve_all(batch[chunk], starts[chunk], power_w[chunk], status[chunk], max_steps, monitor)

    size = -(-len(batch) // (4 * threads))
    chunks = [slice(first, first + size) for first in range(0, len(batch), size)]
    run_monitored([partial(solve_chunk, each) for each in chunks], threads)
    return power_w, status


def _check_size(batch: Batch) -> None:
    for signal, pilots in zip(batch.signal, batch.pilots, strict=True):
        if (links := np.count_nonzero(signal)) > MAX_SHARED_LINKS and any_shared(pilots):
            raise InputError(
                f"With shared pilots, fast solves at most {MAX_SHARED_LINKS:,} links, but a drop "
                f"has {links:,}. Its time grows with their cube: set max_devices_per_ap="
                f"{max(3000 // len(signal), 1)} or so, or lower selection_threshold."
            )


def _solve_all(
    batch: Batch,
    starts: FloatArray,
    power_w: FloatArray,
    status: IntArray,
    max_steps: int,
    monitor: IntArray,
) -> None:
    packed = batch.packed()
    solve_drops(packed, starts, power_w, status, max_steps, monitor)
    if batch.coherent is not None:
        refine_drops(packed, batch.coherent, batch.pilots, power_w, status, max_steps, monitor)
