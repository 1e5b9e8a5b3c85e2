"""From a problem's arrays to its best local optimum: starts and restarts."""

import math

import numpy as np

from cfgym.arrays import FloatArray, IntArray, inlined, inner, kernel, leaf
from cfgym_baselines.fast.ascent import FAILED, INFEASIBLE, OPTIMAL, ascend
from cfgym_baselines.fast.model import (
    TINY,
    Network,
    Point,
    cold_start,
    reduce,
    refresh,
    value,
    write_powers,
)
from cfgym_baselines.fast.sweep import sweep

START_LEVELS = (1.0, 1.0, 1e-2, 1e-4)


@kernel
def solve_drops(
    signal: FloatArray,
    interference: FloatArray,
    weights: FloatArray,
    backoff: FloatArray,
    required_sinr: FloatArray,
    budget_w: FloatArray,
    power_w: FloatArray,
    status: IntArray,
    max_steps: int,
    watch: IntArray,
) -> None:
    """`power_w` holds a warm start or zeros. It and `status` receive the answers."""
    for b in range(len(signal)):
        net, aps, devices, unreachable = reduce(
            signal[b], interference[b], weights[b], backoff[b], required_sinr[b], budget_w[b]
        )
        start = np.empty(net.signal.shape)
        for i, m in enumerate(aps):
            for j, k in enumerate(devices):
                start[i, j] = power_w[b, m, k] / budget_w[b, m]
        power_w[b] = 0.0
        status[b] = OPTIMAL
        if len(devices):
            point, status[b] = _search(net, start, max_steps, watch)
            write_powers(net, point, aps, devices, budget_w[b], power_w[b])
        if unreachable:
            status[b] = INFEASIBLE


@inner
def _warm_start(net: Network, shares: FloatArray) -> Point:
    point = cold_start(net, 1.0)
    goal = np.zeros(len(point.price))
    for m in range(len(shares)):
        point.level[m] = min(math.sqrt(shares[m].sum() + 1e-14), 1.0)
        for k in range(len(goal)):
            goal[k] += math.sqrt(net.signal[m, k] * (shares[m, k] + 1e-16))
    for _ in range(10):
        refresh(net, point)
        for k in range(len(goal)):
            point.price[k] = max(point.price[k] * goal[k] / point.amplitude[k], TINY)
    refresh(net, point)
    return point


@inlined
def _search(net: Network, start: FloatArray, max_steps: int, watch: IntArray) -> tuple[Point, int]:
    """The first start is the user's or full power. The others follow where it may not be enough."""
    best = _warm_start(net, start) if start.any() else cold_start(net, 1.0)
    status, best_value = FAILED, -1.0
    for attempt, level in enumerate(START_LEVELS):
        point = cold_start(net, level) if attempt else best
        if attempt == 1:
            sweep(net, point, 30, True)
        multiplier = sweep(net, point, 30 if attempt else 12, False)
        if status == OPTIMAL and value(net, point) < 0.99 * best_value:
            continue
        point, outcome = ascend(net, point, multiplier, max_steps, watch)
        if outcome == INFEASIBLE and status == FAILED:
            return point, outcome
        if outcome == OPTIMAL and value(net, point) > best_value:
            best, status, best_value = point, outcome, value(net, point)
        elif not attempt:
            best = point
        if not attempt and status == OPTIMAL and not _has_rival_optima(net):
            break
    return best, status


@leaf
def _has_rival_optima(net: Network) -> bool:
    """Whether a device hears APs that do not serve it 10 dB above all else.

    Switching those APs off is then a separate optimum, as with LZF on a dense site.
    """
    for k in range(len(net.weights)):
        foreign, own = 0.0, 1.0
        for m in range(len(net.signal)):
            if net.signal[m, k] > 0:
                own += net.interference[m, k]
            else:
                foreign += net.interference[m, k]
        if foreign > 10 * own:
            return True
    return False
