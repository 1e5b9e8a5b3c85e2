"""Other objectives that the paper compares with: the Shannon rate, and the lowest rate."""

import numpy as np

from cfgym import Problem
from cfgym.arrays import FloatArray
from cfgym.config.checks import one_of
from cfgym.problem import with_batch
from cfgym_baselines.rules import heuristics
from cfgym_baselines.solvers.fast import OPTIMAL, solve_arrays, solve_fast
from cfgym_baselines.solvers.solution import Solution


def with_shannon_rate(problem: Problem) -> Problem:
    """The same problem with the infinite-blocklength rate (1 − η)·log2(1 + γ)."""
    return with_batch(problem, problem.batch.with_demands(backoff=0.0))


def shannon(problem: Problem, *, solver: str = "fast") -> Solution:
    """Optimise as if blocks were infinite. The status is about that problem, not the real one."""
    if one_of("fast", "gp")("solver", solver) == "fast":
        solution = solve_fast(with_shannon_rate(problem))
    else:
        from cfgym_baselines.solvers.gp import solve_gp  # cvxpy takes a second to import

        solution = solve_gp(with_shannon_rate(problem))
    return Solution(solution.power_w, solution.status)


def max_min(problem: Problem) -> FloatArray:
    """Maximise the lowest rate, to 1e-6 bit/s/Hz, by bisection on a common required rate."""
    batch, reached = problem.batch, problem.serving.any(axis=0)
    alone = np.sqrt(problem.signal_gain * problem.budget_w[:, None]).sum(axis=0) ** 2
    best = heuristics.equal(problem)
    low, high = 0.0, float(np.log2(1 + alone[reached].min(initial=1e30)))
    while high - low > 1e-6:
        rate = (low + high) / 2
        common = batch.with_demands(
            weights=np.ones_like(batch.weights), required_rate=np.where(reached, rate, 0)
        )
        power_w, status = solve_arrays(common)
        low, high, best = (rate, high, power_w[0]) if status[0] == OPTIMAL else (low, rate, best)
    return best
