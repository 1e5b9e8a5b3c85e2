"""Proportional fairness."""

from cfgym.objectives.base import Drops, Objective
from cfgym.support.arrays import FloatArray


class ProportionalFair(Objective):
    """The weighted geometric mean of the rates, exp(Σ w ln R / Σ w).

    A device without weight does not count. If none has any, the value is zero.
    """

    name = "proportional_fair"
    label = "Score (geometric mean, bit/s/Hz)"

    def value(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        total = drops.weights.sum(axis=1, keepdims=True)
        exponents = drops.weights / drops.xp.where(total > 0, total, 1)
        return (rates**exponents).prod(axis=1) * (total[:, 0] > 0)

    def marginal_value(self, drops: Drops, rates: FloatArray) -> FloatArray:
        return drops.weights / rates.clip(0.1)
