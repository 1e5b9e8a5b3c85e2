"""The fast solver: sweeps, then Newton steps in M + K unknowns. docs/solvers.md derives it."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cfgym import Problem
from cfgym.arrays import FloatArray, IntArray
from cfgym.batch import Batch
from cfgym.checks import whole
from cfgym.problem import sent_power
from cfgym_baselines.fast.ascent import OPTIMAL
from cfgym_baselines.fast.interior import refine_drops
from cfgym_baselines.fast.search import solve_drops
from cfgym_baselines.fast.watching import new_watch, run_watched
from cfgym_baselines.solution import Solution, Status

STATUSES: tuple[Status, ...] = ("optimal", "infeasible", "failed")
MAX_STEPS = 500
QUICK_LINKS = 20_000
"""A batch with no more links in all is solved too soon for anyone to wait."""


def solve_fast(
    problem: Problem, *, warm_start: ArrayLike | None = None, max_iterations: int = MAX_STEPS
) -> Solution:
    """Solve one problem, from the powers `warm_start` if given."""
    if max_iterations is not MAX_STEPS:
        max_iterations = whole(1)("max_iterations", max_iterations)
    if warm_start is None:
        power_w = np.zeros(problem.batch.signal.shape)
    else:
        power_w = sent_power(warm_start, problem.serving)[None]
    status = _solve(problem.batch, power_w, max_iterations, threads=1)
    return solutions(problem.batch, power_w, status)[0]


def solve_arrays(batch: Batch, threads: int = 1) -> tuple[FloatArray, IntArray]:
    """Powers, (drops, aps, devices), and each drop's index into `STATUSES`."""
    power_w = np.zeros(batch.signal.shape)
    return power_w, _solve(batch, power_w, MAX_STEPS, threads)


def solutions(batch: Batch, power_w: FloatArray, status: IntArray) -> list[Solution]:
    values = batch.evaluate(power_w).weighted_sum_rate.tolist()
    return [
        Solution(power, STATUSES[code], (value,) if code == OPTIMAL else ())
        for power, code, value in zip(power_w, status.tolist(), values, strict=True)
    ]


def _solve(batch: Batch, power_w: FloatArray, max_steps: int, threads: int) -> IntArray:
    status = np.empty(len(power_w), np.int64)
    if threads == 1 and power_w.size <= QUICK_LINKS // (1 if batch.coherent is None else 10):
        _solve_all(batch, power_w, status, max_steps, new_watch())
        return status
    size = -(-len(batch) // (4 * threads))
    parts = [slice(start, start + size) for start in range(0, len(batch), size)]
    run_watched(
        [partial(_solve_part, batch, each, power_w, status, max_steps) for each in parts], threads
    )
    return status


def _solve_part(
    batch: Batch,
    part: slice,
    power_w: FloatArray,
    status: IntArray,
    max_steps: int,
    watch: IntArray,
) -> None:
    _solve_all(batch[part], power_w[part], status[part], max_steps, watch)


def _solve_all(
    batch: Batch, power_w: FloatArray, status: IntArray, max_steps: int, watch: IntArray
) -> None:
    gains, answer = (batch.signal, batch.interference), (power_w, status)
    terms = batch.weights, batch.backoff, batch.required_sinr, batch.budget_w
    solve_drops(*gains, *terms, *answer, max_steps, watch)
    if batch.coherent is not None:
        refine_drops(batch.coherent, *gains, batch.pilots, *terms, *answer, max_steps, watch)
