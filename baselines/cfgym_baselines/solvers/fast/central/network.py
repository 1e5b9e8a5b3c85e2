"""Central beams in one unknown for each device: x, its power over the most that it could have.

Budgets and requirements are linear in x. With G = diag(required SINR / own), the requirements are
(I − G B) x ≥ G 1. If any x meets them, the one with equality is below every other in each entry.
"""

from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.utility import TINY, Goal, Ratio
from cfgym_baselines.solvers.fast.vectors import add_scaled, dot


class StreamArrays(NamedTuple):
    """A batch with central beams, as the kernels read it. The first axis counts drops."""

    own: FloatArray
    interference: FloatArray
    shares: FloatArray
    weights: FloatArray
    backoff: FloatArray
    required_sinr: FloatArray
    budget_w: FloatArray


class Beams(NamedTuple):
    """One problem, cut down to the devices that want power and can get it."""

    devices: IntArray  # their indices in the whole problem
    most_w: FloatArray  # the power at x = 1
    own: FloatArray  # a² times that
    interference: FloatArray  # b times that, (devices, streams)
    load: FloatArray  # the share of each budget at x = 1, (aps, devices)
    backoff: FloatArray
    required_sinr: FloatArray
    utility: int  # a kind from `utility.py`
    ratio: Ratio  # the weights, with a largest of one; and the cost of each x


@inner
def beams_of(batch: StreamArrays, goal: Goal, drop: int) -> Beams:
    _, aps, size = batch.shares.shape
    wanted, count, top_weight = np.empty(size, np.int64), 0, TINY
    for k in range(size):
        has_demand = batch.weights[drop, k] > 0 or batch.required_sinr[drop, k] > 0
        if has_demand and batch.own[drop, k] > TINY:
            wanted[count], count = k, count + 1
            top_weight = max(top_weight, batch.weights[drop, k])
    rows = np.empty((7, count))
    most_w, own, backoff, required_sinr = rows[0], rows[1], rows[2], rows[3]
    ratio = Ratio(rows[4], rows[5], rows[6], goal.idle_w[drop])
    interference, load = np.empty((count, count)), np.empty((aps, count))
    most_w[:] = 0.0  # at first its reciprocal
    for m in range(aps):
        per_budget = 1 / batch.budget_w[drop, m]
        for t in range(count):
            load[m, t] = batch.shares[drop, m, wanted[t]] * per_budget
            most_w[t] = max(most_w[t], load[m, t])
    for t in range(count):
        k, most_w[t] = wanted[t], 1 / most_w[t]
        own[t], backoff[t] = batch.own[drop, k] * most_w[t], batch.backoff[drop, k]
        required_sinr[t], ratio.per_nat_w[t] = batch.required_sinr[drop, k], goal.per_nat_w[drop, k]
        ratio.weights[t] = batch.weights[drop, k] / top_weight
        ratio.per_budget_w[t] = goal.cost_per_w[drop] * most_w[t]
    for j in range(count):
        for t in range(count):
            interference[j, t] = batch.interference[drop, wanted[j], wanted[t]] * most_w[t]
    for m in range(aps):
        for t in range(count):
            load[m, t] *= most_w[t]
    gains = most_w, own, interference, load
    return Beams(wanted[:count], *gains, backoff, required_sinr, goal.utility, ratio)


@leaf
def noise_of(beams: Beams, x: FloatArray, device: int) -> float:
    """The denominator of a device's SINR."""
    return 1 + dot(beams.interference[device], x)


@leaf
def busiest_ap(beams: Beams, x: FloatArray) -> tuple[int, float]:
    """The AP that sends the largest share of its budget, and that share."""
    busiest, largest = 0, 0.0
    for m in range(len(beams.load)):
        load = dot(beams.load[m], x)
        if load > largest:
            busiest, largest = m, load
    return busiest, largest


@leaf
def least_powers(beams: Beams, margin: float, factors: FloatArray, x: FloatArray) -> bool:
    """Write the least x at which each SINR is `margin` times the required one, without budgets.

    `factors` gets the LU factors of I − G B. That has no positive entry off its diagonal, so there
    is such an x if, and only if, all pivots are positive. Returns whether there is.
    """
    size = len(x)
    for k in range(size):
        x[k] = margin * beams.required_sinr[k] / beams.own[k]
        for t in range(size):
            factors[k, t] = -x[k] * beams.interference[k, t]
        factors[k, k] += 1
    for j in range(size):
        if not factors[j, j] > 0:
            return False
        for k in range(j + 1, size):
            if factors[k, j] != 0:
                factors[k, j] /= factors[j, j]
                add_scaled(factors[k, j + 1 :], -factors[k, j], factors[j, j + 1 :])
    divide_by(factors, x)
    return True


@leaf
def divide_by(factors: FloatArray, vector: FloatArray) -> None:
    """Multiply a vector by the inverse of the matrix with these LU factors, in place."""
    for k in range(len(vector)):
        vector[k] -= dot(factors[k, :k], vector)
    for k in range(len(vector) - 1, -1, -1):
        vector[k] = (vector[k] - dot(factors[k, k + 1 :], vector[k + 1 :])) / factors[k, k]
