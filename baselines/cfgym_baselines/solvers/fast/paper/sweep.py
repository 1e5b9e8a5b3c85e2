"""Damped sweeps of the stationarity conditions: O(MK) each, and a good start for Newton."""

import math

import numpy as np

from cfgym.batch import BatchArrays
from cfgym.support.arrays import FloatArray, Packed, inner, kernel
from cfgym_baselines.solvers.fast.paper import model
from cfgym_baselines.solvers.fast.paper.model import Network, Point, refresh
from cfgym_baselines.solvers.fast.paper.network import reduced_network, write_powers
from cfgym_baselines.solvers.fast.utility import (
    MARGIN,
    MIN_PRICED_SINR,
    RATIO,
    TINY,
    Goal,
    sweep_slope,
)
from cfgym_baselines.solvers.fast.vectors import extremes, filled

SWEEPS_PER_RATIO = 3


@kernel
def sweep_drops(packed: Packed, goal: Packed, sweeps: int, power_w: FloatArray) -> None:
    """Write the powers after some sweeps from full power."""
    batch = BatchArrays(*packed)
    for b in range(len(batch.signal)):
        net, aps, devices, _ = reduced_network(batch, Goal(*goal), b)
        if len(devices):
            point = model.empty_point(len(aps), len(devices))
            model.cold_start(net, point, 1.0)
            sweep(net, point, sweeps, False)
            write_powers(net, point, aps, devices, batch.budget_w[b], power_w[b])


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
