"""Where a search starts, if not at full power. Each kind is compiled only when it is needed.

Starts have the shape (drops, 3, max(aps, devices)), and describe each drop's reduced network.
"""

import math

import numpy as np

from cfgym.batch import BatchArrays
from cfgym.support.arrays import FloatArray, Packed, inner, kernel
from cfgym_baselines.solvers.fast.paper.model import (
    Network,
    Point,
    cold_start,
    empty_point,
    refresh,
)
from cfgym_baselines.solvers.fast.paper.network import reduced_network
from cfgym_baselines.solvers.fast.utility import TINY, Goal
from cfgym_baselines.solvers.fast.vectors import add_scaled, copy, dot, fill, filled, total

PRICES, LEVELS, MULTIPLIERS = range(3)
"""The rows of one drop's start. Only a start for the least power has multipliers."""

NO_STARTS = np.empty((0, 3, 0))

MAX_DUALITY_SWEEPS, DUALITY_TOLERANCE = 100, 1e-9
MAX_UPLINK_POWER = 1e9
"""The dual uplink's powers diverge if no power is enough."""


@kernel
def warm_starts(packed: Packed, goal: Packed, power_w: FloatArray) -> FloatArray:
    """The starts that come close to these powers."""
    batch = BatchArrays(*packed)
    starts = np.empty((len(power_w), 3, max(power_w.shape[1], power_w.shape[2])))
    for b in range(len(starts)):
        net, aps, devices, _ = reduced_network(batch, Goal(*goal), b)
        shares, any_power = np.empty((len(aps), len(devices))), False
        for i in range(len(aps)):
            for j in range(len(devices)):
                shares[i, j] = power_w[b, aps[i], devices[j]] / batch.budget_w[b, aps[i]]
                any_power |= shares[i, j] > 0
        point = empty_point(len(aps), len(devices))
        cold_start(net, point, 1.0)
        if any_power:
            _fit_point(shares, net, point)
        copy(point.price, starts[b, PRICES])
        copy(point.level, starts[b, LEVELS])
    return starts


@inner
def _fit_point(shares: FloatArray, net: Network, point: Point) -> None:
    goal = filled(len(point.price), 0.0)
    for m in range(len(shares)):
        point.level[m] = min(math.sqrt(total(shares[m]) + 1e-14), 1.0)
        for k in range(len(goal)):
            goal[k] += math.sqrt(net.signal[m, k] * (shares[m, k] + 1e-16))
    for _ in range(10):
        refresh(net, point)
        for k in range(len(goal)):
            point.price[k] = max(point.price[k] * goal[k] / point.amplitude[k], TINY)


@kernel
def least_power_starts(packed: Packed, goal: Packed) -> FloatArray:
    """The least power that meets every requirement, if no budget binds."""
    batch = BatchArrays(*packed)
    drops, aps, devices = batch.signal.shape
    starts = np.empty((drops, 3, max(aps, devices)))
    for b in range(drops):
        _by_duality(reduced_network(batch, Goal(*goal), b)[0], starts[b])
    return starts


@inner
def _by_duality(net: Network, start: FloatArray) -> None:
    """By uplink-downlink duality, the least power takes two fixed-point iterations.

    One finds the dual uplink's powers, which fix the beams across APs, and one the devices' prices.
    """
    aps, devices = net.signal.shape
    uplink, reach, cost = filled(devices, 0.0), np.empty(devices), np.empty(aps)
    for _ in range(MAX_DUALITY_SWEEPS):
        fill(reach, 0.0)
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
            start[LEVELS, m] = max(math.sqrt(power), TINY)
            add_scaled(noise, power, net.interference[m])
        if growth < DUALITY_TOLERANCE:
            break
    for k in range(devices):
        start[PRICES, k] = max(math.sqrt(squares[k]), TINY)
        start[MULTIPLIERS, k] = uplink[k] * noise[k]
