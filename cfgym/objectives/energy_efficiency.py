"""Bits per joule."""

from cfgym.objectives.base import Drops, Objective
from cfgym.support.arrays import FloatArray


class EnergyEfficiency(Objective):
    """The weighted throughput B Σ w R over the power consumed, in Mbit/J."""

    name = "energy_efficiency"
    unit = "Mbit/J"
    label = "Score (Mbit/J)"
    counts_consumption = True

    def value(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        consumed_w = self.consumed_w(drops, power_w, rates) + 1e-30  # zero only without any rate
        return drops.xp.linalg.vecdot(drops.weights, rates) * (self.bandwidth_hz / 1e6) / consumed_w
