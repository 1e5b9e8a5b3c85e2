"""Reductions and constant vectors. NumPy's own take Numba seconds to compile."""

import numpy as np

from cfgym.arrays import FloatArray, inner, leaf


@inner
def filled(size: int, value: float) -> FloatArray:
    values = np.empty(size)
    for i in range(size):
        values[i] = value
    return values


@leaf
def total(values: FloatArray) -> float:
    found = 0.0
    for i in range(len(values)):
        found += values[i]
    return found


@leaf
def extremes(values: FloatArray) -> tuple[float, float]:
    """The minimum and the maximum."""
    least = largest = values[0]
    for i in range(1, len(values)):
        least, largest = min(least, values[i]), max(largest, values[i])
    return least, largest
