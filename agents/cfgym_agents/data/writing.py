"""Write a dataset: drops, with the powers and scores of some methods. This imports no torch."""

import dataclasses
import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cfgym import InputError
from cfgym.batch import Batch
from cfgym.config.layers import Layer
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.scenario import objective_of, radio_of
from cfgym.support.checks import Settings, integer, setting
from cfgym.support.storage import to_json
from cfgym_agents.data.files import write_joined
from cfgym_agents.evaluation import prepare
from cfgym_baselines.evaluation import jobs
from cfgym_baselines.evaluation.continuing import plan_of
from cfgym_baselines.evaluation.jobs import Arrays
from cfgym_baselines.evaluation.progress import progress_bar
from cfgym_baselines.failures import counting_failures
from cfgym_baselines.method import Method

BATCH_ARRAYS = ("serving", "weights", "required_rate", "required_sinr", "backoff", "budget_w")
FORM_PREFIX = "form_"

QUICK_PART, SLOW_PART = 500, 20
"""The drops in one job, where they take microseconds and where they take longer."""

PARTS_AT_ONCE = 128


@dataclasses.dataclass(frozen=True, kw_only=True)
class Extent(Settings):
    """Which drops a dataset holds."""

    drops: int = setting(10_000, integer(1, 10**8), "The number of drops.")
    seed: int = setting(0, integer(0), "The same seed gives the same drops.")


class DatasetWriter:
    """A dataset whose input has been checked. Its parts wait in a folder beside the file."""

    def __init__(
        self,
        out: Path,
        agents: Sequence[Any],
        baselines: Sequence[str] | None,
        options: Mapping[str, Any],
        trust: bool = False,
    ) -> None:
        if out.suffix != ".npz" or not out.parent.is_dir():
            raise InputError(f"{out} cannot be written: name an .npz file in a folder that exists.")
        if out.exists():
            raise InputError(f"{out} already exists and is never overwritten: choose another.")
        self._out, self._extent = out, Extent.pick(dict(options))
        comparison = prepare(agents, baselines or [], Layer(options).without(Extent.names()), trust)
        (case,), self._workers = comparison.cases, comparison.workers
        self._setup = case.setup
        self.notices = [each for each in comparison.notices if "split is ignored" not in each]
        is_test = "split" in options and case.setup.split == "test"  # never an agent's choice
        self._stream = Stream.EVALUATION if is_test else Stream.TRAINING
        if case.setup.task != "static":
            raise InputError(
                f"A dataset holds the static task's drops, but the task is {case.setup.task}. "
                "Remove that task, or its agent."
            )
        # A comparison adds untrained copies, which it does not repair.
        self._methods = [m for m in case.methods if m.is_baseline or m.origin.gets_repair]
        self._plan = plan_of([case]) | self._extent.as_dict() | {"is_test": is_test}
        jobs.check_workers(self._workers)

    def write(self) -> dict[str, int]:
        """Do what is left, and return on how many drops each method's solver failed."""
        folder = jobs.open_folder(self._out.with_suffix(".parts"), "dataset", self._plan)
        parts, failures = list(self._jobs().items()), np.zeros(len(self._methods), int)
        with progress_bar(self._workers.progress) as bar:
            for first in range(0, len(parts), PARTS_AT_ONCE):
                some = dict(parts[first : first + PARTS_AT_ONCE])
                done = jobs.run_jobs(some, folder, self._workers, "Solving drops", bar)
                failures += sum(each["failed"].sum(axis=0) for each in done.values())
                del done
        names = [method.name for method in self._methods]
        paths = [jobs.saved_path(folder, key) for key, _ in parts]
        whole = {"methods": names, "description": self._description()}
        write_joined(self._out, paths, self._extent.drops, whole)
        shutil.rmtree(folder)
        return dict(zip(names, failures.tolist(), strict=True))

    def _jobs(self) -> dict[str, jobs.Job]:
        scenario, drops = self._setup.scenario, range(self._extent.drops)
        is_slow = (
            radio_of(scenario).needs_antennas or scenario.num_aps * scenario.num_devices > 1000
        )
        size = SLOW_PART if is_slow or any(m.is_slow for m in self._methods) else QUICK_PART
        solve = partial(_solve_part, self._setup, self._methods, self._stream, self._extent.seed)
        parts = (drops[first : first + size] for first in drops[::size])
        return {str(part): partial(solve, part) for part in parts}

    def _description(self) -> str:
        """All that reading needs besides the arrays, so that it never imports a plug-in."""
        setup, objective = self._setup, objective_of(self._setup.scenario)
        return to_json(
            {
                "settings": setup.describe() | self._extent.as_dict(),
                "form": setup.drops("train").form.__name__,
                "payload_share": setup.scenario.payload_share,
                "objective": objective.name,
                "consumption": vars(objective.consumption),
                "bandwidth_hz": objective.bandwidth_hz,
            }
        )


def _solve_part(
    setup: Setup, methods: Sequence[Method], stream: Stream, seed: int, numbers: range
) -> Arrays:
    """Each drop depends only on the stream, the seed and its number."""
    task, batches = setup.build(1, "train"), []
    power_w = np.empty(
        (len(numbers), len(methods), task.scenario.num_aps, task.scenario.num_devices)
    )
    failed = np.zeros(power_w.shape[:2], bool)
    for row, number in enumerate(numbers):
        task.reset(stream.generator(seed, number))
        batches.append(task.seen.batch)
        for column, method in enumerate(methods):
            options = dict(method.options_on_single_drops)
            if method.is_seeded:
                options["seed"] = Stream.METHOD.generator(seed, number)
            with counting_failures() as failures:
                decision = method.with_options(**options).decide(task)
            if decision.changes_links:
                raise InputError(f"{method.name} changes a drop's links: remove it.")
            power_w[row, column] = decision.applied_to(task)[0]
            statuses = decision.statuses
            failed[row, column] = "failed" in statuses if statuses else failures.count > 0
    batch = Batch.join(batches)
    scores = [batch.evaluate(np.ascontiguousarray(each)).score for each in power_w.swapaxes(0, 1)]
    return {
        **{name: getattr(batch, name) for name in BATCH_ARRAYS},
        **{FORM_PREFIX + name: array for name, array in vars(batch.form).items()},
        "gain": batch.gain,
        "pilots": batch.pilots,
        "power_w": power_w,
        "score": np.stack(scores, axis=1),
        "failed": failed,
    }
