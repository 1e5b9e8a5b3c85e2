"""How often the 95% intervals of the tasks over time hold the truth. See docs/evaluation.md.

The truth is the mean of many episodes. Each trial resamples as many as a usual comparison has.
"""

import csv
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import typer

import cfgym_agents
from cfgym.support.arrays import FloatArray
from cfgym_baselines.evaluation.reports.statistics import (
    rare_interval,
    ratio_interval,
    step_share_interval,
)

SAMPLE = 200
RULES = {"mobile": "margin", "traffic": "admission", "packets": "stale"}


@cache
def drop_lines(task: str, episodes: int) -> list[str]:
    """The lines of drops.csv, for `fast` and the task's rule."""
    with tempfile.TemporaryDirectory() as folder:
        options: Any = {"task": task, "drops": episodes, "out": folder, "workers": 1}
        cfgym_agents.evaluate(methods=[RULES[task]], **options)
        return Path(folder, "drops.csv").read_text().splitlines()


def columns(task: str, method: str, episodes: int, *names: str) -> list[FloatArray]:
    """Some columns of drops.csv, each with the shape (1, episodes)."""
    rows = [row for row in csv.DictReader(drop_lines(task, episodes)) if row["method"] == method]
    return [np.array([[float(row[name]) for row in rows]]) for name in names]


def report(name: str, truth: float, estimates: list[tuple[float, float, float]]) -> None:
    """Trials that never saw the event have no interval, and are left out."""
    covered = [low <= truth <= high for value, low, high in estimates if value]
    print(f"{name}: {truth:.2%}, covered in {np.mean(covered):.0%} of {len(covered)} trials")


def of_packets(episodes: int, samples: np.ndarray) -> None:
    for method in ("fast", "stale"):
        names = "expected_lost", "expected_down", "expected_failures", "packets", "up_time_s"
        lost, down, failures, packets, time_s = columns("packets", method, episodes, *names)
        rates = {"losses": (lost, packets), "down": (down, packets), "failures": (failures, time_s)}
        for name, (events, exposure) in rates.items():
            estimates = [rare_interval(events[:, each], exposure[:, each]) for each in samples]
            report(f"packets, {name} of {method}", events.sum() / exposure.sum(), estimates)


def main(episodes: int = 6000, trials: int = 500, packets: bool = False) -> None:
    samples = np.random.default_rng(0).integers(episodes, size=(trials, SAMPLE))
    if packets:
        return of_packets(episodes, samples)
    for method in ("fast", "margin"):
        (shares,) = columns("mobile", method, episodes, "violated")
        estimates = [step_share_interval(shares[:, sample]) for sample in samples]
        report(f"mobile, violations of {method}", shares.mean(), estimates)
    for method in ("fast", "admission"):
        missed, delivered = columns("traffic", method, episodes, "missed", "delivered")
        finished = missed + delivered
        estimates = [ratio_interval(missed[:, sample], finished[:, sample]) for sample in samples]
        report(f"traffic, misses of {method}", missed.sum() / finished.sum(), estimates)


if __name__ == "__main__":
    typer.run(main)
