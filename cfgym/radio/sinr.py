"""Channel estimates and the closed-form SINR, in one form for every precoder.

    SINR_k = (Σ_m √(g_mk p_mk))² / (1 + Σ_m c_mk P_m),    P_m = Σ_k p_mk.

Shared pilots add a term to the denominator; see `cfgym.radio.pilots`.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from cfgym.support.arrays import BoolArray, FloatArray, Packed, inner, kernel

Values = TypeVar("Values", float, FloatArray)


class Radio(NamedTuple):
    """The settings from which kernels compute the gains of links."""

    pilot_energy: FloatArray  # pilot length times pilot power, (devices,), in W
    pilot_length: int
    antennas: int
    nulls_all_pilots: bool  # as in `Precoder`
    evm: float


@inner
def error_variance(gain: Values, pilot_energy: Values) -> Values:
    """Variance of the MMSE estimate's error, β − λ, in a form that does not cancel."""
    return gain / (1 + pilot_energy * gain)


@inner
def estimate_variance(gain: Values, pilot_energy: Values) -> Values:
    """Variance of the MMSE channel estimate, λ = Eβ² / (Eβ + 1).

    Args:
        gain: Large-scale gain β over noise power, in 1/W.
        pilot_energy: Pilot length times pilot power, E, in W.
    """
    return pilot_energy * gain * error_variance(gain, pilot_energy)


@inner
def interference_gain(gain: Values, pilot_energy: Values, nulled: bool, evm: float) -> Values:
    """The gain c, in 1/W: β − λ for a nulled device and β otherwise, plus distortion evm² β."""
    leak = nulled * error_variance(gain, pilot_energy) + (1 - nulled) * gain
    return leak + evm * evm * gain


@kernel
def link_gains(
    gain: FloatArray, serving: BoolArray, nulled: BoolArray, packed: Packed
) -> tuple[FloatArray, FloatArray]:
    """Signal gain g and interference gain c, each (drops, aps, devices), in 1/W.

    Each device that an AP nulls costs it one antenna of array gain, and then hears that AP only
    through the estimate's error.
    """
    radio = Radio(*packed)
    drops, aps, devices = gain.shape
    signal, interference = np.empty_like(gain), np.empty_like(gain)
    for b in range(drops):
        for m in range(aps):
            nulls = 0
            for k in range(devices):
                nulls += nulled[b, m, k]
            array_gain = radio.antennas - (radio.pilot_length if radio.nulls_all_pilots else nulls)
            for k in range(devices):
                beta, energy = gain[b, m, k], radio.pilot_energy[k]
                signal[b, m, k] = serving[b, m, k] * array_gain * estimate_variance(beta, energy)
                interference[b, m, k] = interference_gain(beta, energy, nulled[b, m, k], radio.evm)
    return signal, interference


@inner
def closed_form_sinr(
    signal: FloatArray,
    interference: FloatArray,
    power_w: FloatArray,
    contamination: FloatArray | None,
) -> FloatArray:
    """The SINR of the paper's Theorems 1 to 3, (drops, devices), with any pilot contamination."""
    drops, aps, devices = signal.shape
    amplitude, noise = np.zeros((drops, devices)), np.ones((drops, devices))
    arriving = np.empty(aps * devices)
    for b in range(drops):
        signals, powers_w = signal[b].ravel(), power_w[b].ravel()
        for i in range(aps * devices):  # one long loop vectorises; one over ten devices does not
            arriving[i] = math.sqrt(signals[i] * powers_w[i])
        for m in range(aps):
            total_w = 0.0
            for k in range(devices):
                total_w += power_w[b, m, k]
            for k in range(devices):
                amplitude[b, k] += arriving[m * devices + k]
                noise[b, k] += interference[b, m, k] * total_w
        for k in range(devices):
            if contamination is not None:
                noise[b, k] += contamination[b, k]
            amplitude[b, k] *= amplitude[b, k] / noise[b, k]
    return amplitude
