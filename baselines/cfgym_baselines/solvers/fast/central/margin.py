"""The largest common margin over the required SINRs. It is the global optimum."""

import math

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.central.network import (
    Beams,
    busiest_ap,
    divide_by,
    least_powers,
    noise_of,
)
from cfgym_baselines.solvers.fast.monitoring import FAILED, OPTIMAL, STEPS, STOP
from cfgym_baselines.solvers.fast.vectors import dot

TOLERANCE = 1e-9


@inner
def best_margin(beams: Beams, x: FloatArray, max_steps: int, monitor: IntArray) -> int:
    """Write the best x, and return the status.

    At full power, the best margin lies between the devices' lowest and highest. One over the load
    of the least powers is nearly linear in one over the margin, so Newton's method finds it.
    """
    size = len(x)
    factors, trial, slope = np.empty((size, size)), np.empty(size), np.empty(size)
    for k in range(size):
        x[k] = beams.required_sinr[k] / beams.own[k]
    low, high = _margins_at_full_power(beams, x)
    best, margin = low, low
    for _ in range(max_steps):
        monitor[STEPS] += 1
        if high < best * (1 + TOLERANCE) or monitor[STOP]:
            break
        if least_powers(beams, margin, factors, trial):
            m, load = busiest_ap(beams, trial)
            for k in range(size):
                slope[k] = trial[k]
            divide_by(factors, slope)  # x's derivative in ln margin
            margin /= 1 + (load - 1) * load / dot(beams.load[m], slope)
            lowest, highest = _margins_at_full_power(beams, trial)
            low, high = max(low, lowest), min(high, highest)
            if lowest > best:
                best = lowest
                for k in range(size):
                    x[k] = trial[k]
        else:
            high = margin
        if not low <= margin < high:
            margin = math.sqrt(low * high)
    return OPTIMAL if high < best * (1 + TOLERANCE) else FAILED


@leaf
def _margins_at_full_power(beams: Beams, x: FloatArray) -> tuple[float, float]:
    """Scale x to full power in place, and return the lowest and the highest margin."""
    load, lowest, highest = busiest_ap(beams, x)[1], math.inf, 0.0
    for k in range(len(x)):
        x[k] /= load
    for k in range(len(x)):
        margin = beams.own[k] * x[k] / noise_of(beams, x, k) / beams.required_sinr[k]
        lowest, highest = min(lowest, margin), max(highest, margin)
    return lowest, highest
