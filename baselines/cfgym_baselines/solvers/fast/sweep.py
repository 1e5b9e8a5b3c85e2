"""Damped sweeps of the stationarity conditions: O(MK) each, and a good start for Newton."""

import math

import numpy as np

from cfgym.arrays import FloatArray, Packed, inner, kernel
from cfgym.batch import Batch, BatchArrays
from cfgym.radio.rate import nats_slopes
from cfgym_baselines.solvers.fast.general import swept_powers
from cfgym_baselines.solvers.fast.model import (
    TINY,
    Network,
    Point,
    cold_start,
    raise_levels,
    reduced_network,
    refresh,
    write_powers,
)
from cfgym_baselines.solvers.fast.vectors import extremes, filled


def approximate_powers(batch: Batch, sweeps: int) -> FloatArray:
    """Powers near the optimum in a small, fixed time. They may miss a requirement."""
    if batch.mean is not None:
        return swept_powers(batch, sweeps)
    return _sweep_drops(batch.packed(), sweeps)


@kernel
def _sweep_drops(packed: Packed, sweeps: int) -> FloatArray:
    batch = BatchArrays(*packed)
    power_w = np.zeros(batch.signal.shape)
    for b in range(len(batch.signal)):
        net, aps, devices, _ = reduced_network(batch, b)
        if len(devices):
            point = cold_start(net, 1.0)
            sweep(net, point, sweeps, False)
            write_powers(net, point, aps, devices, batch.budget_w[b], power_w[b])
    return power_w


@inner
def sweep(net: Network, point: Point, count: int, balance: bool) -> FloatArray:
    """Move the point in place, and return estimates of the rate multipliers.

    Args:
        balance: Aim for equal margins over the requirements, where Algorithm 1 starts,
            instead of for the largest weighted sum rate.
    """
    price, level, norm, amplitude, noise, sinr = point
    aps, devices = net.signal.shape
    slope, multiplier = filled(devices, 1.0), filled(devices, 0.0)
    worth, harm = np.empty(devices), np.empty(devices)
    for index in range(count):
        for k in range(devices):
            if balance:
                slope[k] *= math.sqrt(max(net.required_sinr[k], 0.3) / sinr[k])
            else:
                # A device that has no rate yet is priced as if it had, to give it a chance.
                rate_slope = net.weights[k] * nats_slopes(max(sinr[k], 0.3), net.backoff[k])[0]
                needed = slope[k] * min(math.sqrt(net.required_sinr[k] / sinr[k]), 2.0)
                slope[k] = max(rate_slope, needed if index else 1e-3 * (needed > 0), TINY)
                multiplier[k] = max(slope[k] - rate_slope, 0.0) * (net.required_sinr[k] > 0)
        if balance:
            _, top = extremes(slope)
            for k in range(devices):
                slope[k] = max(slope[k] / top, TINY)
        for k in range(devices):
            harm[k] = slope[k] / noise[k]
            worth[k] = slope[k] / amplitude[k] * price[k]  # half way to the stationary price
            price[k] = max(math.sqrt(worth[k]), TINY)
        for m in range(aps):  # the stationary level, with everything else fixed
            gained, lost = 0.0, TINY
            for k in range(devices):
                gained += net.signal[m, k] * worth[k]
                lost += net.interference[m, k] * harm[k]
            level[m] = min(max(gained / (norm[m] * lost), TINY), 1.0)
        if index == count - 1:
            raise_levels(level)
        refresh(net, point)
    return multiplier
