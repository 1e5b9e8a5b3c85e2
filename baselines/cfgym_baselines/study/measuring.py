"""Run methods on identical unseen drops or episodes, and record what each achieves."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cfgym import Problem, ergodic_rates
from cfgym.arrays import FloatArray
from cfgym.checks import Settings, optional, setting, whole
from cfgym.drops import Stream
from cfgym.envs.setup import Setup
from cfgym.envs.task import Task
from cfgym.problem import sent_power
from cfgym_baselines.controllers import Controller, controller
from cfgym_baselines.guarantee import repair
from cfgym_baselines.methods import solve
from cfgym_baselines.solution import Solution
from cfgym_baselines.study.episodes import BLOCK, GRIDS, Record, join, run_block, tune
from cfgym_baselines.study.jobs import Job, Workers, run_jobs

REPAIRED = " + repair"


@dataclass(frozen=True, kw_only=True)
class Sample(Settings):
    drops: int = setting(200, whole(1, 10**6), "Unseen drops, or episodes of a task over time.")
    seed: int = setting(0, whole(0), "Chooses the drops. No seed gives those of training.")
    gp_drops: int | None = setting(
        None, optional(whole(1)), "Static task: run gp, which is slow, on this many drops only."
    )
    ergodic_samples: int | None = setting(
        None, optional(whole(2, 10**9)), "Static task: add Monte Carlo rates, from this many fades."
    )


@dataclass(frozen=True)
class Contender:
    """A row of a comparison.

    Attributes:
        allocate: From a problem to powers; None for the baseline called `name`.
        control: A faster way to act on a batch of episodes, where there is one.
        group: Contenders that share a group are training seeds of one method.
        fingerprint: Tells this contender from others of its name, when work is continued.
    """

    name: str
    allocate: Callable[[Problem], Any] | None = None
    control: Controller | None = None
    group: str = ""
    fingerprint: str = ""


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario of a comparison, and the settings that tell it from the others."""

    setup: Setup
    sample: Sample
    point: Mapping[str, Any]


def measure(
    cases: Sequence[Case], contenders: Sequence[Contender], folder: Path | None, where: Workers
) -> tuple[list[dict[str, Record]], list[dict[str, dict[str, float]]]]:
    """For each case, each contender's record, and the parameters that baselines were tuned to."""
    tunable = [each.name for each in contenders if each.allocate is None and each.name in GRIDS]
    tunings = {
        f"tune {i} {name}": partial(_tune, name, case.setup)
        for i, case in enumerate(cases)
        for name in tunable
    }
    found = run_jobs(tunings, folder, where, "Tuning baselines")
    tuned = [
        {name: {k: float(v) for k, v in found[f"tune {i} {name}"].items()} for name in tunable}
        for i in range(len(cases))
    ]
    parts = {
        (i, each.name): _jobs(case, each, tuned[i].get(each.name, {}))
        for i, case in enumerate(cases)
        for each in contenders
    }
    jobs = {f"{key} {j}": job for key, own in parts.items() for j, job in enumerate(own)}
    done = run_jobs(jobs, folder, where, "Evaluating")
    records: list[dict[str, Record]] = [{} for _ in cases]
    for (i, name), own in parts.items():
        joined = join([done[f"{(i, name)} {j}"] for j in range(len(own))], cases[i].sample.drops)
        for key, values in joined.items():
            field, repaired, _ = key.partition(REPAIRED)
            records[i].setdefault(name + repaired, {})[field] = values
    return records, tuned


def _tune(name: str, setup: Setup) -> Record:
    return {key: np.array(value) for key, value in tune(name, setup).items()}


def _jobs(case: Case, contender: Contender, options: dict[str, float]) -> list[Job]:
    setup, sample = case.setup, case.sample
    if setup.task != "static":
        blocks = range(-(-sample.drops // BLOCK))
        return [partial(_episodes, setup, contender, options, sample.seed, i) for i in blocks]
    slow = contender.allocate is None and contender.name == "gp"
    drops = range(sample.drops)[: sample.gp_drops if slow else None]
    size = 20 if slow or sample.ergodic_samples else 200
    return [partial(_drops, case, contender, drops[i : i + size]) for i in drops[::size]]


def _episodes(
    setup: Setup, contender: Contender, options: dict[str, float], seed: int, block: int
) -> Record:
    if contender.allocate is None:
        control = controller(contender.name, setup.task, **options)
    else:
        control = contender.control or partial(_one_by_one, contender.allocate)
    return run_block(setup, control, seed, Stream.EVALUATION, block)


def _one_by_one(allocate: Callable[[Problem], Any], task: Task) -> FloatArray:
    problems = (task.problem(i, task.seen) for i in range(task.size))
    power_w = np.stack([_powers(allocate, problem) for problem in problems])
    return power_w / (power_w.sum(axis=2) / task.seen.batch.budget_w).clip(min=1)[..., None]


def _powers(allocate: Callable[[Problem], Any], problem: Problem) -> FloatArray:
    answer = allocate(problem)
    return sent_power(getattr(answer, "power_w", answer), problem.serving)


def _drops(case: Case, contender: Contender, indices: range) -> Record:
    seed, rows = case.sample.seed, []
    problems = case.setup.drops("test").problems(indices, seed, Stream.EVALUATION)
    for i, problem in zip(indices, problems, strict=True):
        options = {"seed": Stream.METHOD.generator(seed, i)} if contender.name == "random" else {}
        started = time.perf_counter()
        if contender.allocate is None:
            solution = solve(problem, contender.name, **options)
        else:
            solution = Solution(_powers(contender.allocate, problem), "optimal")
        seconds = time.perf_counter() - started
        row = _figures(problem, solution, seconds, case.sample, i)
        if contender.allocate is not None:
            started = time.perf_counter()
            solution = repair(problem, solution.power_w)
            seconds += time.perf_counter() - started
            repaired = _figures(problem, solution, seconds, case.sample, i)
            row |= {name + REPAIRED: value for name, value in repaired.items()}
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _figures(
    problem: Problem, solution: Solution, seconds: float, sample: Sample, index: int
) -> dict[str, Any]:
    result = problem.evaluate(solution.power_w)
    figures = {
        "score": result.score,
        "weighted_sum_rate": result.weighted_sum_rate,
        "violated": not result.feasible,
        "failed": solution.status == "failed",
        "called_infeasible": solution.status == "infeasible",
        "rates": result.rates,
        "power_used": solution.power_w.sum() / problem.budget_w.sum(),
        "seconds": seconds,
    }
    if sample.ergodic_samples:
        rates = ergodic_rates(problem, solution.power_w, sample.ergodic_samples, seed=index)
        figures["ergodic_sum_rate"] = problem.weights @ rates
    return figures
