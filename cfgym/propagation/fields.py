"""Spatially correlated Gaussian fields: standard normal, with correlation exp(−d / decorrelation).

Each drop and AP has a separate field. Values are (drops, aps, devices), at positions (drops,
devices, 2).
"""

import numpy as np

from cfgym.support.arrays import Float32Array, FloatArray, kernel
from cfgym.support.checks import InputError

WAVES = 32
MAX_PAIRS, PAIRS_AT_ONCE = 10**9, 10**7
"""Limits on pairs of devices: in one batch of drops, and in memory at once."""


class Field:
    """A field that can be sampled repeatedly, as devices move through it.

    It is a sum of plane waves with Gaussian amplitudes, whose wave vectors are drawn from the
    correlation's spectrum. So a place keeps its value, for every device and at every visit.
    APs share the wave vectors but not the amplitudes, which makes them independent.
    """

    def __init__(
        self, rng: np.random.Generator, drops: int, aps: int, decorrelation_m: float
    ) -> None:
        # The spectrum of an exponential correlation in the plane is a bivariate Cauchy law.
        spread = decorrelation_m * np.abs(rng.standard_normal((drops, WAVES, 1)))
        self._turns_per_m = rng.standard_normal((drops, WAVES, 2)) / (2 * np.pi * spread)
        self._amplitudes = rng.standard_normal((2, drops, aps, WAVES), np.float32) / WAVES**0.5

    def at(self, positions_m: FloatArray) -> Float32Array:
        turns = self._turns_per_m @ positions_m.transpose(0, 2, 1)
        turns -= np.rint(turns)
        phase = turns.astype(np.float32) * np.float32(2 * np.pi)
        return self._amplitudes[0] @ np.cos(phase) + self._amplitudes[1] @ np.sin(phase)


def sample_field(
    rng: np.random.Generator,
    positions_m: FloatArray,
    aps: int,
    decorrelation_m: float,
    wrapped_floor_m: FloatArray | None = None,
) -> Float32Array:
    """Sample a fresh field once. This is exact, and needs a third of a `Field`'s random numbers."""
    drops, devices, _ = positions_m.shape
    if drops * devices**2 > MAX_PAIRS:
        raise InputError(
            f"{drops:,} drops of {devices:,} devices exceed the size limit, as the shadowing of "
            f"every two devices is correlated. Use at most {MAX_PAIRS // devices**2:,} at once."
        )
    field = rng.standard_normal((drops, aps, devices), np.float32)
    step = PAIRS_AT_ONCE // devices**2
    for first in range(0, drops, step):
        chunk = slice(first, first + step)
        # Below e^−20 a correlation is lost in rounding, and its products would be slow denormals.
        apart_m = _apart_m(positions_m[chunk], wrapped_floor_m)
        field[chunk] = field[chunk] @ _cholesky(np.exp(np.maximum(apart_m / -decorrelation_m, -20)))
    return field


def _apart_m(positions_m: FloatArray, wrapped_floor_m: FloatArray | None) -> Float32Array:
    """The distance of every two devices.

    On a wrapped floor each axis is a circle, and distances are its chords. They are the shortest
    way for near devices, and unlike that they give a valid correlation on a floor of any size.
    """
    if wrapped_floor_m is None:
        return distances_m(positions_m, positions_m)
    turns = (positions_m[:, :, None] - positions_m[:, None]) / wrapped_floor_m
    return np.linalg.norm(wrapped_floor_m / np.pi * np.sin(np.pi * turns), axis=3).astype(
        np.float32
    )


@kernel
def distances_m(first_m: FloatArray, second_m: FloatArray) -> Float32Array:
    """Distances (drops, n, devices) from `first_m`, (drops or 1, n, 2), to `second_m`."""
    drops, devices, _ = second_m.shape
    squared = np.empty((drops, first_m.shape[1], devices), np.float32)
    for b in range(drops):
        points = first_m[b % len(first_m)]
        for i in range(len(points)):
            for k in range(devices):
                dx, dy = second_m[b, k, 0] - points[i, 0], second_m[b, k, 1] - points[i, 1]
                squared[b, i, k] = dx * dx + dy * dy
    return np.sqrt(squared)


@kernel
def _cholesky(correlation: Float32Array) -> Float32Array:
    """Upper Cholesky factors. Unlike LAPACK's, they allow two devices to share a place."""
    drops, size, _ = correlation.shape
    root = np.zeros_like(correlation)
    for b in range(drops):
        rest = correlation[b]
        for j in range(size):
            if rest[j, j] > 1e-5:
                scale = np.float32(1) / np.sqrt(rest[j, j])
                for k in range(j, size):
                    if abs(rest[j, k]) > 1e-7:
                        root[b, j, k] = rest[j, k] * scale
                for i in range(j + 1, size):
                    along = root[b, j, i]
                    if along != 0:
                        for k in range(size):
                            rest[i, k] -= along * root[b, j, k]
    return root
