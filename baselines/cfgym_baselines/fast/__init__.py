"""The fast solver: sweeps, then Newton steps in M + K unknowns. docs/solvers.md derives it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from cfgym import Problem
from cfgym.arrays import FloatArray, IntArray
from cfgym.batch import Batch
from cfgym.checks import whole
from cfgym.problem import sent_power
from cfgym_baselines.fast.ascent import OPTIMAL
from cfgym_baselines.fast.search import solve_drops
from cfgym_baselines.solution import Solution, Status

STATUSES: tuple[Status, ...] = ("optimal", "infeasible", "failed")
MAX_STEPS = 500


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
    status = _solve_part(problem.batch, slice(None), power_w, max_iterations)
    return solutions(problem.batch, power_w, status)[0]


def solve_arrays(batch: Batch, threads: int = 1) -> tuple[FloatArray, IntArray]:
    """Powers, (drops, aps, devices), and each drop's index into `STATUSES`."""
    power_w = np.zeros(batch.signal.shape)
    if threads == 1:
        return power_w, _solve_part(batch, slice(None), power_w, MAX_STEPS)
    # Plain threads suffice as the kernel releases the GIL, and unlike OpenMP they survive a fork.
    size = -(-len(batch) // (4 * threads))
    parts = [slice(start, start + size) for start in range(0, len(batch), size)]
    with ThreadPoolExecutor(threads) as pool:
        status = pool.map(lambda part: _solve_part(batch, part, power_w, MAX_STEPS), parts)
        return power_w, np.concatenate(list(status))


def solutions(batch: Batch, power_w: FloatArray, status: IntArray) -> list[Solution]:
    values = batch.evaluate(power_w).weighted_sum_rate.tolist()
    return [
        Solution(power, STATUSES[code], (value,) if code == OPTIMAL else ())
        for power, code, value in zip(power_w, status.tolist(), values, strict=True)
    ]


def _solve_part(batch: Batch, part: slice, power_w: FloatArray, max_steps: int) -> IntArray:
    return solve_drops(
        batch.signal[part],
        batch.interference[part],
        batch.weights[part],
        batch.backoff[part],
        batch.required_sinr[part],
        batch.budget_w[part],
        power_w[part],
        max_steps,
    )
