"""Max-min fairness."""

from cfgym.objectives.base import Drops, Objective
from cfgym.support.arrays import FloatArray


class MaxMin(Objective):
    """The lowest rate of any device, whatever the weights."""

    name = "max_min"
    label = "Score (lowest rate, bit/s/Hz)"

    def value(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        return drops.xp.amin(rates, 1)

    def marginal_value(self, drops: Drops, rates: FloatArray) -> FloatArray:
        return 4.0**-rates  # that of a smooth minimum
