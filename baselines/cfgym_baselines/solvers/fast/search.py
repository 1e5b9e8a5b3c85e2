"""Find a problem's best local optimum, from one start or several."""

import math

import numpy as np

from cfgym.batch import BatchArrays
from cfgym.support.arrays import FloatArray, IntArray, Packed, inner, kernel, leaf
from cfgym_baselines.solvers.fast import model
from cfgym_baselines.solvers.fast.ascent import FAILED, INFEASIBLE, OPTIMAL, ascend
from cfgym_baselines.solvers.fast.model import TINY, Network, Point, cold_start, objective, refresh
from cfgym_baselines.solvers.fast.sweep import sweep, sweep_for_least_power
from cfgym_baselines.solvers.fast.utility import MARGIN, RATE, Goal
from cfgym_baselines.solvers.fast.vectors import filled, total

START_LEVELS = (1.0, 1.0, 1e-2, 1e-4)


@kernel
def solve_drops(
    packed: Packed,
    goal: Packed,
    starts: FloatArray,
    power_w: FloatArray,
    status: IntArray,
    max_steps: int,
    monitor: IntArray,
) -> None:
    """Solve each drop into `power_w` and `status`, ignoring any crosstalk of shared pilots.

    Args:
        starts: From `warm_starts`, or with no rows to start from full power.
    """
    batch = BatchArrays(*packed)
    for b in range(len(batch.signal)):
        net, aps, devices, unreachable = model.reduced_network(batch, Goal(*goal), b)
        status[b] = OPTIMAL
        if len(devices):
            point = cold_start(net, 1.0)
            if len(starts):
                _move_to(starts[b], net, point)
            point, status[b] = _search(net, point, max_steps, monitor)
            model.write_powers(net, point, aps, devices, batch.budget_w[b], power_w[b])
        if unreachable:
            status[b] = INFEASIBLE


@kernel
def warm_starts(packed: Packed, goal: Packed, power_w: FloatArray) -> FloatArray:
    """For each drop, the prices and then the levels that come close to these powers."""
    batch = BatchArrays(*packed)
    starts = np.zeros((len(batch.signal), batch.signal.shape[1] + batch.signal.shape[2]))
    for b in range(len(batch.signal)):
        net, aps, devices, _ = model.reduced_network(batch, Goal(*goal), b)
        shares, any_power = np.empty(net.signal.shape), False
        for i, m in enumerate(aps):
            for j, k in enumerate(devices):
                shares[i, j] = power_w[b, m, k] / batch.budget_w[b, m]
                any_power |= shares[i, j] > 0
        point = cold_start(net, 1.0)
        if any_power:
            _fit_point(shares, net, point)
        for j in range(len(devices)):
            starts[b, j] = point.price[j]
        for i in range(len(aps)):
            starts[b, len(devices) + i] = point.level[i]
    return starts


@inner
def _move_to(start: FloatArray, net: Network, point: Point) -> None:
    devices = len(point.price)
    for k in range(devices):
        point.price[k] = start[k]
    for m in range(len(point.level)):
        point.level[m] = start[devices + m]
    refresh(net, point)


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
    refresh(net, point)


@inner
def _search(net: Network, best: Point, max_steps: int, monitor: IntArray) -> tuple[Point, int]:
    """Ascend from the given point, and from further starts if a better optimum may exist."""
    status, best_value = FAILED, -math.inf
    wants_least_power = net.utility == RATE and net.power_price[0] > 0
    is_convex = wants_least_power or net.utility == MARGIN
    for attempt, level in enumerate(START_LEVELS):
        point = cold_start(net, level) if attempt else best
        if attempt == 1:
            sweep(net, point, 30, True)
        if wants_least_power and not attempt:
            multiplier = sweep_for_least_power(net, point)
        else:
            multiplier = sweep(net, point, 30 if attempt else 12, net.utility == MARGIN)
        if status == OPTIMAL and objective(net, point) < best_value - 0.01 * abs(best_value):
            continue
        point, outcome = ascend(net, point, multiplier, max_steps, monitor)
        if outcome == INFEASIBLE and status == FAILED:
            return point, outcome
        if outcome == OPTIMAL and objective(net, point) > best_value:
            best, status, best_value = point, outcome, objective(net, point)
        elif not attempt:
            best = point
        if status == OPTIMAL and (is_convex or not (attempt or _may_have_other_optima(net))):
            break
    return best, status


@leaf
def _may_have_other_optima(net: Network) -> bool:
    """Whether a device hears APs that do not serve it 10 dB above all else.

    Switching those APs off is then a separate optimum, as with LZF on a dense site.
    """
    for k in range(len(net.weights)):
        unserved, served = 0.0, 1.0
        for m in range(len(net.signal)):
            if net.signal[m, k] > 0:
                served += net.interference[m, k]
            else:
                unserved += net.interference[m, k]
        if unserved > 10 * served:
            return True
    return False
