"""The paper's SINR with pilot contamination: a device also hears the streams on its pilot.

The denominator gains Σ_t (Σ_m √(G_m λ_mk p_mt))², over the other devices t on k's pilot.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from cfgym.radio.estimates import estimate_variance, interference_gain
from cfgym.radio.forms.base import Form, Parts
from cfgym.radio.forms.paper import PaperForm, closed_form_sinr
from cfgym.radio.forms.scale import from_log_scale, log_scale, pilot_scale
from cfgym.radio.pilots import effective_pilot_energy
from cfgym.radio.settings import LargeScale, Radio
from cfgym.support.arrays import BoolArray, FloatArray, IntArray, Packed, kernel, read_only


@dataclass
class SharedPilots(Form):
    """Several devices may send the same pilot. Observations add `coherent` and the pilots."""

    description = "shared pilots"

    interference: FloatArray  # c, (drops, aps, devices), in 1/W
    coherent: FloatArray  # G λ on every link, served or not
    pilots: IntArray  # (drops, devices)

    _read_only = ("pilots",)

    @classmethod
    def fits(cls, radio: Radio, shares_pilots: bool) -> bool:
        return shares_pilots and not radio.needs_antennas

    @classmethod
    def build(cls, radio: Radio, channel: LargeScale, serving: BoolArray) -> Self:
        gain, pilots = channel.gain, channel.pilots
        nulled = radio.precoder.nulled(serving, gain, radio.antennas)
        coherent, interference = _link_gains(gain, pilots, nulled, radio.packed)
        return cls(coherent * serving, interference, coherent, pilots)

    @classmethod
    def holding(cls, other: Form) -> Self:
        if not isinstance(other, PaperForm):
            return super().holding(other)
        drops, _, devices = other.signal.shape
        own_pilots = read_only(np.tile(np.arange(devices), (drops, 1)))
        return cls(other.signal, other.interference, other.signal, own_pilots)

    @classmethod
    def from_observed(cls, signal: FloatArray, interference: FloatArray, parts: Parts) -> Self:
        pilots = np.unique(parts["pilot"], return_inverse=True)[1].reshape(len(signal), -1)
        return cls(signal, interference, from_log_scale(parts["coherent"]), read_only(pilots))

    def sinr(self, power_w: FloatArray) -> FloatArray:
        heard = _contamination(self.coherent, self.pilots, power_w)
        return closed_form_sinr(self.signal, self.interference, power_w, heard)

    def link_moments(
        self, drop: int, aps: IntArray, streams: IntArray, receivers: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        at = drop, aps, receivers[:, None]
        same_pilot = self.pilots[drop, receivers, None] == self.pilots[drop, streams]
        return np.sqrt(self.coherent[at]) * same_pilot, self.interference[at]

    def mean_interference(self) -> FloatArray:
        return self.interference

    def relaxed(self) -> PaperForm:
        """The form without the contamination."""
        return PaperForm(self.signal, self.interference)

    @classmethod
    def part_shapes(cls, aps: int, devices: int) -> dict[str, tuple[int, ...]]:
        return {"coherent": (aps, devices), "pilot": (devices,)}

    def parts(self, budget_w: FloatArray, channel: LargeScale) -> Parts:
        coherent = log_scale(self.coherent * budget_w[:, :, None])
        return {"coherent": coherent, "pilot": pilot_scale(channel.pilots)}

    @classmethod
    def local_columns(cls, devices: int) -> tuple[str, ...]:
        return ("pilot",)

    @classmethod
    def local_parts(cls, parts: Parts, served: BoolArray, gain: FloatArray) -> list[np.ndarray]:
        return [(served * parts["pilot"])[..., None]]


@kernel
def _link_gains(
    gain: FloatArray, pilots: IntArray, nulled: BoolArray, radio: Packed
) -> tuple[FloatArray, FloatArray]:
    """The gains G λ and c. An AP nulls pilots, and its G is its antennas less those pilots."""
    pilot_energy, pilot_length, antennas, nulls_all_pilots, evm = radio
    drops, aps, devices = gain.shape
    energy = effective_pilot_energy(gain, pilots, pilot_energy)
    coherent, interference = np.empty_like(gain), np.empty_like(gain)
    pilot_is_nulled = np.empty(pilot_length, np.bool_)
    for b in range(drops):
        for m in range(aps):
            pilot_is_nulled[:] = nulls_all_pilots
            for k in range(devices):
                pilot_is_nulled[pilots[b, k]] |= nulled[b, m, k]
            array_gain = antennas - pilot_is_nulled.sum()
            for k in range(devices):
                beta, effective = gain[b, m, k], energy[b, m, k]
                is_nulled = pilot_is_nulled[pilots[b, k]]
                coherent[b, m, k] = array_gain * estimate_variance(beta, effective)
                interference[b, m, k] = interference_gain(beta, effective, is_nulled, evm)
    return coherent, interference


@kernel
def _contamination(coherent: FloatArray, pilots: IntArray, power_w: FloatArray) -> FloatArray:
    drops, aps, devices = coherent.shape
    heard = np.zeros((drops, devices))
    for b in range(drops):
        for k in range(devices):
            for t in range(devices):
                if t != k and pilots[b, t] == pilots[b, k]:
                    amplitude = 0.0
                    for m in range(aps):
                        amplitude += math.sqrt(coherent[b, m, k] * power_w[b, m, t])
                    heard[b, k] += amplitude * amplitude
    return heard
