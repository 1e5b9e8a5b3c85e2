"""The problem in its M + K unknowns.

Every stationary point has p_mk = budget_m · r_m² · g_mk v_k² / Σ_j g_mj v_j², for a price v_k
on each device's signal amplitude and a level r_m in (0, 1] for each AP.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.batch import BatchArrays
from cfgym.radio.rate import nats
from cfgym.support.arrays import FloatArray, inner, leaf
from cfgym_baselines.solvers.fast import utility
from cfgym_baselines.solvers.fast.utility import RATIO, Goal, Ratio, device_utility, ratio_at
from cfgym_baselines.solvers.fast.vectors import filled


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


TINY = 1e-40
"""Prices and levels stay above this, so that a link can fade out without dividing by zero."""


@inner
def point_at(net: Network, price: FloatArray, level: FloatArray) -> Point:
    aps, devices = net.signal.shape
    store = np.empty(aps + 3 * devices)
    amplitude, noise = store[:devices], store[devices : 2 * devices]
    sinr, norm = store[2 * devices : 3 * devices], store[3 * devices :]
    point = Point(price, level, norm, amplitude, noise, sinr)
    refresh(net, point)
    return point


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


@inner
def reduced_network(
    batch: BatchArrays, goal: Goal, drop: int
) -> tuple[Network, list[int], list[int], bool]:
    """One drop without the devices that want no power and the APs that can give none.

    Returns:
        That network, the indices of its APs and of its devices, and whether some device requires
        a rate but has no link.
    """
    signal, weights = batch.signal[drop], batch.weights[drop]
    required_sinr = batch.required_sinr[drop]
    devices, unreachable, top_weight = [0 for _ in range(0)], False, TINY
    for k in range(len(weights)):
        reached = False
        for m in range(len(signal)):
            reached |= signal[m, k] > TINY
        unreachable |= required_sinr[k] > 0 and not reached
        if reached and (weights[k] > 0 or required_sinr[k] > 0):
            devices.append(k)
            top_weight = max(top_weight, weights[k])
    aps = [0 for _ in range(0)]
    for m in range(len(signal)):
        for k in devices:
            if signal[m, k] > TINY:
                aps.append(m)
                break
    return _network(batch, goal, drop, aps, devices, top_weight), aps, devices, unreachable


@inner
def _network(
    batch: BatchArrays, goal: Goal, drop: int, aps: list[int], devices: list[int], top_weight: float
) -> Network:
    """Keep this apart from list comprehensions: beside one, Numba drops these writes."""
    signal, interference = np.empty((len(aps), len(devices))), np.empty((len(aps), len(devices)))
    per_device, per_ap = np.empty((5, len(devices))), np.empty((2, len(aps)))
    ratio = Ratio(per_device[3], per_device[4], per_ap[1], goal.idle_w[drop])
    demands = per_device[0], per_device[1], per_device[2]
    net = Network(signal, interference, *demands, goal.utility, per_ap[0], ratio)
    for j, k in enumerate(devices):
        net.weights[j] = ratio.weights[j] = batch.weights[drop, k] / top_weight
        net.backoff[j], net.required_sinr[j] = batch.backoff[drop, k], batch.required_sinr[drop, k]
        ratio.per_nat_w[j] = goal.per_nat_w[drop, k]
    for i, m in enumerate(aps):
        budget_w = batch.budget_w[drop, m]
        net.power_price[i] = ratio.per_budget_w[i] = goal.cost_per_w[drop] * budget_w
        for j, k in enumerate(devices):
            signal[i, j] = batch.signal[drop, m, k] * budget_w
            interference[i, j] = batch.interference[drop, m, k] * budget_w
    return net


@inner
def cold_start(net: Network, level: float) -> Point:
    """The point at which all devices have the same priority, and all APs send at this level."""
    aps, devices = net.signal.shape
    price = np.empty(devices)
    for k in range(devices):
        heard = 0.0
        for m in range(aps):
            heard += net.signal[m, k]
        price[k] = 1 / math.sqrt(heard)
    return point_at(net, price, filled(aps, level))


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


@inner
def write_powers(
    net: Network,
    point: Point,
    aps: list[int],
    devices: list[int],
    budget_w: FloatArray,
    power_w: FloatArray,
) -> None:
    """Write the point's powers into the full problem's matrix. A device with no rate gets none."""
    for j, k in enumerate(devices):
        if net.required_sinr[j] > 0 or nats(point.sinr[j], net.backoff[j]) > 0:
            for i, m in enumerate(aps):
                root = point.level[i] * point.price[j] / point.norm[i]
                power_w[m, k] = budget_w[m] * net.signal[i, j] * root * root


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


@inner
def proves_infeasible(net: Network, point: Point, multiplier: FloatArray) -> bool:
    """Whether multipliers near this point certify that no allocation meets the requirements.

    Any feasible allocation has Σ_k u_k (θ_k − √(γ_k I_k)) ≥ 0 for all u ≥ 0. Bounding the convex
    √I_k by its tangent here makes that sum linear in the levels, with a closed-form maximum.
    """
    aps, devices = net.signal.shape
    worth, cost, bound = np.empty(devices), np.empty(devices), 0.0
    for k in range(devices):
        worth[k] = multiplier[k] / point.amplitude[k]
        cost[k] = worth[k] * math.sqrt(net.required_sinr[k] / point.noise[k])
        bound -= cost[k]
    for m in range(aps):
        gained, lost = 0.0, 0.0
        for k in range(devices):
            gained += net.signal[m, k] * worth[k] ** 2
            lost += net.interference[m, k] * cost[k] * point.level[m]
        bound += max(0.0, math.sqrt(gained) * (1 + 1e-12) - lost)
    return bound < 0
