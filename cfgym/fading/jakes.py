"""Fading that changes in time, with Jakes' correlation J₀(2π v f τ / c)."""

import math

import numpy as np
from scipy.special import j0

from cfgym.radio.antennas.vectors import standard_normals
from cfgym.support.arrays import FloatArray

SPEED_OF_LIGHT_MPS = 299_792_458.0

MEMORY, BLOCK = 32, 16
"""Each `BLOCK` of cycles is drawn given the last `MEMORY`."""

WHITE_SHARE = 1e-9
"""This share of the variance is independent in each cycle. It keeps the covariance definite."""


def doppler_phase(speeds_mps: FloatArray, carrier_hz: float, cycle_s: float) -> FloatArray:
    """x = 2π v f T / c in radians, so that fades n cycles apart have the correlation J₀(n x)."""
    return 2 * math.pi * speeds_mps * carrier_hz * cycle_s / SPEED_OF_LIGHT_MPS


def covariance(doppler_rad: FloatArray, cycles: int, white_share: float) -> FloatArray:
    """The covariance of each device's fades in successive cycles, (devices, cycles, cycles)."""
    lags = np.abs(np.arange(cycles)[:, None] - np.arange(cycles))
    by_lag = (1 - white_share) * j0(doppler_rad[:, None] * np.arange(cycles))
    return by_lag[:, lags] + white_share * np.eye(cycles)


class JakesFading:
    """An independent Gaussian process for each antenna and device, in constant memory.

    Its correlation is exact for lags of up to `MEMORY` cycles. Unlike a sum of sinusoids, it is
    exactly Rayleigh in every cycle, and it never becomes predictable.
    """

    def __init__(
        self, doppler_rad: FloatArray, aps: int, antennas: int, rng: np.random.Generator
    ) -> None:
        self._rng, self._shape = rng, (aps, len(doppler_rad), antennas)
        root = np.linalg.cholesky(covariance(doppler_rad, MEMORY + BLOCK, WHITE_SHARE)).mT
        of_past = np.ascontiguousarray(root[:, :MEMORY, :MEMORY])
        self._from_past = np.linalg.solve(of_past, root[:, :MEMORY, MEMORY:])
        self._from_new = np.ascontiguousarray(root[:, MEMORY:, MEMORY:])
        self._past = self._normals(MEMORY) @ of_past

    def next_block(self) -> FloatArray:
        """Each AP's `Vectors` with standard normal parts, (aps, devices, antennas, 2, `BLOCK`)."""
        block = self._past @ self._from_past
        block += self._normals(BLOCK) @ self._from_new
        self._past[..., :-BLOCK] = self._past[..., BLOCK:]
        self._past[..., -BLOCK:] = block
        return block.reshape(*self._shape, 2, BLOCK)

    def _normals(self, cycles: int) -> FloatArray:
        aps, devices, antennas = self._shape
        normals = standard_normals(self._rng, aps * devices, antennas, cycles)
        return normals.reshape(aps, devices, 2 * antennas, cycles)
