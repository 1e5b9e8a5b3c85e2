"""Run a controller through seeded episodes, and tune the baselines that have parameters."""

import time
from functools import partial
from typing import Any

import numpy as np

from cfgym.drops import Stream
from cfgym.envs.setup import Setup
from cfgym_baselines.controllers import Controller, controller

BLOCK = 50
"""Episodes are drawn in blocks of this size, so that none depends on how work is shared out."""

Record = dict[str, np.ndarray]
"""One method's figures. The first axis counts episodes."""

WEIGHT_EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0)
GRIDS: dict[str, dict[str, tuple[float, ...]]] = {
    "margin": {"rate_margin": (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)},
    "backlogged": {"weight_exponent": WEIGHT_EXPONENTS},
    "max_weight": {"exponent": (0.1, 0.25, 0.5, 1.0, 2.0), "weight_exponent": WEIGHT_EXPONENTS},
    "urgency": {
        "exponent": (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0),
        "give_up": (0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.25, 1e9),
        "relative": (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0),
        "weight_exponent": WEIGHT_EXPONENTS,
    },
}


def run_block(setup: Setup, control: Controller, seed: int, stream: Stream, block: int) -> Record:
    """Means over each episode's steps, but sums of the message counts."""
    rng = stream.generator(seed, block)
    task = setup.build(BLOCK, "test" if stream == Stream.EVALUATION else "train")
    task.reset(rng)
    steps: dict[str, Any] = {}
    for _ in range(task.horizon):
        started = time.perf_counter()
        power_w = control(task)
        seconds = np.full(BLOCK, (time.perf_counter() - started) / BLOCK)
        used = power_w.sum(axis=(1, 2)) / task.seen.batch.budget_w.sum(axis=1)
        info = task.step(power_w, rng)[1] | {"seconds": seconds, "power_used": used}
        if "feasible" in info:
            info["violated"] = ~info["feasible"]
        for name in info.keys() & {*_MEANS, *_SUMS}:
            steps[name] = steps.get(name, 0) + info[name]
    return {name: steps[name] / (task.horizon if name in _MEANS else 1) for name in sorted(steps)}


_MEANS = ("score", "violated", "rates", "seconds", "power_used")
_SUMS = ("delivered", "missed", "latency_counts")


def run_episodes(
    setup: Setup, control: Controller, count: int, seed: int, stream: Stream
) -> Record:
    blocks = map(partial(run_block, setup, control, seed, stream), range(-(-count // BLOCK)))
    return join(list(blocks), count)


def join(records: list[Record], count: int) -> Record:
    return {name: np.concatenate([part[name] for part in records])[:count] for name in records[0]}


def miss_ratio(record: Record) -> float:
    """The weighted share of finished messages that were late."""
    missed = record["missed"].sum()
    return float(missed / ((missed + record["delivered"].sum()) or 1))


def merit(record: Record) -> float:
    """What a method is judged by; higher is better."""
    return -miss_ratio(record) if "missed" in record else float(record["score"].mean())


def tune(name: str, setup: Setup, episodes: int = 200) -> dict[str, float]:
    """A baseline's best parameters on training episodes, by coordinate search over `GRIDS`."""
    grid = GRIDS.get(name, {})
    best = {key: values[len(values) // 2] for key, values in grid.items()}
    tried: dict[tuple[float, ...], float] = {}

    def value(options: dict[str, float]) -> float:
        if (point := tuple(options.values())) not in tried:
            control = controller(name, setup.task, **options)
            tried[point] = merit(run_episodes(setup, control, episodes, 0, Stream.TRAINING))
        return tried[point]

    previous = None
    while best != previous:
        previous = best
        for key, values in grid.items():
            best = max([best, *(best | {key: option} for option in values)], key=value)
    return best
