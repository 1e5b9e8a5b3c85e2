"""The power that the APs consume, in the model of Ngo et al. docs/objectives.md gives its source.

An AP that serves nobody sleeps. One that is awake consumes

    P_m / efficiency + N · (antenna power) + (fronthaul power) + (traffic power) · B Σ_k R_k,

with the sum over the devices that it serves. Devices, pilots and the central unit are not counted.
"""

from dataclasses import dataclass

import numpy as np

from cfgym.support.arrays import BoolArray, FloatArray, IntArray, kernel


@dataclass(frozen=True)
class Consumption:
    """The constants of one AP's consumption.

    Attributes:
        awake_w: For its antennas and its fronthaul, whatever it sends.
        traffic_w: For each bit/s/Hz of each device that it serves.
    """

    amplifier_efficiency: float
    awake_w: float
    asleep_w: float
    traffic_w: float

    def total_w(self, serving: BoolArray, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        """What all APs together consume, (drops,)."""
        return self._total_w(serving, power_w, rates, self.asleep_w)

    def at_full_power_w(
        self, serving: BoolArray, budget_w: FloatArray, rates: FloatArray
    ) -> FloatArray:
        """What all APs would consume if each were awake and sent its whole budget, (drops,)."""
        return self._total_w(serving, budget_w[:, :, None], rates, self.awake_w)

    def _total_w(
        self, serving: BoolArray, power_w: FloatArray, rates: FloatArray, asleep_w: float
    ) -> FloatArray:
        constants = self.amplifier_efficiency, self.awake_w, asleep_w, self.traffic_w
        return _total_w(serving, power_w, rates, *constants)

    def of_links(self, serving: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The terms that the links fix.

        Returns:
            What all APs consume if they send nothing, (drops,); and what one bit/s/Hz for each
            device adds, (drops, devices).
        """
        return _of_links(serving, self.awake_w, self.asleep_w, self.traffic_w)


def is_awake(serving: BoolArray) -> BoolArray:
    """Whether each AP serves anyone. An AP with a link is awake even if it sends nothing."""
    return np.logical_or.reduce(serving, axis=-1)


@kernel
def count_awake(serving: BoolArray) -> IntArray:
    """How many APs are awake in each drop."""
    return (serving.sum(axis=2) > 0).sum(axis=1)


@kernel
def _of_links(
    serving: BoolArray, awake_w: float, asleep_w: float, traffic_w: float
) -> tuple[FloatArray, FloatArray]:
    drops, aps, devices = serving.shape
    idle_w, per_rate_w = np.zeros(drops), np.zeros((drops, devices))
    for b in range(drops):
        for m in range(aps):
            awake = False
            for k in range(devices):
                per_rate_w[b, k] += traffic_w * serving[b, m, k]
                awake |= serving[b, m, k]
            idle_w[b] += awake_w if awake else asleep_w
    return idle_w, per_rate_w


@kernel
def _total_w(
    serving: BoolArray,
    power_w: FloatArray,
    rates: FloatArray,
    amplifier_efficiency: float,
    awake_w: float,
    asleep_w: float,
    traffic_w: float,
) -> FloatArray:
    total_w, per_rate_w = _of_links(serving, awake_w, asleep_w, traffic_w)
    for b in range(len(total_w)):
        for sent_w in power_w[b].flat:
            total_w[b] += sent_w / amplifier_efficiency
        for k in range(rates.shape[1]):
            total_w[b] += per_rate_w[b, k] * rates[b, k]
    return total_w
