"""Find a problem's best local optimum, from one start or several."""

import math

import numpy as np

from cfgym.batch import BatchArrays
from cfgym.support.arrays import FloatArray, IntArray, Packed, inner, kernel, leaf
from cfgym_baselines.solvers.fast.monitoring import FAILED, INFEASIBLE, OPTIMAL
from cfgym_baselines.solvers.fast.paper.ascent import COSTLY_SIZE, ascend
from cfgym_baselines.solvers.fast.paper.model import (
    Network,
    Point,
    cold_start,
    copy_point,
    empty_point,
    objective,
    refresh,
)
from cfgym_baselines.solvers.fast.paper.network import reduced_network, write_powers
from cfgym_baselines.solvers.fast.paper.starts import LEVELS, MULTIPLIERS, PRICES
from cfgym_baselines.solvers.fast.paper.sweep import sweep
from cfgym_baselines.solvers.fast.utility import MARGIN, RATE, Goal
from cfgym_baselines.solvers.fast.vectors import copy

START_LEVELS = (1.0, 1.0, 1e-2, 1e-4)
FIRST_SWEEPS, LATER_SWEEPS = 12, 30
"""The sweeps before the Newton steps, from the first start and from the others."""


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
        starts: From `starts.py`. The least power needs its own.
    """
    batch = BatchArrays(*packed)
    for b in range(len(batch.signal)):
        net, aps, devices, unreachable = reduced_network(batch, Goal(*goal), b)
        status[b] = OPTIMAL
        if len(devices):
            best = empty_point(len(aps), len(devices))
            is_large = len(aps) + len(devices) >= COSTLY_SIZE
            is_bold = is_large and net.utility != MARGIN and not _may_have_other_optima(net)
            while True:
                status[b] = _search(net, starts[b : b + 1], best, is_bold, max_steps, monitor)
                if status[b] == OPTIMAL or not is_bold:
                    break
                is_bold = False
            write_powers(net, best, aps, devices, batch.budget_w[b], power_w[b])
        if unreachable:
            status[b] = INFEASIBLE


@inner
def _search(
    net: Network, given: FloatArray, best: Point, is_bold: bool, max_steps: int, monitor: IntArray
) -> int:
    """Ascend from one start, and from more if a better optimum may exist. Returns the status.

    Args:
        given: One start, or none.
        best: Where the best point is written.
        is_bold: Take more sweeps and bolder steps, which pays in a large network.
    """
    aps, devices = net.signal.shape
    point, status, best_value = empty_point(aps, devices), FAILED, -math.inf
    wants_least_power = net.utility == RATE and net.power_price[0] > 0
    is_convex = wants_least_power or net.utility == MARGIN
    first_sweeps = FIRST_SWEEPS * (2 if is_bold else 1)
    for attempt in range(len(START_LEVELS)):
        if attempt or not len(given):
            cold_start(net, point, START_LEVELS[attempt])
        else:
            copy(given[0, PRICES, :devices], point.price)
            copy(given[0, LEVELS, :aps], point.level)
            refresh(net, point)
        if attempt == 1:
            sweep(net, point, LATER_SWEEPS, True)
        if wants_least_power and not attempt:
            multiplier = np.empty(devices)
            copy(given[0, MULTIPLIERS, :devices], multiplier)
        else:
            sweeps = LATER_SWEEPS if attempt else first_sweeps
            multiplier = sweep(net, point, sweeps, net.utility == MARGIN)
        if status == OPTIMAL and objective(net, point) < best_value - 0.01 * abs(best_value):
            continue
        outcome = ascend(net, point, multiplier, is_bold, max_steps, monitor)
        is_proved_infeasible = outcome == INFEASIBLE and status == FAILED
        is_better = outcome == OPTIMAL and objective(net, point) > best_value
        if is_better or is_proved_infeasible or not attempt:
            copy_point(point, best)
        if is_proved_infeasible:
            return INFEASIBLE
        if is_better:
            status, best_value = OPTIMAL, objective(net, point)
        if status == OPTIMAL and (is_convex or not (attempt or _may_have_other_optima(net))):
            break
    return status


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
