"""The SINR of central beams. Each device has one power p_k, of which AP m sends the share s_mk.

SINR_k = a_k² p_k / (1 + Σ_t b_kt p_t),    under Σ_k s_mk p_k ≤ budget_m
"""

from dataclasses import dataclass
from typing import ClassVar, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from cfgym.radio.antennas.central import central_moments
from cfgym.radio.forms.base import Form, Parts
from cfgym.radio.forms.moments import MAX_MOMENTS, check_covariances_size
from cfgym.radio.forms.scale import log_scale
from cfgym.radio.settings import LargeScale, Radio
from cfgym.support.arrays import BoolArray, FloatArray, IntArray, kernel
from cfgym.support.checks import InputError
from cfgym.support.inputs import as_floats, sent_power

SHAPE_TOLERANCE = 1e-4
"""A link's power may differ from its share by this part of the beam's power, for rounding."""


@dataclass
class Streams(Form):
    """An interference channel. Its `signal` is a² s, and observations add b, s and the SNRs."""

    description = "central beams"
    action_modes = ("per_device",)
    default_settings: ClassVar = {"action_mode": "per_device"}

    own: FloatArray  # a², (drops, devices), in 1/W
    interference: FloatArray  # b, (drops, devices, streams), in 1/W
    shares: FloatArray  # s, (drops, aps, streams); a beam's sum to one, or zero if it has no AP
    beam_power: FloatArray  # what a user's shares summed to, (drops, streams)

    @classmethod
    def check_size(cls, radio: Radio, drops: int, aps: int, devices: int) -> None:
        check_covariances_size(radio, aps, devices)
        if drops > (limit := MAX_MOMENTS // devices**2):
            raise InputError(
                f"With central beams for {devices:,} devices, {drops:,} drops exceed the size "
                f"limit of {limit:,} in memory at once. Use fewer."
            )

    @classmethod
    def build(cls, radio: Radio, channel: LargeScale, serving: BoolArray) -> Self:
        cls.check_size(radio, *serving.shape)
        drops = (slice(i, i + 1) for i in range(len(serving)))
        moments = [central_moments(radio, channel[drop], serving[drop]) for drop in drops]
        mean, interference, shares, _ = map(np.array, zip(*moments, strict=True))
        return cls.of(mean, interference, shares)

    @classmethod
    def of(cls, mean: FloatArray, interference: FloatArray, shares: FloatArray) -> Self:
        """The form for a, b and s. Beams need not have unit power."""
        total = shares.sum(axis=1)
        unit = np.where(total > 0, total, np.inf)
        own, shares = mean**2 / unit, np.ascontiguousarray(shares / unit[:, None])
        interference = np.ascontiguousarray(interference / unit[:, None])
        return cls(own[:, None] * shares, own, interference, shares, np.where(total > 0, total, 1))

    def of_devices(self, device_w: FloatArray) -> FloatArray:
        """The powers on the links, given that of each beam, (drops, devices)."""
        return self.shares * device_w[:, None]

    def loads(self, device_w: FloatArray, budget_w: FloatArray) -> FloatArray:
        """The share of each AP's budget that the beams take, (drops, aps)."""
        return (self.shares @ device_w[:, :, None])[:, :, 0] / budget_w

    def at_full_power(self, ratios: FloatArray, budget_w: FloatArray) -> FloatArray:
        """The beams' powers in these ratios at which the busiest AP sends its whole budget."""
        busiest = self.loads(ratios, budget_w).max(axis=1, keepdims=True)
        return ratios / np.where(busiest > 0, busiest, 1)

    def equal_w(self, budget_w: FloatArray) -> FloatArray:
        """The highest power that all beams can have, (drops, devices)."""
        return self.at_full_power(np.ones_like(self.own), budget_w)

    def sent_within(self, device_w: FloatArray, budget_w: FloatArray) -> FloatArray:
        """The powers on the links, after each beam is divided by its APs' largest overload."""
        overloads = self.loads(device_w, budget_w)[:, :, None] * (self.shares > 0)
        return self.of_devices(device_w / overloads.max(axis=1, initial=1))

    def sent_power(self, power_w: ArrayLike, serving: BoolArray) -> FloatArray:
        given = as_floats("power_w", power_w)
        if given.ndim == 1 and given.shape == self.own.shape[1:]:
            return self.of_devices(sent_power(given, serving[0].any(axis=0)) * self.beam_power)[0]
        if given.shape != serving.shape[1:]:
            raise InputError(
                f"power_w has shape {given.shape}: give {self.own.shape[1:]} for the devices, or "
                f"{serving.shape[1:]} for the links."
            )
        given = sent_power(given, serving[0])
        device_w = given.sum(axis=0)
        (sent_w,) = self.of_devices(device_w[None])
        if (is_off := np.abs(given - sent_w) > SHAPE_TOLERANCE * device_w).any():
            m, k = np.argwhere(is_off)[0].tolist()
            raise InputError(
                f"power_w[{m}, {k}] is {given[m, k]:.3g}, but a central beam of that total power "
                f"sends {sent_w[m, k]:.3g} W there. Give one power for each device, or "
                "problem.beam_shares times those."
            )
        return sent_w

    def powers(self, share: FloatArray, budget_w: FloatArray) -> FloatArray:
        return self.adapted(share * budget_w[:, :, None], budget_w)

    def adapted(self, power_w: FloatArray, budget_w: FloatArray) -> FloatArray:
        """Each beam keeps its power if that fits, and has the shares of these channels."""
        return self.sent_within(power_w.sum(axis=1), budget_w)

    within_budgets = adapted

    def sinr(self, power_w: FloatArray) -> FloatArray:
        return _sinr(self.own, self.interference, power_w)

    def link_moments(
        self, drop: int, aps: IntArray, streams: IntArray, receivers: IntArray
    ) -> NoReturn:
        raise InputError(
            "Central beams have no moments for single links. Use problem.streams, or a local "
            "precoder such as mmse."
        )

    def mean_interference(self) -> FloatArray:
        """This c gives the true interference when all beams have the same power."""
        total = self.shares.sum(axis=2, keepdims=True)
        return self.shares / np.where(total > 0, total, 1) @ self.interference.mT

    @classmethod
    def part_shapes(cls, aps: int, devices: int) -> dict[str, tuple[int, ...]]:
        return {"snr": (devices,), "coupling": (devices, devices), "load": (aps, devices)}

    def parts(self, budget_w: FloatArray, channel: LargeScale) -> Parts:
        """a² p, b p and s p / budget, where p is `equal_w`."""
        equal_w = self.equal_w(budget_w)
        return {
            "snr": log_scale(self.own * equal_w),
            "coupling": log_scale(self.interference * equal_w[:, None]),
            "load": log_scale(self.of_devices(equal_w) / budget_w[:, :, None]),
        }


@kernel
def _sinr(own: FloatArray, interference: FloatArray, power_w: FloatArray) -> FloatArray:
    drops, aps, devices = power_w.shape
    sinr, device_w = np.empty((drops, devices)), np.zeros((drops, devices))
    for b in range(drops):
        for m in range(aps):
            for t in range(devices):
                device_w[b, t] += power_w[b, m, t]
        for k in range(devices):
            noise = 1.0
            for t in range(devices):
                noise += interference[b, k, t] * device_w[b, t]
            sinr[b, k] = own[b, k] * device_w[b, k] / noise
    return sinr
