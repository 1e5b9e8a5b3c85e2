"""Measure an agent during training, on drops that neither training nor evaluation uses."""

from pathlib import Path

import numpy as np

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.support.storage import read_arrays, write_arrays
from cfgym.tasks.metrics import RareRate, Record, value_of
from cfgym_baselines import solve
from cfgym_baselines.evaluation.episodes import run_episodes
from cfgym_baselines.method import Method
from cfgym_baselines.registry import default_baselines, find_method, methods_for

GP_DROPS = 10
LEAST_RATE = 1e-30  # on a log scale


class Validation:
    """The validation drops of a run.

    Attributes:
        baseline_records: The baselines' records, computed once. A run keeps them in its folder.
    """

    def __init__(self, setup: Setup, drops: int, folder: Path | None) -> None:
        self.setup, self._drops = setup, drops
        path = folder and folder / "references.npz"
        if path and not path.exists():
            write_arrays(path, self._measure_baselines())
        self.baseline_records: dict[str, Record] = {}
        for key, values in (read_arrays(path) if path else self._measure_baselines()).items():
            name, _, field = key.rpartition("/")
            self.baseline_records.setdefault(name, {})[field] = values
        known = {*methods_for(setup.task_type), "gp_estimate"}
        has_scores = all("score" in record for record in self.baseline_records.values())
        if not (has_scores and {"fast"} <= self.baseline_records.keys() <= known):
            raise InputError(
                f"{path} does not hold the baselines of this run. Delete it, and they are "
                "measured again."
            )

    def run(self, method: Method) -> Record:
        return run_episodes(self.setup, method, self._drops, 0, Stream.VALIDATION)

    def metrics(self, record: Record) -> dict[str, float]:
        """The numbers that the dashboard and result.json show for a record."""
        fast = self.baseline_records["fast"]
        metrics = {
            "score": record["score"].mean(),
            "share_of_fast": record["score"].sum() / (fast["score"].sum() or np.nan),
        }
        if "power_used" in record:
            metrics["power_used"] = record["power_used"].mean()
        for metric in self.setup.metrics:
            if (metric.key or metric.name) in record:
                metrics[metric.name] = value_of(metric, record)
        if isinstance(first := self.setup.metrics[0], RareRate) and first.name in metrics:
            metrics[f"log10_{first.name}"] = np.log10(max(metrics[first.name], LEAST_RATE))
        if "violated" in record:
            feasible = (fast["violated"] == 0) | (not self.setup.sets_powers_once)
            metrics["violation_rate"] = record["violated"][feasible].sum() / max(feasible.sum(), 1)
        return {name: float(value) for name, value in metrics.items()}

    def _measure_baselines(self) -> Record:
        task, records = self.setup.task_type, {}
        for name in dict.fromkeys(["fast", *default_baselines(self.setup)]):
            baseline = find_method(name, task)
            if not (baseline.is_slow or baseline.is_seeded):
                records[name] = self.run(baseline)
        if self.setup.sets_powers_once and "gp" in default_baselines(self.setup):
            # gp would take minutes on them all, and its ratio to fast hardly varies by drop.
            problems = self.setup.drops("train").problems(range(GP_DROPS), 0, Stream.VALIDATION)
            gp, fast = (
                sum(problem.evaluate(solve(problem, name).power_w).score for problem in problems)
                for name in ("gp", "fast")
            )
            ratio = gp / fast if fast else 1
            records["gp_estimate"] = {"score": records["fast"]["score"] * ratio}
        return {f"{name}/{key}": record[key] for name, record in records.items() for key in record}
