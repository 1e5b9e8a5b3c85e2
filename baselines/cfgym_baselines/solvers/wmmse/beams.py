"""Weighted MMSE for central beams. The transmitters' step ascends its dual, one AP at a time."""

import math

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, Packed, kernel, leaf
from cfgym_baselines.solvers.fast.central.network import (
    StreamArrays,
    beams_of,
    busiest_ap,
    noise_of,
)
from cfgym_baselines.solvers.fast.monitoring import STEPS, STOP
from cfgym_baselines.solvers.fast.utility import TINY, Goal
from cfgym_baselines.solvers.fast.vectors import add_scaled
from cfgym_baselines.solvers.wmmse.receivers import MAX_PASSES, update_receivers

LOAD_TOLERANCE = 1e-9


@kernel
def iterate_on_beams(
    packed: Packed,
    goal: Packed,
    device_w: FloatArray,
    tolerance: float,
    max_iterations: int,
    monitor: IntArray,
) -> bool:
    """Improve one drop's powers in place. Returns whether they converged."""
    beams = beams_of(StreamArrays(*packed), Goal(*goal), 0)
    size, multipliers = len(beams.own), np.zeros(len(beams.load))
    x, amplitude, noise = np.empty(size), np.empty(size), np.empty(size)
    worth, price, gain, cost = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for t in range(size):
        x[t] = device_w[beams.devices[t]] / beams.most_w[t]
    reached, has_converged = -1.0, False
    for _ in range(max_iterations):
        monitor[STEPS] += 1
        if monitor[STOP]:
            break
        for k in range(size):
            amplitude[k], noise[k] = math.sqrt(beams.own[k] * x[k]), noise_of(beams, x, k)
        before = reached
        reached = update_receivers(beams.ratio.weights, amplitude, noise, worth, price)
        has_converged = abs(reached - before) <= tolerance * reached
        if has_converged:
            break
        for t in range(size):
            gain[t], cost[t] = worth[t] ** 2 * beams.own[t], price[t] * beams.own[t] + TINY
        for k in range(size):
            add_scaled(cost, price[k], beams.interference[k])
        _price_budgets(beams.load, gain, cost, multipliers)
        for t in range(size):
            x[t] = gain[t] / cost[t] ** 2
        overload = max(busiest_ap(beams, x)[1], 1.0)
        for t in range(size):
            x[t] = x[t] / overload if x[t] > TINY else 0.0
    for k in range(len(device_w)):
        device_w[k] = 0.0
    for t in range(size):
        device_w[beams.devices[t]] = x[t] * beams.most_w[t]
    return has_converged


@leaf
def _price_budgets(
    load: FloatArray, gain: FloatArray, cost: FloatArray, multipliers: FloatArray
) -> None:
    """Add the budgets' prices to `cost`, so that x = gain / cost² keeps within them."""
    for m in range(len(load)):
        add_scaled(cost, multipliers[m], load[m])
    for _ in range(MAX_PASSES):
        error = 0.0
        for m in range(len(load)):
            used, slope = 0.0, 1e-300
            for t in range(len(gain)):
                reciprocal = 1 / cost[t]
                share = load[m, t] * gain[t] * reciprocal * reciprocal
                used, slope = used + share, slope + share * load[m, t] * reciprocal
            if used > 1 or multipliers[m] > 0:  # a Newton step on 1 / √used = 1
                change = max((math.sqrt(used) - 1) * used / slope, -multipliers[m])
                multipliers[m] += change
                for t in range(len(gain)):
                    cost[t] = max(cost[t] + change * load[m, t], TINY)
                error = max(error, abs(used - 1))
        if error < LOAD_TOLERANCE:
            break
