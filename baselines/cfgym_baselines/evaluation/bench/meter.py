"""Measure time and memory, and put a result beside its target."""

import time
import tracemalloc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cfgym_baselines.evaluation.reports.rows import Row

Call = Callable[[], Any]


def result_row(
    what: str, value: float, unit: str, minimum: float | None = None, maximum: float | None = None
) -> Row:
    target, met = "", None
    if minimum is not None:
        target, met = f"≥ {minimum:,g}", bool(value >= minimum)
    elif maximum is not None:
        target, met = f"≤ {maximum:,.4g}", bool(value <= maximum)
    return {"what": what, "value": float(value), "unit": unit, "target": target, "met": met}


def seconds(call: Call, repeats: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - started) / repeats


def time_interleaved(calls: Mapping[str, tuple[Call, int]], rounds: int) -> dict[str, float]:
    """The median seconds per call, after a warm-up. Calls take turns, so noise hits all alike."""
    times = [[seconds(*each) for each in calls.values()] for _ in range(rounds + 1)]
    return dict(zip(calls, np.median(times[1:], axis=0).tolist(), strict=True))


def peak_bytes(call: Call) -> int:
    """The peak memory that a call allocates, including NumPy's and Numba's arrays."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
