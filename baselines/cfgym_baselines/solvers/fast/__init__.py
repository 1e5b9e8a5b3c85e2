"""The fast solver: sweeps, then Newton steps in M + K unknowns. docs/solvers.md derives it."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cfgym import InputError, Problem
from cfgym.batch import Batch
from cfgym.problem import checked_power
from cfgym.radio.forms import Moments, PaperForm, SharedPilots, Streams
from cfgym.radio.pilots import any_shared
from cfgym.support.arrays import FloatArray, IntArray
from cfgym.support.checks import integer
from cfgym_baselines.failures import report_failures
from cfgym_baselines.solvers.fast import central, general
from cfgym_baselines.solvers.fast.monitoring import FAILED, OPTIMAL, new_monitor, run_monitored
from cfgym_baselines.solvers.fast.paper.search import solve_drops
from cfgym_baselines.solvers.fast.paper.starts import NO_STARTS, least_power_starts, warm_starts
from cfgym_baselines.solvers.fast.paper.sweep import sweep_drops
from cfgym_baselines.solvers.fast.utility import RATE, Goal, goal_for
from cfgym_baselines.solvers.objectives import treatment
from cfgym_baselines.solvers.solution import Solution, Status, no_worse_than

STATUSES: tuple[Status, ...] = ("optimal", "infeasible", "failed")
MAX_STEPS = 500
QUICK_LINKS = 20_000
"""A batch with at most this many links is solved too quickly to need progress or Ctrl-C."""


def solve_fast(
    problem: Problem, *, warm_start: ArrayLike | None = None, max_iterations: int = MAX_STEPS
) -> Solution:
    """Solve one problem, from the powers `warm_start` if given."""
    if max_iterations is not MAX_STEPS:
        max_iterations = integer(1)("max_iterations", max_iterations)
    batch = problem.batch
    warm_w = None if warm_start is None else checked_power(problem, warm_start)[None]
    (solution,) = solutions([problem], batch, *_solve(batch, warm_w, max_iterations, threads=1))
    return solution if warm_w is None else no_worse_than(warm_w[0], solution)


def solve_arrays(batch: Batch, threads: int = 1) -> tuple[FloatArray, IntArray]:
    """Solve a batch. Returns powers, (drops, aps, devices), and indices into `STATUSES`."""
    return _solve(batch, None, MAX_STEPS, threads)


def approximate_powers(batch: Batch, sweeps: int) -> FloatArray:
    """Powers near the best sum rate in a small, fixed time. They may miss a requirement."""
    if isinstance(batch.form, Moments):
        return general.swept_powers(batch, sweeps)
    power_w = np.zeros(batch.signal.shape)
    sweep_drops(batch.packed(), tuple(goal_for(batch, RATE)), sweeps, power_w)
    return power_w


def solutions(
    problems: Sequence[Problem], batch: Batch, power_w: FloatArray, status: IntArray
) -> list[Solution]:
    outcomes = zip(power_w, status.tolist(), batch.evaluate(power_w).value.tolist(), strict=True)
    return [
        Solution(power, STATUSES[code], (value,) if code == OPTIMAL else (), problem=problem)
        for problem, (power, code, value) in zip(problems, outcomes, strict=True)
    ]


def _solve(
    batch: Batch, warm_w: FloatArray | None, max_steps: int, threads: int
) -> tuple[FloatArray, IntArray]:
    has_few_unknowns = isinstance(batch.form, (PaperForm, Streams))
    is_quick = batch.signal.size <= QUICK_LINKS // (1 if has_few_unknowns else 10)
    if not (has_few_unknowns or is_quick):
        links = np.count_nonzero(batch.signal, axis=(1, 2))[_drops_with_crosstalk(batch)]
        general.check_links(int(links.max(initial=0)), *batch.signal.shape[1:])
    if threads == 1 and is_quick:
        power_w, status = _solve_objective(batch, warm_w, max_steps, new_monitor())
    else:
        power_w, status = _solve_in_threads(batch, warm_w, max_steps, threads)
    if failed := status.tolist().count(FAILED):
        report_failures(failed)
    return power_w, status


def _solve_in_threads(
    batch: Batch, warm_w: FloatArray | None, max_steps: int, threads: int
) -> tuple[FloatArray, IntArray]:
    power_w, status = np.zeros(batch.signal.shape), np.empty(len(batch), np.int64)

    def solve_chunk(chunk: slice, monitor: IntArray) -> None:
        warm = None if warm_w is None else warm_w[chunk]
        power_w[chunk], status[chunk] = _solve_objective(batch[chunk], warm, max_steps, monitor)

    size = -(-len(batch) // (4 * threads))
    chunks = [slice(first, first + size) for first in range(0, len(batch), size)]
    run_monitored([partial(solve_chunk, each) for each in chunks], threads)
    return power_w, status


def _solve_objective(
    batch: Batch, warm_w: FloatArray | None, max_steps: int, monitor: IntArray
) -> tuple[FloatArray, IntArray]:
    maximise = partial(_maximise, max_steps, monitor)
    return treatment("fast", batch.objective.name)(maximise, batch, warm_w)


def _maximise(
    max_steps: int, monitor: IntArray, batch: Batch, goal: Goal, warm_w: FloatArray | None
) -> tuple[FloatArray, IntArray]:
    if isinstance(batch.form, Streams):
        return central.solve_streams(batch, goal, warm_w, max_steps, monitor)
    if isinstance(batch.form, Moments):
        return general.solve_moments(batch, goal, warm_w, max_steps, monitor)
    power_w, status = np.zeros(batch.signal.shape), np.empty(len(batch), np.int64)
    packed = batch.packed(), tuple(goal)
    if goal.utility == RATE and goal.cost_per_w[0] > 0:
        starts = least_power_starts(*packed)
    else:
        starts = NO_STARTS if warm_w is None else warm_starts(*packed, warm_w)
    solve_drops(*packed, starts, power_w, status, max_steps, monitor)
    if not isinstance(batch.form, PaperForm):
        drops = _drops_with_crosstalk(batch)
        general.refine_for_pilots(batch, drops, goal, power_w, status, max_steps, monitor)
    return power_w, status


def _drops_with_crosstalk(batch: Batch) -> list[int]:
    """The drops that need an unknown for each link. Any form that `fast` lacks is refused."""
    if isinstance(batch.form, Moments):
        return list(range(len(batch)))
    if not isinstance(batch.form, SharedPilots):
        raise InputError(f"fast cannot solve problems with {batch.form.description}.")
    return [i for i, pilots in enumerate(batch.form.pilots.tolist()) if any_shared(pilots)]
