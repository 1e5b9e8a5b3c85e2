"""A packet's error probability in one fade: the RCUs bound, by its saddlepoint approximation.

It follows Östman, Lancho, Durisi and Sanguinetti, for Gaussian codewords and a decoder that takes
the nearest codeword under the channel that it assumes. Powers are relative to the noise.
"""

import math
from typing import NamedTuple

from cfgym.support.arrays import leaf


class Fade(NamedTuple):
    """One fade, where g is the device's precoded channel and ĝ is what its decoder assumes."""

    assumed: float  # |ĝ|²
    received: float  # |g|² + σ²
    mismatch: float  # |g − ĝ|² + σ²
    noise: float  # σ²: one plus the others' received power


@leaf
def received_fade(real: float, imaginary: float, mean: float, noise: float, is_known: bool) -> Fade:
    """The fade with g = real + j imaginary, for a decoder that knows g or only its mean."""
    power = real * real + imaginary * imaginary
    if is_known:
        return Fade(power, power + noise, noise, noise)
    offset = (real - mean) ** 2 + imaginary * imaginary
    return Fade(mean**2, power + noise, offset + noise, noise)


@leaf
def optimal_u(fade: Fade) -> float:
    """The u = 1 + s|ĝ|² of the s > 0 with the most mean information; at most 1 if there is none."""
    assumed, received, mismatch, _ = fade
    return (assumed + math.sqrt(assumed * assumed + 4 * received * mismatch)) / (2 * mismatch)


@leaf
def information(fade: Fade) -> float:
    """The mean information in nats per channel use.

    Where there is none the value keeps falling below zero, so that bad fades can still be ranked.
    """
    u = optimal_u(fade)
    if u <= 1:
        return u - 1
    return math.log(u) + (u - 1) / fade.assumed * (fade.received / u - fade.mismatch)


@leaf
def fade_error(fade: Fade, nats: float, uses: int) -> float:
    """The error probability at a rate of `nats` in each of `uses` channel uses."""
    u = optimal_u(fade)
    if u <= 1 + 1e-12:
        return 1.0
    return rcus_error(fade, (u - 1) / fade.assumed, nats, uses)


@leaf
def rcus_error(fade: Fade, s: float, nats: float, uses: int) -> float:
    """The bound for a given s. Its cumulant function is κ(ζ) = −ζ ln u − ln(1 + Bζ − Aζ²)."""
    u = 1 + s * fade.assumed
    linear = s * (fade.received / u - fade.mismatch)  # B
    square = s * s * fade.noise * fade.assumed / u  # A
    excess = nats - math.log(u)
    root = math.sqrt(4 * square**2 + excess**2 * (linear**2 + 4 * square))
    zeta = min(2 * (linear - excess) / (2 * square + excess * linear + root), 1.0)

    polynomial = 1 + linear * zeta - square * zeta**2
    slope = (linear - 2 * square * zeta) / polynomial
    spread = math.sqrt(uses * (2 * square / polynomial + slope**2))  # √(n κ″)
    exponent = uses * (zeta * excess - math.log(polynomial))  # n (κ + ζR)
    if zeta < 0:
        terms = _tilted_tail(exponent, -zeta * spread) - _tilted_tail(exponent, (1 - zeta) * spread)
        return 1 - terms
    if zeta < 1:
        return _tilted_tail(exponent, zeta * spread) + _tilted_tail(exponent, (1 - zeta) * spread)
    below_critical = uses * (slope - excess) / spread
    union = math.exp(exponent) * 0.5 * math.erfc(-below_critical / math.sqrt(2))
    return union + _tilted_tail(exponent - below_critical**2 / 2, spread + below_critical)


@leaf
def _tilted_tail(exponent: float, x: float) -> float:
    """exp(exponent + x² / 2) Q(x), for x ≥ 0, where the factors alone would overflow."""
    if x < 25:
        return math.exp(exponent + x * x / 2) * 0.5 * math.erfc(x / math.sqrt(2))
    series = 1 - x**-2 + 3 * x**-4 - 15 * x**-6
    return math.exp(exponent) * series / (x * math.sqrt(2 * math.pi))
