"""Timing, memory, and a figure beside its target."""

import time
import tracemalloc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cfgym_baselines.evaluation.reports.rows import Row

Call = Callable[[], Any]


def figure(
    what: str, value: float, unit: str, least: float | None = None, most: float | None = None
) -> Row:
    target, met = "", None
    if least is not None:
        target, met = f"≥ {least:,g}", bool(value >= least)
    elif most is not None:
        target, met = f"≤ {most:,.4g}", bool(value <= most)
    return {"what": what, "value": float(value), "unit": unit, "target": target, "met": met}


def seconds(call: Call, repeats: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - started) / repeats


def in_turns(calls: Mapping[str, tuple[Call, int]], rounds: int) -> dict[str, float]:
    """Median seconds a call, after a warm-up. Taking turns lets a busy moment hit all alike."""
    times = [[seconds(*each) for each in calls.values()] for _ in range(rounds + 1)]
    return dict(zip(calls, np.median(times[1:], axis=0).tolist(), strict=True))


def peak_bytes(call: Call) -> int:
    """The most that a call allocates at once, in NumPy and Numba too."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
