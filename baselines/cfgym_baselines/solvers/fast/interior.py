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
    Links,
    Signals,
    jacobians,
    links_of,
    negated_hessian,
    proves_infeasible,
    signals_at,
)
from cfgym_baselines.solvers.fast.lapack import solve_if_definite
from cfgym_baselines.solvers.fast.model import reduced_network
from cfgym_baselines.solvers.fast.monitoring import STEPS, STOP

FIRST_BARRIER, LAST_BARRIER = 3e-3, 1e-7
"""The weight of each slack's logarithm, beside a largest device weight of one."""
LAST_MARGIN_BARRIER = 1e-12
"""The search for a feasible point goes on to here, as the best margin may be near zero."""
BARRIER_FALL, BARRIER_RISE = 8.0, 1.5
CENTRED, FAR_FROM_CENTRE = 3.0, 30.0
"""Thresholds on a Newton step's predicted gain, as multiples of the barrier weight."""

START_SHARE = 0.95
"""The start has this share of the powers that ignore the crosstalk, to lie inside the budgets."""
START_SPREAD, START_FLOOR = 1e-3, 1e-12
"""Each link also starts with these shares of its AP's mean link power and of its budget."""
START_GAP = 0.1
"""The margin t starts this far below the least margin of any device."""
SAFE_MARGIN, AMPLE_MARGIN = 1e-3, 0.02
"""In ln SINR. A start with the first margin is accepted, and the search stops at the second."""
NO_REQUIREMENT = 1e6
"""The slack of a device that requires nothing."""

TO_BOUNDARY, MIN_SLACK_KEPT = 0.99, 0.002
"""A step aims to use at most the first share of any slack, and must leave at least the second."""
SUFFICIENT_GAIN, ROUNDING = 1e-4, 1e-13
"""Armijo's condition: the share of the predicted gain that a step must make, up to rounding."""
MAX_HALVINGS, SHORT_STEP = 30, 0.1
MIN_DUAL, MAX_DUAL = 0.03, 100.0
"""Duals stay within these multiples of their central value, barrier / slack."""
FIRST_DAMPING, MIN_DAMPING, MAX_DAMPING = 1e-6, 1e-7, 1e12
DAMPING_RISE, DAMPING_FALL = 6.0, 5.0
BUSY_SHARE = 0.5
"""Above this share of its budget, an AP's steps are corrected for the constraint's curvature."""


class Iterate(NamedTuple):
    """A point of the method, with its signals and slacks."""

    x: FloatArray
    signals: Signals
    slack: FloatArray


@kernel
def refine_drops(
    packed: Packed,
    coherent: FloatArray,
    pilots: IntArray,
    power_w: FloatArray,
    status: IntArray,
    max_steps: int,
    monitor: IntArray,
) -> None:
    """Turn the powers and statuses that ignore the crosstalk into those that allow for it."""
    batch = BatchArrays(*packed)
    for b in range(len(batch.signal)):
        net, aps, devices, _ = reduced_network(batch, b)
        if status[b] == INFEASIBLE or not len(devices):
            continue
        root_coherent, device_pilots = np.empty(net.signal.shape), np.empty(len(devices), np.int64)
        for j, k in enumerate(devices):
            device_pilots[j] = pilots[b, k]
            for i, m in enumerate(aps):
                root_coherent[i, j] = math.sqrt(coherent[b, m, k] * batch.budget_w[b, m])
        links = links_of(net, root_coherent, device_pilots)
        if not len(links.receiver):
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
        status[b] = _optimise(links, x, True, max_steps, monitor)
        if status[b] == OPTIMAL:
            status[b] = _optimise(links, x, False, max_steps, monitor)
        signals = signals_at(links, x)
        for j, k in enumerate(devices):
            sinr = signals.amplitude[j] ** 2 / signals.noise[j]
            is_served = net.required_sinr[j] > 0 or nats(sinr, net.backoff[j]) > 0
            for i in range(links.first[j], links.first[j + 1]):
                m = aps[links.ap[i]]
                power_w[b, m, k] = is_served * batch.budget_w[b, m] * x[i] ** 2


@inner
def _optimise(
    links: Links, x: FloatArray, for_margin: bool, max_steps: int, monitor: IntArray
) -> int:
    """Move x in place: to a point that meets every requirement, or from there to an optimum."""
    count, aps = len(links.ap), len(links.net.signal)
    x[count] = 0.0
    signals = signals_at(links, x)
    slack = _slacks(links, x, signals)
    if for_margin:
        if slack[count + aps :].min() > SAFE_MARGIN:
            return OPTIMAL
        x[count] = slack[count + aps :].min() - START_GAP
        slack = _slacks(links, x, signals)
    barrier, damping = FIRST_BARRIER, 0.0
    dual, step = barrier / slack, np.empty(count + 1)
    for _ in range(max_steps):
        monitor[STEPS] += 1
        rows = jacobians(links, x, signals)
        here = Iterate(x, signals, slack)
        gradient, matrix = _model(links, here, rows, dual, barrier, for_margin)
        damping = _newton_step(matrix, gradient, damping, step)
        predicted_gain = _dot(gradient, step)
        if monitor[STOP] or not math.isfinite(predicted_gain):
            break
        change = _slack_changes(links, x, rows, step)
        length, merit = 1.0, _merit(links, here, barrier, for_margin)
        for i in range(len(slack)):
            if change[i] < 0:
                length = min(length, -TO_BOUNDARY * slack[i] / change[i])
        for _attempt in range(MAX_HALVINGS):
            trial = _moved(links, here, step, change, length)
            reached = signals_at(links, trial)
            trial_slack = _slacks(links, trial, reached)
            if (trial_slack > MIN_SLACK_KEPT * slack).all():
                gain = (
                    _merit(links, Iterate(trial, reached, trial_slack), barrier, for_margin) - merit
                )
                if gain >= SUFFICIENT_GAIN * length * predicted_gain - ROUNDING * abs(merit):
                    for i in range(len(dual)):
                        newton_dual = (barrier - dual[i] * change[i]) / slack[i]
                        central = barrier / trial_slack[i]
                        dual[i] = min(max(newton_dual, MIN_DUAL * central), MAX_DUAL * central)
                    for i in range(len(x)):
                        x[i] = trial[i]
                    signals, slack = reached, trial_slack
                    break
            length *= 0.5
        if for_margin:
            least = slack[count + aps :].min() + x[count]
            if least > 0 and (
                least > AMPLE_MARGIN or predicted_gain < least or barrier <= LAST_BARRIER
            ):
                return OPTIMAL
            if proves_infeasible(
                links, signals, dual[count + aps :] * (links.net.required_sinr > 0)
            ):
                return INFEASIBLE
        if predicted_gain < CENTRED * barrier and damping < 1:
            if barrier <= (LAST_MARGIN_BARRIER if for_margin else LAST_BARRIER):
                return FAILED if for_margin else OPTIMAL
            barrier /= BARRIER_FALL
        elif length < SHORT_STEP and predicted_gain > FAR_FROM_CENTRE * barrier:
            barrier *= BARRIER_RISE  # the steps crawl along a curved boundary
        damping = 0.0 if damping < MIN_DAMPING else damping / DAMPING_FALL
    return FAILED


@inner
def _slacks(links: Links, x: FloatArray, signals: Signals) -> FloatArray:
    count, aps, required = len(links.ap), len(signals.total), links.net.required_sinr
    slack = np.empty(count + aps + len(required))
    for i in range(count):
        slack[i] = x[i]
    for m in range(aps):
        slack[count + m] = 1 - signals.total[m]
    for k in range(len(required)):
        sinr = signals.amplitude[k] ** 2 / signals.noise[k]
        slack[count + aps + k] = NO_REQUIREMENT
        if required[k] > 0:
            slack[count + aps + k] = math.log(sinr / required[k]) - x[count]
    return slack


@inner
def _slack_changes(links: Links, x: FloatArray, rows: FloatArray, step: FloatArray) -> FloatArray:
    """The first-order change of each slack along a step."""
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
    signals, slack, merit = point.signals, point.slack, point.x[-1]
    for i in range(len(slack)):
        merit += barrier * math.log(slack[i])
    if not for_margin:
        for k in range(len(signals.noise)):
            sinr = signals.amplitude[k] ** 2 / signals.noise[k]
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
    x, signals, slack = point.x, point.signals, point.slack
    net, count = links.net, len(links.ap)
    aps, devices = net.signal.shape
    slope, curvature, gradient = np.zeros(devices), np.zeros(devices), np.zeros(count + 1)
    gradient[count] = 1.0
    for k in range(devices):
        sinr, j = signals.amplitude[k] ** 2 / signals.noise[k], count + aps + k
        if not for_margin and nats(sinr, net.backoff[k]) > 0:
            first, second = nats_slopes(sinr, net.backoff[k])
            slope[k], curvature[k] = net.weights[k] * first, net.weights[k] * second
        force = slope[k]
        if net.required_sinr[k] > 0:
            force += barrier / slack[j]
            gradient[count] -= barrier / slack[j]
            slope[k] += dual[j]
            curvature[k] -= dual[j] / slack[j]
        for i in range(count):
            gradient[i] += force * rows[k, i]
    matrix = negated_hessian(links, signals, rows, slope, curvature)
    for i in range(count):
        j = count + links.ap[i]
        gradient[i] += barrier / x[i] - 2 * x[i] * barrier / slack[j]
        matrix[i, i] += dual[i] / x[i] + 2 * dual[j]
        budget_curvature = 4 * x[i] * dual[j] / slack[j]
        for other in range(count):
            matrix[i, other] += (links.ap[other] == links.ap[i]) * budget_curvature * x[other]
    if not for_margin:  # t stays at zero
        gradient[count], matrix[count, count] = 0.0, 1.0
        return gradient, matrix
    for k in range(devices):
        matrix[count, count] -= curvature[k]
        for i in range(count):
            matrix[count, i] += curvature[k] * rows[k, i]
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
    """Write the Newton step into `step`. Returns the damping that made the model concave."""
    while damping < MAX_DAMPING:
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
    """Take a step, and scale each busy AP back to its predicted total power.

    A straight step along the sphere of a budget would leave that sphere.
    """
    signals = point.signals
    count, trial, total = len(links.ap), point.x + length * step, np.zeros(len(signals.total))
    for i in range(count):
        total[links.ap[i]] += trial[i] ** 2
    for i in range(count):
        m = links.ap[i]
        predicted = signals.total[m] - length * change[count + m]
        if predicted > BUSY_SHARE:
            trial[i] *= math.sqrt(predicted / total[m])
    return trial
