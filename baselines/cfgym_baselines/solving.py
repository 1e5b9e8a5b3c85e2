"""Run a method of the registry on problems, without an environment."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

from joblib import Parallel, cpu_count, delayed

from cfgym import Problem, Task
from cfgym.batch import Batch, check_batch_size
from cfgym.problem import check_problem, require_channel, with_batch
from cfgym.support.checks import integer, one_of
from cfgym.tasks.state import State
from cfgym_baselines.failures import warning_of_failures
from cfgym_baselines.links.task import LinkTask, require_local_beams
from cfgym_baselines.method import Rule
from cfgym_baselines.processes import local_workers
from cfgym_baselines.registry import find_method, methods_for
from cfgym_baselines.solver import Solver
from cfgym_baselines.solvers.fast import solutions, solve_arrays
from cfgym_baselines.solvers.solution import Solution
from cfgym_baselines.user_code import CodeVersion, WithCurrentCode

_SOLVERS = {name: each for name, each in methods_for(Task).items() if isinstance(each, Solver)}
METHODS = tuple(_SOLVERS)
"""The names of the methods that `solve` takes."""

LINK_METHODS = tuple(name for name in methods_for(LinkTask) if name not in METHODS)
_BY_GAINS_ALONE = ("threshold", "strongest", "dcc")


def solve(problem: Problem, method: str = "gp", **options: Any) -> Solution:
    """Allocate power for one problem.

    Args:
        problem: The drop, with its objective and constraints.
        method: One of `METHODS`. The default, "gp", is the paper's algorithm, and works only for
            the sum rate. "fast" is far quicker, and works for every objective.
        options: The method's options, which docs/solvers.md lists.
    """
    check_problem(problem)
    return _find_solver(method, options).solve(problem, options)


def solve_batch(
    problems: Sequence[Problem], method: str = "fast", *, workers: int | None = None, **options: Any
) -> list[Solution]:
    """Call `solve` for each problem, on all cores unless `workers` says otherwise."""
    workers = cpu_count() if workers is None else integer(1)("workers", workers)
    _find_solver(method, options)
    for problem in problems:
        check_problem(problem)
    if method != "fast" or options:
        version, solve_one = CodeVersion.now(), partial(solve, method=method, **options)
        jobs = (WithCurrentCode(partial(solve_one, each), version) for each in problems)
        with local_workers():
            found = Parallel(workers)(delayed(call)(job) for job in jobs)
        return list(map(_with_own_problem, found, problems))
    by_shape: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for i, problem in enumerate(problems):
        batch = problem.batch
        kind = type(batch.form), batch.serving.shape, batch.payload_share, batch.objective
        by_shape[kind].append(i)
    results: dict[int, Solution] = {}
    for indices in by_shape.values():
        check_batch_size(len(indices), problems[indices[0]].scenario)
        group = [problems[i] for i in indices]
        batch = Batch.join([each.batch for each in group])
        solved = solutions(group, batch, *solve_arrays(batch, workers))
        results.update(zip(indices, solved, strict=True))
    return [results[i] for i in range(len(problems))]


def select_links(problem: Problem, method: str = "relaxed", **options: Any) -> Problem:
    """Choose which APs serve each device, and return the same drop with those links.

    Args:
        problem: The drop.
        method: "relaxed", "switch_off", "threshold", "strongest", "dcc", "protect", "weighted"
            or "anneal". All keep within every AP's limits. Central precoders take only
            "threshold", "strongest" and "dcc".
        options: The method's options, which docs/links.md lists.
    """
    require_channel(problem, "Choosing links")
    rule = find_method(one_of(*LINK_METHODS)("method", method), LinkTask).with_options(**options)
    assert isinstance(rule, Rule)
    if rule.name not in _BY_GAINS_ALONE:
        require_local_beams(problem.scenario, rule.name)
    with warning_of_failures(rule.name):
        serving = rule.apply(problem.batch, State(scenario=problem.scenario))
    return with_batch(problem, problem.batch.with_links(problem.scenario, serving))


def _with_own_problem(solution: Solution, problem: Problem) -> Solution:
    """Restore the caller's problem, as the way back from a worker may drop custom functions."""
    if solution.serving is not None:
        problem = with_batch(problem, solution.problem.batch)
    return replace(solution, problem=problem)


def _find_solver(name: str, options: dict[str, Any]) -> Solver:
    solver = _SOLVERS[name if name in METHODS else one_of(*METHODS)("method", name)]
    if options:
        solver.check_options(options)
    return solver
