"""What the compiled solvers maximise: a utility of the SINRs, less a price on each AP's power.

`objectives.py` turns every objective into such a goal.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cfgym.batch import Batch
from cfgym.radio.rate import nats, nats_slopes
from cfgym.support.arrays import FloatArray, leaf

RATE = 0
"""The utility Σ w R, with R in nats per payload symbol."""

LOG_RATE = 1
"""The utility Σ w ln R. Every device with a weight must require a positive rate."""

MARGIN = 2
"""The utility min ln(SINR / required SINR), which may be negative. All weights must be zero."""

RATIO = 3
"""Σ w R over the power consumed, by Dinkelbach's method.

Each step is one for `RATE` less ratio × consumption, after which the ratio is updated.
"""

HEADROOM = 1e-7
"""The solvers aim this far above each requirement in ln SINR, with the same tolerance."""

TINY = 1e-40
"""A gain below this counts as none. Unknowns stay above it, so that nothing divides by zero."""

MIN_PRICED_SINR = 0.3
"""In sweeps, a device that has no rate yet is priced as if it had this SINR, to get a chance."""


class Goal(NamedTuple):
    """What to maximise under a batch's requirements and budgets. Arrays count its drops first."""

    utility: int
    cost_per_w: FloatArray  # of the power sent; zero if it is free
    idle_w: FloatArray  # for `RATIO`: what is consumed without sending
    per_nat_w: FloatArray  # and for each device's rate


def goal_for(batch: Batch, utility: int, cost_per_w: FloatArray | None = None) -> Goal:
    """A goal in which nothing has a cost, except perhaps the power sent."""
    goal = _free_goal(utility, batch.weights.shape)
    return goal if cost_per_w is None else Goal(utility, cost_per_w, goal.idle_w, goal.per_nat_w)


@lru_cache(maxsize=8)
def _free_goal(utility: int, shape: tuple[int, int]) -> Goal:
    return Goal(utility, np.zeros(shape[0]), np.zeros(shape[0]), np.zeros(shape))


class Ratio(NamedTuple):
    """The terms of `RATIO` for one drop's devices and APs."""

    weights: FloatArray
    per_nat_w: FloatArray
    per_budget_w: FloatArray  # what sending an AP's whole budget consumes
    idle_w: float


@leaf
def ratio_at(terms: Ratio, sinr: FloatArray, backoff: FloatArray, sending_w: float) -> float:
    """Σ w R over the power consumed, of which the amplifiers take `sending_w`."""
    earned, consumed_w = 0.0, terms.idle_w + sending_w + 1e-100
    for k in range(len(sinr)):
        rate = nats(sinr[k], backoff[k])
        earned += terms.weights[k] * rate
        consumed_w += terms.per_nat_w[k] * rate
    return earned / consumed_w


@leaf
def set_prices(terms: Ratio, ratio: float, weights: FloatArray, power_price: FloatArray) -> None:
    """Write the weights and power prices of Σ w R − ratio × consumption.

    A device whose traffic costs more than it earns should get just its requirement, which a weight
    of zero also gives it.
    """
    for k in range(len(weights)):
        weights[k] = max(terms.weights[k] - ratio * terms.per_nat_w[k], 0.0)
    for m in range(len(power_price)):
        power_price[m] = ratio * terms.per_budget_w[m]


@leaf
def device_utility(
    kind: int, sinr: float, backoff: float, required_sinr: float
) -> tuple[float, float, float]:
    """One device's utility before its weight, with the first two derivatives in ln SINR."""
    if kind == LOG_RATE and required_sinr > 0:
        # Iterates may miss the requirement and have no rate, so there a parabola continues it.
        nearest = max(sinr, required_sinr)
        rate, (first, second) = nats(nearest, backoff), nats_slopes(nearest, backoff)
        slope, curvature = first / rate, (second - first * first / rate) / rate
        gap = math.log(sinr / nearest)
        value = math.log(rate) + gap * (slope + gap * curvature / 2)
        return value, slope + gap * curvature, curvature
    rate = nats(sinr, backoff)
    first, second = nats_slopes(sinr, backoff) if rate > 0 else (0.0, 0.0)
    return rate, first, second


@leaf
def sweep_slope(kind: int, sinr: float, backoff: float, required_sinr: float) -> float:
    """The slope of a device's utility in ln SINR, as sweeps price it. `sinr` has their floor."""
    if kind == LOG_RATE:
        return device_utility(kind, max(sinr, 1.2 * required_sinr), backoff, required_sinr)[1]
    return nats_slopes(sinr, backoff)[0]
