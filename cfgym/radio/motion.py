"""Vehicles that drive to waypoints, and shadowing that belongs to places."""

import numpy as np

from cfgym.arrays import BoolArray, Float32Array, FloatArray

WAVES = 32


def drive(
    positions_m: FloatArray, waypoints_m: FloatArray, reach_m: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """New positions, (..., 2), after heading straight for the waypoints, and who got there."""
    way_m = waypoints_m - positions_m
    distance_m = np.sqrt(way_m[..., 0] ** 2 + way_m[..., 1] ** 2)
    arrived = distance_m <= reach_m
    part = np.divide(reach_m, distance_m, out=np.ones_like(reach_m), where=~arrived)
    return positions_m + part[..., None] * way_m, arrived


class ShadowField:
    """For each drop and AP, a standard normal field with correlation exp(−d / decorrelation).

    It is a sum of plane waves with Gaussian amplitudes, whose wave vectors are drawn from that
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
        """Values, (drops, aps, devices), at positions (drops, devices, 2)."""
        turns = self._turns_per_m @ positions_m.transpose(0, 2, 1)
        turns -= np.rint(turns)
        phase = turns.astype(np.float32) * np.float32(2 * np.pi)
        return self._amplitudes[0] @ np.cos(phase) + self._amplitudes[1] @ np.sin(phase)
