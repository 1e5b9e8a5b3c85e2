"""Bits per joule."""

import numpy as np

from cfgym.objectives.base import Drops, Objective
from cfgym.support.arrays import FloatArray, kernel


class EnergyEfficiency(Objective):
    """The weighted throughput B Σ w R over the power consumed, in Mbit/J."""

    name = "energy_efficiency"
    unit = "Mbit/J"
    label = "Score (Mbit/J)"
    counts_consumption = True

    def value(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        consumed_w = self.consumed_w(drops, power_w, rates)
        return _mbit_per_joule(drops.weights, rates, consumed_w, self.bandwidth_hz)


@kernel
def _mbit_per_joule(
    weights: FloatArray, rates: FloatArray, consumed_w: FloatArray, bandwidth_hz: float
) -> FloatArray:
    value = np.zeros(len(rates))
    for b in range(len(rates)):
        for k in range(rates.shape[1]):
            if rates[b, k] > 0:  # which takes power, so the consumption is not zero
                value[b] += bandwidth_hz / 1e6 * weights[b, k] * rates[b, k] / consumed_w[b]
    return value
