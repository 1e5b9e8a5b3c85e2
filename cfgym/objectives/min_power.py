"""The least power that meets every required rate."""

from cfgym.objectives.base import Drops, Objective
from cfgym.support.arrays import FloatArray


class MinPower(Objective):
    """The share of consumption saved, against all APs awake at full power with the same traffic.

    Devices get fixed packets, so traffic is counted at the required rates.
    """

    name = "min_power"
    unit = "(the share of power saved)"
    label = "Score (share of power saved)"
    counts_consumption = True
    counts_rates = False

    def value(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        full_w = self.consumption.at_full_power_w(
            drops.serving, drops.budget_w, drops.required_rate
        )
        return 1 - self.consumed_w(drops, power_w, rates) / full_w

    def consumed_w(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        return super().consumed_w(drops, power_w, drops.required_rate)
