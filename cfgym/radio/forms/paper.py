"""The SINR of the paper's Theorems 1 to 3, in one form for its three precoders.

SINR_k = (Σ_m √(g_mk p_mk))² / (1 + Σ_m c_mk P_m),    P_m = Σ_k p_mk.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cfgym.radio.estimates import estimate_variance, interference_gain
from cfgym.radio.forms.base import Form, Parts
from cfgym.radio.settings import LargeScale, Radio
from cfgym.support.arrays import BoolArray, FloatArray, IntArray, Packed, kernel


@dataclass
class PaperForm(Form):
    """Every device has a pilot of its own, and all beams of an AP disturb a device alike."""

    description = "the paper's form of the SINR"

    interference: FloatArray  # c, (drops, aps, devices), in 1/W

    @classmethod
    def fits(cls, radio: Radio, shares_pilots: bool) -> bool:
        return not (radio.needs_antennas or shares_pilots)

    @classmethod
    def build(cls, radio: Radio, channel: LargeScale, serving: BoolArray) -> Self:
        nulled = radio.precoder.nulled(serving, channel.gain, radio.antennas)
        return cls(*_link_gains(channel.gain, serving, nulled, radio.packed))

    @classmethod
    def from_observed(cls, signal: FloatArray, interference: FloatArray, parts: Parts) -> Self:
        return cls(signal, interference)

    def sinr(self, power_w: FloatArray) -> FloatArray:
        return closed_form_sinr(self.signal, self.interference, power_w, None)

    def link_moments(
        self, drop: int, aps: IntArray, streams: IntArray, receivers: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        at = drop, aps, receivers[:, None]
        return np.sqrt(self.signal[at]) * (receivers[:, None] == streams), self.interference[at]

    def mean_interference(self) -> FloatArray:
        return self.interference


@kernel
def _link_gains(
    gain: FloatArray, serving: BoolArray, nulled: BoolArray, radio: Packed
) -> tuple[FloatArray, FloatArray]:
    """The gains g and c. A null costs an antenna, and leaves only the estimate's error."""
    pilot_energy, pilot_length, antennas, nulls_all_pilots, evm = radio
    drops, aps, devices = gain.shape
    signal, interference = np.empty(gain.shape), np.empty(gain.shape)
    for b in range(drops):
        for m in range(aps):
            nulls = 0
            for k in range(devices):
                nulls += nulled[b, m, k]
            array_gain = antennas - (pilot_length if nulls_all_pilots else nulls)
            for k in range(devices):
                beta, energy = gain[b, m, k], pilot_energy[k]
                signal[b, m, k] = serving[b, m, k] * array_gain * estimate_variance(beta, energy)
                interference[b, m, k] = interference_gain(beta, energy, nulled[b, m, k], evm)
    return signal, interference


@kernel
def closed_form_sinr(
    signal: FloatArray,
    interference: FloatArray,
    power_w: FloatArray,
    contamination: FloatArray | None,
) -> FloatArray:
    """The SINR, (drops, devices), with any pilot contamination added to its denominator."""
    drops, aps, devices = signal.shape
    amplitude, noise = np.empty((drops, devices)), np.empty((drops, devices))
    arriving = np.empty(aps * devices)
    for b in range(drops):
        signals, powers_w = signal[b].flat, power_w[b].flat
        for i in range(aps * devices):  # one long loop vectorises; one over ten devices does not
            arriving[i] = math.sqrt(signals[i] * powers_w[i])
        for k in range(devices):
            amplitude[b, k], noise[b, k] = 0.0, 1.0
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
