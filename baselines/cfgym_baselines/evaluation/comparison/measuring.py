"""Run methods on identical unseen drops or episodes, and record what each achieves."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cfgym import Task, ergodic_rates
from cfgym.drops import Stream
from cfgym.fading.packet_errors import QUICK, reliability
from cfgym.tasks.metrics import Record
from cfgym.tasks.setup import Setup
from cfgym_baselines.catalogue import Baseline
from cfgym_baselines.control import Control, Decision, decide
from cfgym_baselines.evaluation.comparison.cases import Case, Method, Sample, some_rate_is_optional
from cfgym_baselines.evaluation.episodes import (
    BLOCK,
    excess_power,
    join,
    run_block,
    step_figures,
    tune,
)
from cfgym_baselines.evaluation.jobs import Job, Workers, run_jobs
from cfgym_baselines.solvers.repair import repair

REPAIRED = " + repair"

Records = dict[str, Record]
"""Of one case, by method."""

Tuned = dict[str, dict[str, float]]
"""Of one case: the parameters of each baseline that has some."""


def measure(
    cases: Sequence[Case], folder: Path | None, where: Workers
) -> tuple[list[Records], list[Tuned]]:
    tunings = {
        (i, method.name): partial(_tune, method.baseline, case.setup)
        for i, case in enumerate(cases)
        for method in case.methods
        if method.baseline and method.baseline.grid
    }
    keyed = {f"tune {i} {name}": job for (i, name), job in tunings.items()}
    found = run_jobs(keyed, folder, where, "Tuning baselines").values()
    tuned: list[Tuned] = [{} for _ in cases]
    for (i, name), best in zip(tunings, found, strict=True):
        tuned[i][name] = {key: float(value) for key, value in best.items()}

    parts = {
        (i, method.name): method_jobs(i, case, method, tuned[i].get(method.name, {}))
        for i, case in enumerate(cases)
        for method in case.methods
    }
    jobs = {key: job for own in parts.values() for key, job in own.items()}
    done = run_jobs(jobs, folder, where, "Evaluating")
    records: list[Records] = [{} for _ in cases]
    for (i, name), own in parts.items():
        for key, values in join([done[key] for key in own], len(cases[i].drop_numbers)).items():
            field, repaired, _ = key.partition(REPAIRED)
            records[i].setdefault(name + repaired, {})[field] = values
    return records, tuned


def method_jobs(
    index: int, case: Case, method: Method, options: dict[str, float]
) -> dict[str, Job]:
    """By the keys under which results are saved. A key changes only when its result does."""
    setup, sample = case.setup, case.sample
    if setup.over_time:
        blocks = range(-(-sample.drops // BLOCK))
        jobs = [partial(_episodes, setup, method, options, sample.seed, i) for i in blocks]
    else:
        drops = case.drop_numbers[: sample.gp_drops if method.name == "gp" else None]
        slow = (method.baseline and method.baseline.slow) or sample.ergodic_samples
        size = 2 if sample.packet_error else 20 if slow else 200
        parts = (drops[start : start + size] for start in range(0, len(drops), size))
        jobs = [partial(_drops, setup, sample, method, options, part) for part in parts]
    suffix = _key_suffix(case, method)
    return {f"{(index, method.name)} {j}{suffix}": job for j, job in enumerate(jobs)}


def _key_suffix(case: Case, method: Method) -> str:
    """Keeps a folder's older results out where today's would differ, so that none are mixed."""
    suffix = "" if case.distinct is None else " of distinct drops"
    if method.baseline and method.baseline.revision > 1:
        suffix += f" revision {method.baseline.revision}"
    if case.sample.packet_error and some_rate_is_optional(case.setup):
        suffix += " of served devices"
    return suffix


def _tune(baseline: Baseline, setup: Setup) -> Record:
    return {key: np.array(value) for key, value in tune(baseline, setup).items()}


def _control(method: Method, options: dict[str, Any]) -> Control:
    if method.baseline is not None:
        return method.baseline.control(**options)
    assert method.control is not None
    return method.control


def _episodes(
    setup: Setup, method: Method, options: dict[str, float], seed: int, block: int
) -> Record:
    baseline = method.baseline
    setup = baseline.setup_for(setup) if baseline else setup
    record = run_block(setup, _control(method, options), seed, Stream.EVALUATION, block)
    if baseline and baseline.variant:
        del record["power_used"], record["seconds"]
    return record


def _drops(
    setup: Setup, sample: Sample, method: Method, options: dict[str, Any], indices: Sequence[int]
) -> Record:
    """One drop at a time, so that each depends on its number alone and has its own timing."""
    task, rows = setup.build(1, "test"), []
    if method.baseline:
        options = options | dict(method.baseline.on_single_drops)
    for i in indices:
        task.reset(rng := Stream.EVALUATION.generator(sample.seed, i))
        if method.baseline and method.baseline.seeded:
            options = {"seed": Stream.METHOD.generator(sample.seed, i)}
        control, problem = _control(method, options), task.problem(0)
        started = time.perf_counter()
        decision = decide(control, task)
        seconds = time.perf_counter() - started
        if decision.serving is not None:
            task.reset(rng, [problem.with_links(decision.serving)])
        row = _figures(task, decision, seconds, sample, i)
        if method.repaired and task.decides == "power_w":
            started = time.perf_counter()
            solution = repair(problem, decision.values[0])
            seconds += time.perf_counter() - started
            repaired = Decision(solution.power_w[None], [solution.status])
            same = np.array_equal(repaired.values, decision.values)
            figures = row | {"seconds": np.array([seconds])}
            if not same or solution.status != "optimal":
                figures = _figures(task, repaired, seconds, sample, i)
            row |= {name + REPAIRED: values for name, values in figures.items()}
        rows.append(row)
    return join(rows, len(rows))


def _figures(task: Task, decision: Decision, seconds: float, sample: Sample, index: int) -> Record:
    info = task.judge(decision.values)[1]
    figures: Record = {name: info[name] for name in ("score", "weighted_sum_rate") if name in info}
    figures |= step_figures(task, info, seconds)
    own: dict[str, Any] = {
        "failed": "failed" in decision.statuses,
        "called_infeasible": "infeasible" in decision.statuses,
        "over_budget": excess_power(task, decision.values).max() > 1,
    }
    if sample.ergodic_samples:
        problem = task.answered(decision.values, 0)
        rates = ergodic_rates(problem, info["power_w"][0], sample.ergodic_samples, seed=index)
        own["ergodic_sum_rate"] = problem.weights @ rates
    if sample.packet_error:
        problem = task.answered(decision.values, 0)
        truth = reliability(problem, info["power_w"][0], seed=index, effort=QUICK)
        sent = truth.at_credited_rate[info["rates"][0] > 0]
        own |= {
            "packet_error": truth.at_required_rate.probability.max(),
            "credited_error": np.median(sent) if len(sent) else np.nan,
            "reliable": truth.meets_target.all() and not own["over_budget"],
            "reliable_sum_rate": problem.weights @ truth.reliable_rates,
        }
    return figures | {name: np.array([value]) for name, value in own.items()}
