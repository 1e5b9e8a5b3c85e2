"""Other objectives that the paper compares with: the Shannon rate, and the lowest rate."""

from cfgym import Problem
from cfgym.objectives.max_min import MaxMin
from cfgym.problem import with_batch
from cfgym.support.checks import one_of
from cfgym_baselines.solvers import heuristics
from cfgym_baselines.solvers.fast import solve_fast
from cfgym_baselines.solvers.solution import Solution, solution_of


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


def max_min(problem: Problem) -> Solution:
    """Maximise the lowest rate, whatever the problem's objective and required rates.

    If some served device can get no rate, equal powers at least leave the others theirs.
    """
    batch = problem.batch.with_demands(required_rate=0.0).with_objective(MaxMin)
    found = solve_fast(with_batch(problem, batch))
    rates = problem.evaluate(found.power_w).rates[problem.serving.any(axis=0)]
    power_w = found.power_w if rates.all() else heuristics.equal(problem)
    has_failed = found.status == "failed"
    return Solution(power_w, "failed") if has_failed else solution_of(problem, power_w)
