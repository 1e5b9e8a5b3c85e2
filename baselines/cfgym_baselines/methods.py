"""Every method for one problem, by name."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from importlib import import_module
from typing import Any

import numpy as np
from joblib import Parallel, cpu_count, delayed

from cfgym import Problem
from cfgym.arrays import FloatArray
from cfgym.batch import Batch, check_batch_size
from cfgym.config.checks import check_options, one_of, whole
from cfgym.problem import check_problem, with_batch
from cfgym_baselines.rules import heuristics
from cfgym_baselines.solvers.fast import OPTIMAL, solutions, solve_arrays, solve_fast
from cfgym_baselines.solvers.reliable import solve_reliable
from cfgym_baselines.solvers.solution import Solution, Status

Method = Callable[..., Solution]


def judged(problem: Problem, power_w: FloatArray) -> Solution:
    status: Status = "optimal" if problem.evaluate(power_w).feasible else "infeasible"
    return Solution(power_w, status, problem=problem)


def _rule(allocate: Callable[..., FloatArray]) -> Method:
    @wraps(allocate)
    def method(problem: Problem, **options: Any) -> Solution:
        return judged(problem, allocate(problem, **options))

    return method


def with_shannon_rate(problem: Problem) -> Problem:
    """The same problem with the infinite-blocklength rate (1 − η)·log2(1 + γ)."""
    return with_batch(problem, problem.batch.asking(backoff=0.0))


def shannon(problem: Problem, *, solver: str = "fast") -> Solution:
    """Optimise as if blocks were infinite. The status is about that problem, not the real one."""
    solution = solve(with_shannon_rate(problem), one_of("fast", "gp")("solver", solver))
    return Solution(solution.power_w, solution.status)


def max_min(problem: Problem) -> FloatArray:
    """Maximise the lowest rate, to 1e-6 bit/s/Hz, by bisection on a common required rate."""
    batch, reached = problem.batch, problem.serving.any(axis=0)
    alone = np.sqrt(problem.signal_gain * problem.budget_w[:, None]).sum(axis=0) ** 2
    best = heuristics.equal(problem)
    low, high = 0.0, float(np.log2(1 + alone[reached].min(initial=1e30)))
    while high - low > 1e-6:
        rate = (low + high) / 2
        asked = batch.asking(
            weights=np.ones_like(batch.weights), required_rate=np.where(reached, rate, 0)
        )
        power_w, status = solve_arrays(asked)
        low, high, best = (rate, high, power_w[0]) if status[0] == OPTIMAL else (low, rate, best)
    return best


_METHODS: dict[str, Method | str] = {
    "gp": "solve_gp",  # named, to be imported on first use: cvxpy takes a second
    "fast": solve_fast,
    "slsqp": "solve_slsqp",
    "reliable": solve_reliable,
    "shannon": shannon,
    "max_min": _rule(max_min),
    "local": _rule(heuristics.local),
    "equal": _rule(heuristics.equal),
    "proportional": _rule(heuristics.proportional),
    "fractional": _rule(heuristics.fractional),
    "random": _rule(heuristics.random),
}
METHODS = tuple(_METHODS)


def find_method(name: str, options: dict[str, Any]) -> Method:
    if name not in METHODS:
        name = one_of(*METHODS)("method", name)
    method = _METHODS[name]
    if isinstance(method, str):
        method = getattr(import_module(f"cfgym_baselines.solvers.{name}"), method)
    assert callable(method)
    check_options(method, options, name)
    return method


def solve(problem: Problem, method: str = "gp", **options: Any) -> Solution:
    """Allocate power with one of `METHODS`.

    Options:
        gp: `tolerance`, `max_iterations`.
        fast: `warm_start` (powers), `max_iterations`.
        reliable: `receiver`, `seed`, `keep_links`.
        shannon: `solver`, "fast" or "gp".
        local: `activity`.
        fractional: `exponent`.
        random: `seed`.
    """
    check_problem(problem)
    solution = find_method(method, options)(problem, **options)
    return replace(solution, problem=problem) if solution.problem is None else solution


def solve_batch(
    problems: Sequence[Problem], method: str = "fast", *, workers: int | None = None, **options: Any
) -> list[Solution]:
    """`solve` for each problem, on all cores unless `workers` says otherwise."""
    workers = cpu_count() if workers is None else whole(1)("workers", workers)
    find_method(method, options)
    for problem in problems:
        check_problem(problem)
    if method != "fast" or options:
        return Parallel(workers)(delayed(solve)(each, method, **options) for each in problems)
    alike: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for i, problem in enumerate(problems):
        alike[problem.batch.gain.shape, problem.batch.payload_share].append(i)
    found: dict[int, Solution] = {}
    for indices in alike.values():
        check_batch_size(len(indices), problems[indices[0]].scenario)
        group = [problems[i] for i in indices]
        batch = Batch.join([each.batch for each in group])
        solved = solutions(group, batch, *solve_arrays(batch, workers))
        found.update(zip(indices, solved, strict=True))
    return [found[i] for i in range(len(problems))]
