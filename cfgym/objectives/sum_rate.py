"""The paper's objective."""

from cfgym.objectives.base import Drops, Objective
from cfgym.support.arrays import FloatArray


class SumRate(Objective):
    """The weighted sum rate, Σ w R."""

    name = "sum_rate"
    label = "Score (bit/s/Hz)"

    def value(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        return (drops.weights * rates).sum(axis=1)
