"""Channel estimates and the closed-form SINR, in one form for all three precoders:

    SINR_k = (Σ_m √(g_mk p_mk))² / (1 + Σ_m c_mk P_m),    P_m = Σ_k p_mk.

Pilots are orthogonal, so there is no pilot contamination.
"""

import math

import numpy as np

from cfgym.arrays import BoolArray, FloatArray, kernel

MRT, FZF, LZF = range(3)


@kernel
def error_variance(gain: FloatArray, pilot_energy: FloatArray) -> FloatArray:
    """Variance of the MMSE estimate's error, β − λ, in a form that does not cancel."""
    return gain / (1 + pilot_energy * gain)


@kernel
def estimate_variance(gain: FloatArray, pilot_energy: FloatArray) -> FloatArray:
    """Variance of the MMSE channel estimate, λ = Eβ² / (Eβ + 1).

    Args:
        gain: Large-scale gain β over noise power, in 1/W.
        pilot_energy: Pilot length times pilot power, E, in W.
    """
    return pilot_energy * gain * error_variance(gain, pilot_energy)


@kernel
def link_gains(
    gain: FloatArray, serving: BoolArray, pilot_energy: FloatArray, antennas: int, precoder: int
) -> tuple[FloatArray, FloatArray]:
    """Signal gain g and interference gain c, each (drops, aps, devices), in 1/W.

    Each device that an AP nulls costs it one antenna of array gain, and then hears that AP only
    through the estimate's error. MRT nulls none, FZF all, and LZF those that the AP serves.
    """
    drops, aps, devices = gain.shape
    signal, interference = np.empty_like(gain), np.empty_like(gain)
    for b in range(drops):
        for m in range(aps):
            nulls = devices if precoder == FZF else 0
            if precoder == LZF:
                for k in range(devices):
                    nulls += serving[b, m, k]
            for k in range(devices):
                beta, served = gain[b, m, k], serving[b, m, k]
                nulled = (precoder == FZF) | ((precoder == LZF) & served)
                error = error_variance(beta, pilot_energy[k])
                estimate = estimate_variance(beta, pilot_energy[k])
                signal[b, m, k] = served * (antennas - nulls) * estimate
                interference[b, m, k] = nulled * error + (1 - nulled) * beta
    return signal, interference


@kernel
def closed_form_sinr(
    signal: FloatArray, interference: FloatArray, power_w: FloatArray
) -> FloatArray:
    """The SINR of the paper's Theorems 1 to 3, (drops, devices)."""
    drops, aps, devices = signal.shape
    amplitude, noise = np.zeros((drops, devices)), np.ones((drops, devices))
    for b in range(drops):
        for m in range(aps):
            total_w = 0.0
            for k in range(devices):
                total_w += power_w[b, m, k]
            for k in range(devices):
                amplitude[b, k] += math.sqrt(signal[b, m, k] * power_w[b, m, k])
                noise[b, k] += interference[b, m, k] * total_w
    return amplitude**2 / noise
