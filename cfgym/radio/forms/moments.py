"""The SINR of any local precoder, from the mean z and the variance d of each h_mkᴴ v_mt.

    SINR_k = (Σ_m z_mkk √p_mk)² / (1 + Σ_t Σ_m d_mkt p_mt + Σ_{t≠k} |Σ_m z_mkt √p_mt|²)

The last term is called crosstalk.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from cfgym.radio.antennas.moments import moments_of
from cfgym.radio.antennas.transmitters import Transmitters
from cfgym.radio.forms.base import Form, Parts
from cfgym.radio.forms.scale import HIGH, LOW, log_scale, pilot_scale
from cfgym.radio.settings import LargeScale, Radio
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray, kernel
from cfgym.support.checks import InputError

MAX_MOMENTS = 25_000_000
"""Entries of the moments, M K² for each drop, in memory at once. They take 600 MB."""

MAX_COVARIANCES, MAX_ANTENNAS = 5_000_000, 128
"""The first bounds the entries of one drop's covariances, M K N²."""

MEAN_SCALE = HIGH - LOW
"""A mean z is shown as sign(z) (1 + log of z²) / MEAN_SCALE, which lies in [−1, 1]."""


@dataclass
class Moments(Form):
    """Each beam reaches each device differently. Observations add d, z and the pilots."""

    description = "moments"
    default_settings: ClassVar = {"action_mode": "per_link"}  # factored ones miss the optimum

    mean: ComplexArray  # z, (drops, aps, devices, streams), in 1/√W; z_mkk is real and ≥ 0
    variance: FloatArray  # d, likewise, in 1/W
    serving: BoolArray  # which beams are sent, (drops, aps, streams)

    @classmethod
    def check_size(cls, radio: Radio, drops: int, aps: int, devices: int) -> None:
        check_moments_size(drops, aps, devices)
        check_covariances_size(radio, aps, devices)

    @classmethod
    def build(cls, radio: Radio, channel: LargeScale, serving: BoolArray) -> Self:
        cls.check_size(radio, *serving.shape)
        shape = *serving.shape, serving.shape[2]
        mean, variance = np.empty(shape, complex), np.empty(shape)
        for i in range(len(serving)):
            transmitters = Transmitters(radio, channel[i : i + 1], serving[i : i + 1])
            mean[i], variance[i], _ = moments_of(transmitters)
        return cls.of(mean, variance, serving)

    @classmethod
    def of(cls, mean: ComplexArray, variance: FloatArray, serving: BoolArray) -> Self:
        signal = np.diagonal(mean.real, axis1=2, axis2=3) ** 2 * serving
        return cls(np.ascontiguousarray(signal), mean, variance, serving)

    def with_links(self, radio: Radio, channel: LargeScale, serving: BoolArray) -> Self:
        if radio.precoder.depends_on_links:
            return self.build(radio, channel, serving)
        return self.of(self.mean, self.variance, serving)

    def sinr(self, power_w: FloatArray) -> FloatArray:
        return _sinr(self.mean, self.variance, power_w)

    def link_moments(
        self, drop: int, aps: IntArray, streams: IntArray, receivers: IntArray
    ) -> tuple[ComplexArray, FloatArray]:
        at = drop, aps, receivers[:, None], streams
        return self.mean[at], self.variance[at]

    def mean_interference(self) -> FloatArray:
        share = self.serving / np.maximum(self.serving.sum(axis=2, keepdims=True), 1)
        return (self.variance * share[:, :, None]).sum(axis=3)

    @classmethod
    def part_shapes(cls, aps: int, devices: int) -> dict[str, tuple[int, ...]]:
        of_beams = aps, devices, devices
        return {"variance": of_beams, "mean": of_beams, "pilot": (devices,)}

    def parts(self, budget_w: FloatArray, channel: LargeScale) -> Parts:
        """Only custom beams have an imaginary mean. It is shown as if it were variance."""
        budget_w, mean = budget_w[:, :, None, None], self.mean.real
        return {
            "variance": log_scale((self.variance + self.mean.imag**2) * budget_w),
            "mean": np.sign(mean) * (log_scale(mean**2 * budget_w) - LOW) / MEAN_SCALE,
            "pilot": pilot_scale(channel.pilots),
        }

    @classmethod
    def local_columns(cls, devices: int) -> tuple[str, ...]:
        of_beams = (f"{name}_{t}" for name in ("variance", "mean") for t in range(devices))
        return ("pilot", "gain", *of_beams)

    @classmethod
    def local_parts(cls, parts: Parts, served: BoolArray, gain: FloatArray) -> list[np.ndarray]:
        of_devices = np.stack([served * parts["pilot"], log_scale(gain)], axis=-1)
        return [of_devices, parts["variance"], parts["mean"]]


def check_covariances_size(radio: Radio, aps: int, devices: int) -> None:
    links, antennas = aps * devices, radio.antennas
    if antennas > (limit := min(MAX_ANTENNAS, int((MAX_COVARIANCES / links) ** 0.5))):
        raise InputError(
            f"With {links:,} links, fading can be simulated for at most {limit} antennas on "
            f"each AP, but antennas_per_ap={antennas}. Use fewer, or one of the paper's "
            "precoders."
        )


def check_moments_size(drops: int, aps: int, devices: int) -> None:
    entries = aps * devices**2
    if drops * entries > MAX_MOMENTS:
        at_once = f", and {drops:,} drops are needed at once" if drops > 1 else ""
        raise InputError(
            f"The moments of {aps:,} APs and {devices:,} devices have {entries:,} entries"
            f"{at_once}. That exceeds the size limit of {MAX_MOMENTS:,}. Use a smaller network, or "
            "one of the paper's precoders."
        )


@kernel
def _sinr(mean: ComplexArray, variance: FloatArray, power_w: FloatArray) -> FloatArray:
    drops, aps, devices = power_w.shape
    sinr, amplitude = np.empty((drops, devices)), np.empty((aps, devices))
    heard = np.empty(devices, np.complex128)
    for b in range(drops):
        for m in range(aps):
            for t in range(devices):
                amplitude[m, t] = math.sqrt(power_w[b, m, t])
        for k in range(devices):
            heard[:], noise = 0, 1.0
            for m in range(aps):
                for t in range(devices):
                    noise += variance[b, m, k, t] * power_w[b, m, t]
                    heard[t] += mean[b, m, k, t] * amplitude[m, t]
            for t in range(devices):
                noise += (t != k) * (heard[t].real ** 2 + heard[t].imag ** 2)
            sinr[b, k] = heard[k].real ** 2 / noise
    return sinr
