"""How a half-wavelength line array sees a device: its response, and the correlation of scattering.

Paths arrive at Gaussian angles around the device's azimuth φ and elevation θ.
"""

import math

import numpy as np
from scipy.special import jv

from cfgym.support.arrays import ComplexArray, FloatArray

LAST_DEVIATION = 8.0
"""A series ends where its Gaussian factor is this many deviations down, at about 1e-14."""


def array_response(
    angles_rad: FloatArray, elevations_rad: FloatArray | float, antennas: int
) -> ComplexArray:
    """a[n] = exp(jπn sin φ cos θ), (..., N)."""
    direction = np.sin(angles_rad) * np.cos(elevations_rad)
    return np.exp(1j * math.pi * np.arange(antennas) * direction[..., None])


def approximate_correlation(
    angles_rad: FloatArray, spread_deg: float, antennas: int
) -> ComplexArray:
    """C[a, b] = exp(jπ(a − b) sin φ − (σπ(a − b) cos φ)² / 2), (..., N, N), for a small σ."""
    phases, angles = math.pi * np.arange(antennas), angles_rad[..., None]
    decay = (math.radians(spread_deg) * phases * np.cos(angles)) ** 2 / 2
    return _toeplitz(np.exp(1j * phases * np.sin(angles) - decay))


def exact_correlation(
    angles_rad: FloatArray,
    elevations_rad: FloatArray,
    spread_deg: float,
    elevation_spread_deg: float,
    antennas: int,
) -> ComplexArray:
    """C[a, b] = E[exp(jπ(a − b) sin φ cos θ)], (..., N, N).

    Since 2 sin φ cos θ = sin(φ + θ) + sin(φ − θ), the Jacobi-Anger expansion makes the exponential
    Σ J_p(x) J_q(x) exp(j(p + q)φ + j(p − q)θ), with x = π(a − b) / 2. Each term has a closed mean.
    """
    widest = math.pi * (antennas - 1) / 2
    last_order = math.ceil(widest + 7 * widest ** (1 / 3) + 4)  # beyond it, J is below 1e-10
    sums, of_azimuth = _mean_harmonics(angles_rad, spread_deg, 2 * last_order)
    differences, of_elevation = _mean_harmonics(
        elevations_rad, elevation_spread_deg, 2 * last_order
    )
    of_elevation = np.ascontiguousarray(of_elevation.real)  # the sines cancel between p and q
    twice_p, twice_q = sums + differences[:, None], sums - differences[:, None]
    orders = np.arange(-2 * last_order, 2 * last_order + 1)
    by_distance = np.ones((angles_rad.size, antennas), complex)
    for distance in range(1, antennas):
        bessel = jv(orders, math.pi * distance / 2)
        terms = bessel[twice_p // 2 - orders[0]] * bessel[twice_q // 2 - orders[0]]
        by_distance[:, distance] = np.vecdot(
            of_elevation @ (terms * (twice_p % 2 == 0)), of_azimuth
        )
    return _toeplitz(by_distance.reshape(*angles_rad.shape, antennas))


def _mean_harmonics(
    angles_rad: FloatArray, spread_deg: float, last: int
) -> tuple[np.ndarray, ComplexArray]:
    """The orders n that count, and E[exp(jnφ)] around each angle, (angles, orders)."""
    spread = math.radians(spread_deg)
    if spread * last > LAST_DEVIATION:
        last = math.ceil(LAST_DEVIATION / spread)
    orders = np.arange(-last, last + 1)
    turns = np.exp(1j * angles_rad.reshape(-1, 1)).repeat(last, axis=1).cumprod(axis=1)
    harmonics = np.hstack([turns[:, ::-1].conj(), np.ones((len(turns), 1)), turns])
    return orders, harmonics * np.exp(-((orders * spread) ** 2) / 2)


def _toeplitz(by_distance: ComplexArray) -> ComplexArray:
    """The Hermitian matrices with these first columns."""
    index = np.arange(by_distance.shape[-1])
    both_ways = np.concatenate([by_distance[..., :0:-1].conj(), by_distance], axis=-1)
    return both_ways[..., index[:, None] - index + index[-1]]
