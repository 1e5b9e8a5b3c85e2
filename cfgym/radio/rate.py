"""The finite-blocklength rate, R = (1 − η)/ln 2 · (ln(1 + γ) − α√V(γ)), and its inverse."""

import math

import numpy as np
from scipy.special import ndtri

from cfgym.support.arrays import FloatArray, kernel, leaf


def backoff_factor(error_probability: FloatArray, payload_symbols: int) -> FloatArray:
    """α = Q⁻¹(ε) / √(L − τ). Zero gives the Shannon rate."""
    return -ndtri(error_probability) / math.sqrt(payload_symbols)


@leaf
def root_dispersion(sinr: float) -> float:
    """√V = √(1 − (1 + γ)⁻²)."""
    return math.sqrt(sinr * (sinr + 2)) / (1 + sinr)


@leaf
def nats(sinr: float, backoff: float) -> float:
    """The rate in nats per payload symbol, clipped at zero where the formula is negative."""
    return max(0.0, math.log1p(sinr) - backoff * root_dispersion(sinr))


@leaf
def nats_slopes(sinr: float, backoff: float) -> tuple[float, float]:
    """First and second derivative of the unclipped `nats` in ln γ, for γ > 0.

    The first is the paper's ρ − α·ρ̂, the slopes of its two logarithmic bounds.
    """
    rho = sinr / (1 + sinr)
    rho_hat = sinr / (root_dispersion(sinr) * (1 + sinr) * (1 + sinr) * (1 + sinr))
    second = rho * (1 - rho) - backoff * rho_hat * (1 / (sinr + 2) - 2 * rho)
    return rho - backoff * rho_hat, second


@kernel
def rate_from_sinr(sinr: FloatArray, backoff: FloatArray, payload_share: float) -> FloatArray:
    """Rates in bit/s/Hz. Both arrays are (drops, devices)."""
    rates = np.empty(sinr.shape)
    for b in range(len(sinr)):
        for k in range(sinr.shape[1]):
            rates[b, k] = payload_share / math.log(2) * nats(sinr[b, k], backoff[b, k])
    return rates


@kernel
def sinr_for_rate(rates: FloatArray, backoff: FloatArray, payload_share: float) -> FloatArray:
    """The lowest SINR that gives each rate. A rate of zero needs an SINR of zero."""
    sinr, wanted, alpha = np.empty(rates.shape), rates.flat, backoff.flat
    for i in range(rates.size):
        level = 0.0
        if wanted[i] > 0:
            goal = min(wanted[i] * math.log(2) / payload_share, 200.0)  # beyond any real SINR
            # ln(1 + γ) = goal + α√V(γ) is concave and increasing in ln(1 + γ) on the right, so
            # iterating from √V = 1 falls onto the root, at least halving the error each time.
            level, previous = goal + alpha[i], math.inf
            while level < previous:
                level, previous = goal + alpha[i] * root_dispersion(math.expm1(level)), level
        sinr.flat[i] = math.expm1(level)
    return sinr
