"""Damped sweeps of the stationarity conditions: O(MK) each, and a good start for Newton."""

import math

import numpy as np

from cfgym.batch import BatchArrays
from cfgym.support.arrays import FloatArray, Packed, inner, kernel
from cfgym_baselines.solvers.fast import model
from cfgym_baselines.solvers.fast.model import TINY, Network, Point, refresh
from cfgym_baselines.solvers.fast.utility import MARGIN, MIN_PRICED_SINR, RATIO, Goal, sweep_slope
from cfgym_baselines.solvers.fast.vectors import add_scaled, dot, extremes, filled, total

SWEEPS_PER_RATIO = 3
MAX_DUALITY_SWEEPS, DUALITY_TOLERANCE = 100, 1e-9
MAX_UPLINK_POWER = 1e9
"""The dual uplink's powers diverge if no power is enough."""


@kernel
def sweep_drops(packed: Packed, goal: Packed, sweeps: int) -> FloatArray:
    batch = BatchArrays(*packed)
    power_w = np.zeros(batch.signal.shape)
    for b in range(len(batch.signal)):
        net, aps, devices, _ = model.reduced_network(batch, Goal(*goal), b)
        if len(devices):
            point = model.cold_start(net, 1.0)
            sweep(net, point, sweeps, False)
            model.write_powers(net, point, aps, devices, batch.budget_w[b], power_w[b])
    return power_w


@inner
def sweep_for_least_power(net: Network, point: Point) -> FloatArray:
    """Move the point to the least power that meets every requirement, and return the multipliers.

    By uplink-downlink duality, that takes two fixed-point iterations: one for the dual uplink's
    powers, which fix the beams across APs, and one for the devices' prices. The result is exact if
    both converge and no budget binds. Otherwise it is a start.
    """
    aps, devices = net.signal.shape
    uplink, reach, cost = filled(devices, 0.0), np.empty(devices), np.empty(aps)
    for _ in range(MAX_DUALITY_SWEEPS):
        reach[:] = 0.0
        for m in range(aps):
            cost[m] = net.power_price[m] + dot(uplink, net.interference[m])
            add_scaled(reach, 1 / cost[m], net.signal[m])
        growth = 0.0
        for k in range(devices):
            growth = max(growth, 1 - uplink[k] * reach[k] / net.required_sinr[k])
            uplink[k] = net.required_sinr[k] / reach[k]
        if growth < DUALITY_TOLERANCE or total(uplink) > MAX_UPLINK_POWER:
            break
    squares, noise = filled(devices, 0.0), filled(devices, 1.0)
    for _ in range(MAX_DUALITY_SWEEPS):
        growth = 0.0
        for k in range(devices):
            needed = net.required_sinr[k] * noise[k] / (reach[k] * reach[k])
            growth, squares[k], noise[k] = max(growth, 1 - squares[k] / needed), needed, 1.0
        for m in range(aps):
            power = min(dot(squares, net.signal[m]) / (cost[m] * cost[m]), 1.0)
            point.level[m] = max(math.sqrt(power), TINY)
            add_scaled(noise, power, net.interference[m])
        if growth < DUALITY_TOLERANCE:
            break
    for k in range(devices):
        point.price[k] = max(math.sqrt(squares[k]), TINY)
        uplink[k] *= noise[k]
    refresh(net, point)
    return uplink


@inner
def sweep(net: Network, point: Point, count: int, balance: bool) -> FloatArray:
    """Move the point in place, and return estimates of the rate multipliers.

    Args:
        balance: Aim for equal margins over the requirements, where Algorithm 1 starts,
            instead of for the largest utility.
    """
    price, level, norm, amplitude, noise, sinr = point
    aps, devices = net.signal.shape
    slope, multiplier = filled(devices, 1.0), filled(devices, 0.0)
    worth, harm = np.empty(devices), np.empty(devices)
    least_target = 0.0 if net.utility == MARGIN else MIN_PRICED_SINR
    for index in range(count):
        if net.utility == RATIO and index % SWEEPS_PER_RATIO == 0:
            model.update_ratio(net, point)
        for k in range(devices):
            if balance:
                slope[k] *= math.sqrt(max(net.required_sinr[k], least_target) / sinr[k])
            else:
                priced, required = max(sinr[k], MIN_PRICED_SINR), net.required_sinr[k]
                unweighted = sweep_slope(net.utility, priced, net.backoff[k], required)
                rate_slope = net.weights[k] * unweighted
                needed = slope[k] * min(math.sqrt(required / sinr[k]), 2.0)
                slope[k] = max(rate_slope, needed if index else 1e-3 * (needed > 0), TINY)
                multiplier[k] = max(slope[k] - rate_slope, 0.0) * (required > 0)
        if balance:
            _, top = extremes(slope)
            for k in range(devices):
                multiplier[k] = slope[k] = max(slope[k] / top, TINY)
        for k in range(devices):
            harm[k] = slope[k] / noise[k]
            worth[k] = slope[k] / amplitude[k] * price[k]  # half way to the stationary price
            price[k] = max(math.sqrt(worth[k]), TINY)
        for m in range(aps):  # the stationary level, with everything else fixed
            gained, lost = 0.0, TINY + net.power_price[m]
            for k in range(devices):
                gained += net.signal[m, k] * worth[k]
                lost += net.interference[m, k] * harm[k]
            level[m] = min(max(gained / (norm[m] * lost), TINY), 1.0)
        if index == count - 1:
            model.raise_levels(net, level)
        refresh(net, point)
    return multiplier
