"""Run a method through seeded episodes."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from cfgym.batch import BUDGET_TOLERANCE
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.tasks.base import BaseTask, Info, metrics_of
from cfgym.tasks.metrics import Record
from cfgym_baselines.failures import counting_failures
from cfgym_baselines.method import Method
from cfgym_baselines.solvers.solution import Status

TRACE, TRACED_STEPS = "trace_", 200
"""A record's keys with this prefix hold the first steps of the first episode, and of no other."""

FAILED_SOLVES = "failed_solves"
"""A record's count of solves that did not converge, for each episode.

A rule that calls a solver does not say for which episode, so a chunk's count stands at its first.
"""


def step_record(task: BaseTask, info: Info, seconds: float) -> Record:
    """The results of one step that a record keeps."""
    keys = {"score", "rates", *task.totals}
    for metric in metrics_of(task):
        keys |= {metric.key or metric.name, *metric.out_of}
    results = {key: info[key] for key in sorted(keys & info.keys())}
    if "feasible" in info:
        results["violated"] = ~info["feasible"]
    if "power_w" in info:
        budget_w = task.seen.batch.budget_w
        results["power_used"] = info["power_w"].sum(axis=(1, 2)) / budget_w.sum(axis=1)
        results["seconds"] = np.full(task.size, seconds / task.size)
    return results


def overspend_factor(task: BaseTask, decision: np.ndarray) -> np.ndarray:
    """The factor by which each AP exceeds its budget, or 1 if it does not, (episodes, aps)."""
    if task.decides != "power_w":
        return np.ones(decision.shape[:2])
    used = decision.sum(axis=2) / task.seen.batch.budget_w
    return np.where(used > 1 + BUDGET_TOLERANCE, used, 1)


def warm_up(task: BaseTask, method: Method, rng: np.random.Generator) -> None:
    """Start episodes, and play their first steps so that queues fill."""
    task.reset(rng)
    for _ in range(min(task.horizon - 1, 10)):
        task.step(method.decide(task).applied_to(task), rng)


def chunk_episodes(setup: Setup) -> int:
    """Episodes are drawn in chunks of this size, so they don't depend on the number of workers."""
    return setup.task_type._episodes_per_chunk


def run_chunk(setup: Setup, method: Method, seed: int, stream: Stream, chunk: int) -> Record:
    """Run one chunk of episodes. Results are averaged over steps, but `totals` are summed."""
    rng = stream.generator(seed, chunk)
    task = setup.build(chunk_episodes(setup), "test" if stream == Stream.EVALUATION else "train")
    task.reset(rng)
    sums: dict[str, Any] = {}
    traces: dict[str, list[np.ndarray]] = {key: [] for key in task._traces}
    failed_solves = np.zeros(task.size, int)
    for step in range(task.horizon):
        with counting_failures() as failures:
            results, statuses, info = _play_step(task, method, rng)
        for key, steps in traces.items() if step < TRACED_STEPS else ():
            steps.append(info[key][: int(chunk == 0)])
        if statuses:
            failed_solves += np.array(statuses) == "failed"
        else:
            failed_solves[0] += failures.count
        for key, values in results.items():
            sums[key] = sums.get(key, 0) + values
    record = {key: sums[key] / (1 if key in task.totals else task.horizon) for key in sorted(sums)}
    record |= {TRACE + key: np.stack(steps, axis=1) for key, steps in traces.items()}
    return record | {FAILED_SOLVES: failed_solves}


def _play_step(
    task: BaseTask, method: Method, rng: np.random.Generator
) -> tuple[Record, Sequence[Status], Info]:
    started = time.perf_counter()
    decision = method.decide(task)
    seconds, values = time.perf_counter() - started, decision.applied_to(task)
    excess = overspend_factor(task, values)
    if (overdrawn := excess.max(axis=1) > 1).any():
        batch = task.seen.batch
        values = np.where(
            overdrawn[:, None, None], batch.form.within_budgets(values, batch.budget_w), values
        )
    _, info = task.step(values, rng)
    return step_record(task, info, seconds) | {"over_budget": overdrawn}, decision.statuses, info


def run_episodes(setup: Setup, method: Method, count: int, seed: int, stream: Stream) -> Record:
    chunks = range(math.ceil(count / chunk_episodes(setup)))
    records = [run_chunk(setup, method, seed, stream, chunk) for chunk in chunks]
    return concatenate_records(records, count)


def count_failures(record: Record, drops: int | None = None) -> int:
    """How often a solver did not converge, on all drops or on the first ones."""
    counts = record.get("failed", record.get(FAILED_SOLVES))
    return 0 if counts is None else int(counts[..., :drops].sum())


def concatenate_records(records: list[Record], count: int) -> Record:
    """Concatenate the results that all records have, as older releases saved fewer."""
    names = [name for name in records[0] if all(name in record for record in records)]
    return {name: np.concatenate([record[name] for record in records])[:count] for name in names}
