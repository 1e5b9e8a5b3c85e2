"""A primal-dual interior-point method for the problem with shared pilots.

It starts from the optimum that ignores the crosstalk. If that misses a requirement, it first
maximises the common margin t in ln(SINR / required) ≥ t, until t is positive or proved negative.
The unknowns are the links' x and then t. The slacks are those of x ≥ 0, budgets and requirements.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.arrays import FloatArray, IntArray, Packed, inner, kernel, leaf
from cfgym.batch import BatchArrays
from cfgym.radio.rate import nats, nats_slopes
from cfgym_baselines.solvers.fast.ascent import FAILED, INFEASIBLE, OPTIMAL
from cfgym_baselines.solvers.fast.crosstalk import (
    Levels,
    Links,
    curvature,
    jacobians,
    levels_at,
    links_of,
    proves_infeasible,
)
from cfgym_baselines.solvers.fast.lapack import solve_if_definite
from cfgym_baselines.solvers.fast.model import reduce
from cfgym_baselines.solvers.fast.watching import STEPS, STOP

FIRST_BARRIER, LAST_BARRIER = 3e-3, 1e-7
"""The weight of each slack's logarithm, beside a largest device weight of one."""
LAST_MARGIN_BARRIER = 1e-12
"""The search for a feasible point goes on to here, as the best margin may be near zero."""
BARRIER_FALL, BARRIER_RISE = 8.0, 1.5
CENTRED, FAR_FROM_CENTRE = 3.0, 30.0
"""The gain that a Newton step promises, as a multiple of the barrier weight."""

START_SHARE = 0.95
"""The start has this share of the powers that ignore the crosstalk, to lie inside the budgets."""
START_SPREAD, START_FLOOR = 1e-3, 1e-12
"""Each link also starts with these shares of its AP's mean link power and of its budget."""
START_GAP = 0.1
"""The margin t starts this far below the least margin of any device."""
SAFE_MARGIN, AMPLE_MARGIN = 1e-3, 0.02
"""In ln SINR: a start that is this feasible is taken, and at the second the search ends early."""
NO_REQUIREMENT = 1e6
"""The slack of a device that requires nothing."""

TO_BOUNDARY, LEAST_SLACK_KEPT = 0.99, 0.002
"""A step is planned to use at most this share of any slack, and must leave at least the second."""
SUFFICIENT_GAIN, ROUNDING = 1e-4, 1e-13
"""Armijo's condition: the share of the promised gain that a step must make, up to rounding."""
MAX_HALVINGS, SHORT_STEP = 30, 0.1
LEAST_DUAL, MOST_DUAL = 0.03, 100.0
"""Duals stay within these multiples of their central value, barrier / slack."""
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-6, 1e-7, 1e12
DAMPING_RISE, DAMPING_FALL = 6.0, 5.0
BUSY_SHARE = 0.5
"""An AP that uses more than this share of its budget feels the curvature of that constraint."""


class Iterate(NamedTuple):
    """A point of the method, with all that follows from it."""

    x: FloatArray
    levels: Levels
    slack: FloatArray


@kernel
def refine_drops(
    packed: Packed,
    coherent: FloatArray,
    pilots: IntArray,
    power_w: FloatArray,
    status: IntArray,
    max_steps: int,
    watch: IntArray,
) -> None:
    """Turn the powers and statuses that ignore the crosstalk into those that allow for it."""
    batch = BatchArrays(*packed)
    for b in range(len(batch.signal)):
        net, aps, devices, _ = reduce(batch, b)
        if status[b] == INFEASIBLE or not len(devices):
            continue
        root_coherent, own_pilots = np.empty(net.signal.shape), np.empty(len(devices), np.int64)
        for j, k in enumerate(devices):
            own_pilots[j] = pilots[b, k]
            for i, m in enumerate(aps):
                root_coherent[i, j] = math.sqrt(coherent[b, m, k] * batch.budget_w[b, m])
        links = links_of(net, root_coherent, own_pilots)
        if not len(links.hearer):
            continue
        x = np.zeros(len(links.ap) + 1)
        for j, k in enumerate(devices):
            for i in range(links.first[j], links.first[j + 1]):
                m = aps[links.ap[i]]
                floor_w = (
                    START_SPREAD * power_w[b, m].sum() / len(devices)
                    + START_FLOOR * batch.budget_w[b, m]
                )
                x[i] = math.sqrt(START_SHARE * (power_w[b, m, k] + floor_w) / batch.budget_w[b, m])
        status[b] = _climb(links, x, True, max_steps, watch)
        if status[b] == OPTIMAL:
            status[b] = _climb(links, x, False, max_steps, watch)
        levels = levels_at(links, x)
        for j, k in enumerate(devices):
            sinr = levels.amplitude[j] ** 2 / levels.noise[j]
            is_served = net.required_sinr[j] > 0 or nats(sinr, net.backoff[j]) > 0
            for i in range(links.first[j], links.first[j + 1]):
                m = aps[links.ap[i]]
                power_w[b, m, k] = is_served * batch.budget_w[b, m] * x[i] ** 2


@inner
def _climb(links: Links, x: FloatArray, for_margin: bool, max_steps: int, watch: IntArray) -> int:
    """Move x in place: to a point that meets every requirement, or from there to an optimum."""
    count, aps = len(links.ap), len(links.net.signal)
    x[count] = 0.0
    levels = levels_at(links, x)
    slack = _slacks(links, x, levels)
    if for_margin:
        if slack[count + aps :].min() > SAFE_MARGIN:
            return OPTIMAL
        x[count] = slack[count + aps :].min() - START_GAP
        slack = _slacks(links, x, levels)
    barrier, damping = FIRST_BARRIER, 0.0
    dual, step = barrier / slack, np.empty(count + 1)
    for _ in range(max_steps):
        watch[STEPS] += 1
        rows = jacobians(links, x, levels)
        here = Iterate(x, levels, slack)
        gradient, matrix = _model(links, here, rows, dual, barrier, for_margin)
        damping = _newton_step(matrix, gradient, damping, step)
        promise = _dot(gradient, step)
        if watch[STOP] or not math.isfinite(promise):
            break
        change = _slack_changes(links, x, rows, step)
        length, merit = 1.0, _merit(links, here, barrier, for_margin)
        for i in range(len(slack)):
            if change[i] < 0:
                length = min(length, -TO_BOUNDARY * slack[i] / change[i])
        for _attempt in range(MAX_HALVINGS):
            trial = _moved(links, here, step, change, length)
            reached = levels_at(links, trial)
            room = _slacks(links, trial, reached)
            if (room > LEAST_SLACK_KEPT * slack).all():
                gain = _merit(links, Iterate(trial, reached, room), barrier, for_margin) - merit
                if gain >= SUFFICIENT_GAIN * length * promise - ROUNDING * abs(merit):
                    for i in range(len(dual)):
                        aim = (barrier - dual[i] * change[i]) / slack[i]
                        central = barrier / room[i]
                        dual[i] = min(max(aim, LEAST_DUAL * central), MOST_DUAL * central)
                    for i in range(len(x)):
                        x[i] = trial[i]
                    levels, slack = reached, room
                    break
            length *= 0.5
        if for_margin:
            least = slack[count + aps :].min() + x[count]
            if least > 0 and (least > AMPLE_MARGIN or promise < least or barrier <= LAST_BARRIER):
                return OPTIMAL
            if proves_infeasible(
                links, levels, dual[count + aps :] * (links.net.required_sinr > 0)
            ):
                return INFEASIBLE
        if promise < CENTRED * barrier and damping < 1:
            if barrier <= (LAST_MARGIN_BARRIER if for_margin else LAST_BARRIER):
                return FAILED if for_margin else OPTIMAL
            barrier /= BARRIER_FALL
        elif length < SHORT_STEP and promise > FAR_FROM_CENTRE * barrier:
            barrier *= BARRIER_RISE  # the steps crawl along a curved boundary
        damping = 0.0 if damping < LEAST_DAMPING else damping / DAMPING_FALL
    return FAILED


@inner
def _slacks(links: Links, x: FloatArray, levels: Levels) -> FloatArray:
    count, aps, required = len(links.ap), len(levels.total), links.net.required_sinr
    slack = np.empty(count + aps + len(required))
    for i in range(count):
        slack[i] = x[i]
    for m in range(aps):
        slack[count + m] = 1 - levels.total[m]
    for k in range(len(required)):
        sinr = levels.amplitude[k] ** 2 / levels.noise[k]
        slack[count + aps + k] = NO_REQUIREMENT
        if required[k] > 0:
            slack[count + aps + k] = math.log(sinr / required[k]) - x[count]
    return slack


@inner
def _slack_changes(links: Links, x: FloatArray, rows: FloatArray, step: FloatArray) -> FloatArray:
    """To first order."""
    count, aps, required = len(links.ap), len(links.net.signal), links.net.required_sinr
    change = np.zeros(count + aps + len(required))
    for i in range(count):
        change[i] = step[i]
        change[count + links.ap[i]] -= 2 * x[i] * step[i]
    for k in range(len(required)):
        if required[k] > 0:
            change[count + aps + k] = _dot(rows[k], step) - step[count]
    return change


@leaf
def _merit(links: Links, point: Iterate, barrier: float, for_margin: bool) -> float:
    """The objective plus the barrier terms."""
    levels, slack, merit = point.levels, point.slack, point.x[-1]
    for i in range(len(slack)):
        merit += barrier * math.log(slack[i])
    if not for_margin:
        for k in range(len(levels.noise)):
            sinr = levels.amplitude[k] ** 2 / levels.noise[k]
            merit += links.net.weights[k] * nats(sinr, links.net.backoff[k])
    return merit


@inner
def _model(
    links: Links,
    point: Iterate,
    rows: FloatArray,
    dual: FloatArray,
    barrier: float,
    for_margin: bool,
) -> tuple[FloatArray, FloatArray]:
    """The merit's gradient, and its negated Hessian with duals in place of barrier / slack."""
    x, levels, slack = point.x, point.levels, point.slack
    net, count = links.net, len(links.ap)
    aps, devices = net.signal.shape
    slope, bend, gradient = np.zeros(devices), np.zeros(devices), np.zeros(count + 1)
    gradient[count] = 1.0
    for k in range(devices):
        sinr, j = levels.amplitude[k] ** 2 / levels.noise[k], count + aps + k
        if not for_margin and nats(sinr, net.backoff[k]) > 0:
            first, second = nats_slopes(sinr, net.backoff[k])
            slope[k], bend[k] = net.weights[k] * first, net.weights[k] * second
        force = slope[k]
        if net.required_sinr[k] > 0:
            force += barrier / slack[j]
            gradient[count] -= barrier / slack[j]
            slope[k] += dual[j]
            bend[k] -= dual[j] / slack[j]
        for i in range(count):
            gradient[i] += force * rows[k, i]
    matrix = curvature(links, levels, rows, slope, bend)
    for i in range(count):
        j = count + links.ap[i]
        gradient[i] += barrier / x[i] - 2 * x[i] * barrier / slack[j]
        matrix[i, i] += dual[i] / x[i] + 2 * dual[j]
        stiffness = 4 * x[i] * dual[j] / slack[j]
        for other in range(count):
            matrix[i, other] += (links.ap[other] == links.ap[i]) * stiffness * x[other]
    if not for_margin:  # t stays at zero
        gradient[count], matrix[count, count] = 0.0, 1.0
        return gradient, matrix
    for k in range(devices):
        matrix[count, count] -= bend[k]
        for i in range(count):
            matrix[count, i] += bend[k] * rows[k, i]
            matrix[i, count] = matrix[count, i]
    return gradient, matrix


@leaf
def _dot(first: FloatArray, second: FloatArray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inner
def _newton_step(
    matrix: FloatArray, gradient: FloatArray, damping: float, step: FloatArray
) -> float:
    """Returns the damping, relative to the diagonal, that it took to make the model concave."""
    while damping < MOST_DAMPING:
        damped = matrix.copy()
        for i in range(len(step)):
            damped[i, i] += damping * abs(matrix[i, i])
            step[i] = gradient[i]
        if solve_if_definite(damped, step):
            return damping
        damping = max(DAMPING_RISE * damping, FIRST_DAMPING)
    step[0] = math.nan
    return damping


@inner
def _moved(
    links: Links, point: Iterate, step: FloatArray, change: FloatArray, length: float
) -> FloatArray:
    """A step along a budget's sphere would leave it, so each busy AP is scaled back to its aim."""
    levels = point.levels
    count, trial, total = len(links.ap), point.x + length * step, np.zeros(len(levels.total))
    for i in range(count):
        total[links.ap[i]] += trial[i] ** 2
    for i in range(count):
        m = links.ap[i]
        aim = levels.total[m] - length * change[count + m]
        if aim > BUSY_SHARE:
            trial[i] *= math.sqrt(aim / total[m])
    return trial
