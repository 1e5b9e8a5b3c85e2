"""The problem in its M + K unknowns.

Every stationary point has p_mk = budget_m · r_m² · g_mk v_k² / Σ_j g_mj v_j², for a price v_k
on each device's signal amplitude and a level r_m in (0, 1] for each AP.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import FloatArray, inner, leaf
from cfgym_baselines.solvers.fast import utility
from cfgym_baselines.solvers.fast.utility import RATIO, Ratio, device_utility, ratio_at
from cfgym_baselines.solvers.fast.vectors import copy, fill


class Network(NamedTuple):
    """One problem, cut down to the devices that want power and the APs that can give it."""

    signal: FloatArray  # g times the budget, (aps, devices)
    interference: FloatArray  # c times the budget
    weights: FloatArray  # scaled to a largest of one
    backoff: FloatArray
    required_sinr: FloatArray
    utility: int  # a kind from `utility.py`
    power_price: FloatArray  # the utility that an AP's whole budget costs, (aps,)
    ratio: Ratio


class Point(NamedTuple):
    """An allocation as prices and levels, with the signals that it gives."""

    price: FloatArray  # v, (devices,)
    level: FloatArray  # r, (aps,)
    norm: FloatArray  # n_m = √(Σ_k g_mk v_k²)
    amplitude: FloatArray  # θ, the root of the SINR's numerator
    noise: FloatArray  # I, its denominator
    sinr: FloatArray


@inner
def empty_point(aps: int, devices: int) -> Point:
    price, level, norm = np.empty(devices), np.empty(aps), np.empty(aps)
    return Point(price, level, norm, np.empty(devices), np.empty(devices), np.empty(devices))


@leaf
def refresh(net: Network, point: Point) -> None:
    """Recompute the point's signals from its prices and levels, in place."""
    price, level, norm, amplitude, noise, sinr = point
    signal, interference = net.signal, net.interference
    aps, devices = signal.shape
    for k in range(devices):
        amplitude[k], noise[k] = 0.0, 1.0
    for m in range(aps):
        total = 0.0
        for k in range(devices):
            total += signal[m, k] * price[k] * price[k]
        norm[m] = math.sqrt(total)
        reach, power = level[m] / norm[m], level[m] * level[m]
        for k in range(devices):
            amplitude[k] += signal[m, k] * reach
            noise[k] += interference[m, k] * power
    for k in range(devices):
        amplitude[k] *= price[k]
        sinr[k] = amplitude[k] * amplitude[k] / noise[k]


@leaf
def cold_start(net: Network, point: Point, level: float) -> None:
    """Give all devices the same priority, and let all APs send at this level."""
    aps, devices = net.signal.shape
    for k in range(devices):
        heard = 0.0
        for m in range(aps):
            heard += net.signal[m, k]
        point.price[k] = 1 / math.sqrt(heard)
    fill(point.level, level)
    refresh(net, point)


@leaf
def copy_point(source: Point, target: Point) -> None:
    for i in range(len(source)):
        copy(source[i], target[i])


@leaf
def objective(net: Network, point: Point) -> float:
    """The value by which local optima are compared."""
    if net.utility == RATIO:
        return ratio_at(net.ratio, point.sinr, net.backoff, cost_of(net.ratio.per_budget_w, point))
    total = -cost_of(net.power_price, point)
    for k in range(len(net.weights)):
        value = device_utility(net.utility, point.sinr[k], net.backoff[k], net.required_sinr[k])[0]
        total += net.weights[k] * value
    return total


@leaf
def update_ratio(net: Network, point: Point) -> None:
    """For `RATIO`, set the network's weights and power prices to those of this point."""
    if net.utility == RATIO:
        utility.set_prices(net.ratio, objective(net, point), net.weights, net.power_price)


@leaf
def cost_of(per_budget: FloatArray, point: Point) -> float:
    """The cost of the power sent, given that of each AP's whole budget."""
    cost = 0.0
    for m in range(len(point.level)):
        cost += per_budget[m] * point.level[m] * point.level[m]
    return cost


@leaf
def raise_levels(net: Network, level: FloatArray) -> None:
    """If power is free, scale the levels up until one is full, which raises every SINR."""
    if net.power_price[0] > 0:
        return
    top = 0.0
    for m in range(len(level)):
        top = max(top, level[m])
    for m in range(len(level)):
        level[m] /= top


@leaf
def proves_infeasible(
    net: Network, point: Point, multiplier: FloatArray, worth: FloatArray, cost: FloatArray
) -> bool:
    """Whether multipliers near this point certify that no allocation meets the requirements.

    Any feasible allocation has Σ_k u_k (θ_k − √(γ_k I_k)) ≥ 0 for all u ≥ 0. Bounding the convex
    √I_k by its tangent here makes that sum linear in the levels, with a closed-form maximum.

    Args:
        worth, cost: Room for a number for each device.
    """
    aps, devices = net.signal.shape
    bound = 0.0
    for k in range(devices):
        worth[k] = multiplier[k] / point.amplitude[k]
        cost[k] = worth[k] * math.sqrt(net.required_sinr[k] / point.noise[k])
        bound -= cost[k]
    for m in range(aps):
        gained, lost = 0.0, 0.0
        for k in range(devices):
            gained += net.signal[m, k] * worth[k] * worth[k]
            lost += net.interference[m, k] * cost[k]
        bound += max(0.0, math.sqrt(gained) * (1 + 1e-12) - lost * point.level[m])
    return bound < 0
