"""Run methods on identical unseen drops or episodes, and record what each achieves."""

import math
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cfgym import ergodic_rates
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.fading.packet_errors import QUICK, reliability
from cfgym.tasks.base import BaseTask, is_built_in
from cfgym.tasks.metrics import Record
from cfgym_baselines.evaluation import episodes
from cfgym_baselines.evaluation.cases.case import REPAIRED, Case, Sampling
from cfgym_baselines.evaluation.episodes import chunk_episodes, concatenate_records, run_chunk
from cfgym_baselines.evaluation.jobs import Job, Workers, run_jobs
from cfgym_baselines.evaluation.tuning import tune_all
from cfgym_baselines.failures import counting_failures
from cfgym_baselines.method import Method
from cfgym_baselines.registry import revision_of_optimiser
from cfgym_baselines.solvers.repair import repair
from cfgym_baselines.solvers.solution import Status

Records = dict[str, Record]
"""The records of one case, by the name of the method."""

Tuned = dict[str, dict[str, float]]
"""The tuned options of the baselines of one case."""


def measure(
    cases: Sequence[Case], folder: Path | None, workers: Workers
) -> tuple[list[Records], list[Tuned]]:
    """Tune the baselines, then run every method. Both results have an entry for each case."""
    tuned = _tune_all(cases, folder, workers)
    jobs = {
        (i, method.name): method_jobs(i, case, method, tuned[i].get(method.name, {}))
        for i, case in enumerate(cases)
        for method in case.methods
    }
    all_jobs = {key: job for of_method in jobs.values() for key, job in of_method.items()}
    results = run_jobs(all_jobs, folder, workers, "Evaluating")

    records: list[Records] = [{} for _ in cases]
    for (i, name), keys in jobs.items():
        record = concatenate_records([results[key] for key in keys], len(cases[i].drops_of(name)))
        records[i] |= _split_off_repaired(name, record)
    return records, tuned


def _tune_all(cases: Sequence[Case], folder: Path | None, workers: Workers) -> list[Tuned]:
    tunable = {
        f"tune {i} {method.name}{_key_suffix(case, method)}": (i, method)
        for i, case in enumerate(cases)
        for method in case.methods
        if method.tuning_grid and case.sampling.tune is not False
    }
    baselines = {key: (method, cases[i].setup) for key, (i, method) in tunable.items()}
    best = tune_all(baselines, folder, workers)
    tuned: list[Tuned] = [{} for _ in cases]
    for key, (i, method) in tunable.items():
        tuned[i][method.name] = best[key]
    return tuned


def _split_off_repaired(name: str, record: Record) -> Records:
    """A job also measures its method with repair, under keys that end in `REPAIRED`."""
    records: Records = {}
    for key, values in record.items():
        field, suffix, _ = key.partition(REPAIRED)
        records.setdefault(name + suffix, {})[field] = values
    return records


def method_jobs(
    index: int, case: Case, method: Method, options: dict[str, float]
) -> dict[str, Job]:
    """A method's jobs, by the keys of their saved results. A key changes only with its result."""
    setup, sampling = case.setup, case.sampling
    drops = case.drops_of(method.name)
    if setup.over_time:
        indices = range(math.ceil(len(drops) / chunk_episodes(setup)))
        jobs = [partial(_run_episodes, setup, method, options, sampling.seed, i) for i in indices]
    else:
        slow = method.is_slow or sampling.ergodic_samples
        size = 2 if sampling.packet_error else 20 if slow else 200
        chunks = (drops[start : start + size] for start in range(0, len(drops), size))
        jobs = [partial(_run_drops, setup, sampling, method, options, chunk) for chunk in chunks]
    suffix = _key_suffix(case, method)
    return {f"{(index, method.name)} {j}{suffix}": job for j, job in enumerate(jobs)}


def _key_suffix(case: Case, method: Method) -> str:
    """A suffix for jobs whose results have changed, so that older saved ones are not reused."""
    suffix = "" if case.distinct_drops is None else " of distinct drops"
    if method.revision > 1:
        suffix += f" revision {method.revision}"
    if case.sampling.packet_error and case.has_zero_required_rate:
        suffix += " of served devices"
    if case.setup.over_time and np.ptp(case.setup.scenario.ap_power_w) and not method.is_baseline:
        suffix += " with unequal budgets"
    if (revision := revision_of_optimiser(case.setup)) > 1:
        suffix += f" with revision {revision} of {case.optimiser}"  # which any method may call
    return suffix


def _run_episodes(
    setup: Setup, method: Method, options: dict[str, float], seed: int, chunk: int
) -> Record:
    record = run_chunk(setup, method.with_options(**options), seed, Stream.EVALUATION, chunk)
    if not method.is_allocation:
        del record["power_used"], record["seconds"]
    return record


def _run_drops(
    setup: Setup, sampling: Sampling, method: Method, options: dict, indices: Sequence[int]
) -> Record:
    """Measure drops one at a time, so that each depends only on its number and is timed alone."""
    task, records = setup.build(1, "test"), []
    options = options | dict(method.options_on_single_drops)
    for i in indices:
        task.reset(rng := Stream.EVALUATION.generator(sampling.seed, i))
        if method.is_seeded:
            options["seed"] = Stream.METHOD.generator(sampling.seed, i)
        fresh = method.with_options(**options)
        task.problem(0)  # built and cached now, so that the method's time leaves it out
        with counting_failures() as failures:
            started = time.perf_counter()
            decision = fresh.decide(task)
            seconds, values = time.perf_counter() - started, decision.applied_to(task)
            if decision.changes_links and not is_built_in(type(task)):
                task.reset(rng, [task.problem(0)])  # its own state may depend on the links
            record = _drop_record(task, values, decision.statuses, seconds, sampling, i)
        if not decision.statuses:  # a rule or an agent, which may call a solver
            record["failed"] = np.array([failures.count > 0])
        if method.origin.gets_repair and task.decides == "power_w":
            repaired = _repaired_record(task, values[0], record, sampling, i)
            record |= {name + REPAIRED: each for name, each in repaired.items()}
        records.append(record)
    return concatenate_records(records, len(records))


def _repaired_record(
    task: BaseTask, power_w: np.ndarray, unrepaired: Record, sampling: Sampling, index: int
) -> Record:
    """The results of a decision after repair. Its time includes that of the decision."""
    problem = task.problem(0)
    started = time.perf_counter()
    solution = repair(problem, power_w)
    seconds = unrepaired["seconds"].item() + time.perf_counter() - started
    if solution.status == "optimal" and np.array_equal(solution.power_w, power_w):
        return unrepaired | {"seconds": np.array([seconds])}
    record = _drop_record(task, solution.power_w[None], [solution.status], seconds, sampling, index)
    return record | {"failed": record["failed"] | unrepaired["failed"]}


def _drop_record(
    task: BaseTask,
    values: np.ndarray,
    statuses: Sequence[Status],
    seconds: float,
    sampling: Sampling,
    index: int,
) -> Record:
    """The results of one decision on one drop."""
    info = task.judge(values)[1]
    record: Record = {name: info[name] for name in ("score", "weighted_sum_rate") if name in info}
    record |= episodes.step_record(task, info, seconds)
    extras: dict[str, Any] = {
        "failed": "failed" in statuses,
        "called_infeasible": "infeasible" in statuses,
        "over_budget": episodes.overspend_factor(task, values).max() > 1,
    }
    if sampling.ergodic_samples:
        problem = task.answered(values, 0)
        rates = ergodic_rates(problem, info["power_w"][0], sampling.ergodic_samples, seed=index)
        extras["ergodic_sum_rate"] = problem.weights @ rates
    if sampling.packet_error:
        problem = task.answered(values, 0)
        true_errors = reliability(problem, info["power_w"][0], seed=index, effort=QUICK)
        sent = true_errors.at_nominal_rate[info["rates"][0] > 0]
        extras |= {
            "packet_error": true_errors.at_required_rate.probability.max(),
            "credited_error": np.median(sent) if len(sent) else np.nan,
            "reliable": true_errors.meets_target.all() and not extras["over_budget"],
            "availability": true_errors.availability * (not extras["over_budget"]),
            "reliable_sum_rate": problem.weights @ true_errors.reliable_rates,
        }
    return record | {name: np.array([value]) for name, value in extras.items()}
