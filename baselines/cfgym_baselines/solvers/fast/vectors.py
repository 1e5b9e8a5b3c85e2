"""Reductions and constant vectors. NumPy's own take Numba seconds to compile."""

import numpy as np

from cfgym.support.arrays import FloatArray, inner, leaf


@inner
def filled(size: int, value: float) -> FloatArray:
    values = np.empty(size)
    fill(values, value)
    return values


@leaf
def fill(values: FloatArray, value: float) -> None:
    for i in range(len(values)):
        values[i] = value


@leaf
def copy(source: FloatArray, target: FloatArray) -> None:
    """Copy over the length of `source`."""
    for i in range(len(source)):
        target[i] = source[i]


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


@leaf
def dot(first: FloatArray, second: FloatArray) -> float:
    """The inner product, over the length of `first`."""
    found = 0.0
    for i in range(len(first)):
        found += first[i] * second[i]
    return found


@leaf
def add_scaled(out: FloatArray, factor: float, values: FloatArray) -> None:
    """out += factor · values, over the length of `values`."""
    for i in range(len(values)):
        out[i] += factor * values[i]
