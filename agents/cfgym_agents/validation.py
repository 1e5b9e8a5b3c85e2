"""Measure an agent during training, on drops that neither training nor evaluation uses."""

from pathlib import Path

import numpy as np

from cfgym.drops import Stream
from cfgym.envs.setup import Setup
from cfgym.storage import read_arrays, write_arrays
from cfgym_baselines import solve
from cfgym_baselines.controllers import TASK_BASELINES, Controller, controller
from cfgym_baselines.study.episodes import Record, miss_ratio, run_episodes

GP_DROPS = 10


class Validation:
    """Attributes:
    references: The baselines' records, computed once and kept in the run's folder.
    """

    def __init__(self, setup: Setup, drops: int, folder: Path) -> None:
        self.setup, self._drops = setup, drops
        path = folder / "references.npz"
        if not path.exists():
            write_arrays(path, self._measure_references())
        self.references: dict[str, Record] = {}
        for key, values in read_arrays(path).items():
            name, field = key.split("/")
            self.references.setdefault(name, {})[field] = values

    def run(self, control: Controller) -> Record:
        return run_episodes(self.setup, control, self._drops, 0, Stream.VALIDATION)

    def figures(self, record: Record) -> dict[str, float]:
        fast = self.references["fast"]
        figures = {
            "score": record["score"].mean(),
            "share_of_fast": record["score"].sum() / (fast["score"].sum() or np.nan),
        }
        if "power_used" in record:
            figures["power_used"] = record["power_used"].mean()
        if "missed" in record:
            figures["miss_ratio"] = miss_ratio(record)
        if "violated" in record:
            feasible = (fast["violated"] == 0) | (self.setup.task != "static")
            figures["violation_rate"] = record["violated"][feasible].sum() / max(feasible.sum(), 1)
        return {name: float(value) for name, value in figures.items()}

    def _measure_references(self) -> Record:
        task = self.setup.task
        names = ("fast", *(TASK_BASELINES[task] or ("equal", "proportional", "fractional")))
        records = {name: self.run(controller(name, task)) for name in names}
        if task == "static":
            # gp would take minutes on them all, and its ratio to fast hardly varies by drop.
            problems = self.setup.drops("train").problems(range(GP_DROPS), 0, Stream.VALIDATION)
            gp, fast = (
                sum(problem.evaluate(solve(problem, name).power_w).score for problem in problems)
                for name in ("gp", "fast")
            )
            records["gp_estimate"] = {
                "score": records["fast"]["score"] * (gp / fast if fast else 1)
            }
        return {f"{name}/{key}": own[key] for name, own in records.items() for key in own}
