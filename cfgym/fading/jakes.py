"""Fading that changes in time, with Jakes' correlation J₀(2π v f τ / c)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0

from cfgym.radio.antennas.vectors import Vectors, standard_normals
from cfgym.support.arrays import FloatArray

SPEED_OF_LIGHT_MPS = 299_792_458.0

BLOCK = 32
"""Cycles are drawn in blocks of this many, each given the one before."""

WHITE_SHARE = 1e-9
"""This share of the variance is independent in each cycle. It keeps the covariance definite."""


def doppler_phase(speeds_mps: FloatArray, carrier_hz: float, cycle_s: float) -> FloatArray:
    """x = 2π v f T / c in radians, so that fades n cycles apart have the correlation J₀(n x)."""
    return 2 * math.pi * speeds_mps * carrier_hz * cycle_s / SPEED_OF_LIGHT_MPS


def covariance(doppler_rad: FloatArray, cycles: int, white_share: ArrayLike) -> FloatArray:
    """The covariance of each device's fades in successive cycles, (..., devices, cycles, cycles).

    Args:
        white_share: The share of the variance that is new in each cycle, (..., devices).
    """
    lags = np.abs(np.arange(cycles)[:, None] - np.arange(cycles))
    white = np.asarray(white_share)[..., None, None]
    by_lag = j0(doppler_rad[:, None] * np.arange(cycles))
    return (1 - white) * by_lag[:, lags] + white * np.eye(cycles)


class JakesFading:
    """An independent Gaussian process for each antenna and device, in constant memory.

    Its correlation is exact for lags of up to `BLOCK` cycles. Unlike a sum of sinusoids, it is
    exactly Rayleigh in every cycle, and it never becomes predictable.
    """

    def __init__(
        self, doppler_rad: FloatArray, aps: int, antennas: int, rng: np.random.Generator
    ) -> None:
        self._rng, self._shape = rng, (len(doppler_rad), aps, antennas)
        root = np.linalg.cholesky(covariance(doppler_rad, 2 * BLOCK, WHITE_SHARE)).mT
        self._of_first = np.ascontiguousarray(root[:, :BLOCK, :BLOCK])
        self._from_last = np.linalg.solve(self._of_first, root[:, :BLOCK, BLOCK:])
        self._from_new = np.ascontiguousarray(root[:, BLOCK:, BLOCK:])
        self._last: FloatArray | None = None

    def next_block(self) -> Vectors:
        """Vectors with standard normal parts, by device and then AP. The next call reuses them."""
        devices, aps, antennas = self._shape
        normals = standard_normals(self._rng, devices * aps, antennas, BLOCK)
        normals = normals.reshape(devices, -1, BLOCK)
        if self._last is None:
            self._last = normals @ self._of_first
        else:
            for k, last in enumerate(self._last):  # one device's arrays stay in the cache
                np.add(last @ self._from_last[k], normals[k] @ self._from_new[k], out=last)
        return self._last.reshape(devices * aps, antennas, 2, BLOCK)
