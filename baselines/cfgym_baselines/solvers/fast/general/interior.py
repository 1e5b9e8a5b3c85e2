"""A primal-dual interior-point method over the links.

If its start misses a requirement, it first maximises the common margin t in
ln(SINR / required) ≥ t, until t is positive or proved negative. For the utility `MARGIN` that stage
is the whole problem, and runs to its optimum. The unknowns are the links' x and then t. The slacks
are those of x ≥ 0, budgets and requirements.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.arrays import FloatArray, IntArray, inner, kernel, leaf
from cfgym.radio.rate import nats
from cfgym_baselines.solvers.fast.ascent import FAILED, INFEASIBLE, OPTIMAL
from cfgym_baselines.solvers.fast.general.links import (
    Links,
    Signals,
    proves_infeasible,
    signals_at,
    sinr_of,
    update_ratio,
    write_jacobians,
)
from cfgym_baselines.solvers.fast.general.newton import Model, device_blocks, newton_step
from cfgym_baselines.solvers.fast.monitoring import STEPS, STOP
from cfgym_baselines.solvers.fast.utility import MARGIN, device_utility
from cfgym_baselines.solvers.fast.vectors import add_scaled, dot

FIRST_BARRIER, LAST_BARRIER = 3e-3, 1e-7
"""The weight of each slack's logarithm, beside a largest device weight of one."""
LAST_MARGIN_BARRIER = 1e-12
"""The search for a feasible point goes on to here, as the best margin may be near zero."""
BARRIER_FALL, BARRIER_RISE = 8.0, 1.5
CENTRED, FAR_FROM_CENTRE = 3.0, 30.0
"""Thresholds on a Newton step's predicted gain, as multiples of the barrier weight."""

START_SHARE = 0.95
"""The start keeps this share of the given powers, to lie inside the budgets."""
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
MIN_DAMPING, DAMPING_FALL = 1e-7, 5.0
BUSY_SHARE = 0.5
"""Above this share of its budget, an AP's steps are corrected for the constraint's curvature."""


class Iterate(NamedTuple):
    """A point of the method, with its signals and slacks."""

    x: FloatArray
    signals: Signals
    slack: FloatArray


@kernel
def optimise(links: Links, start: FloatArray, max_steps: int, monitor: IntArray) -> int:
    """Move the links' x, which must be within the budgets, in place. Returns the status."""
    count, total = len(start), np.zeros(links.aps)
    for i in range(count):
        total[links.ap[i]] += start[i] ** 2
    x = np.zeros(count + 1)
    for i in range(count):
        floor = START_SPREAD * total[links.ap[i]] / len(links.weights) + START_FLOOR
        x[i] = math.sqrt(START_SHARE * (start[i] ** 2 + floor))
    status = OPTIMAL
    for for_margin in (True, False):
        if status == OPTIMAL and (for_margin or links.utility != MARGIN):
            status = _optimise(links, x, for_margin, max_steps, monitor)
    signals = signals_at(links, x)
    for k in range(len(links.weights)):
        is_served = links.required_sinr[k] > 0 or nats(sinr_of(signals, k), links.backoff[k]) > 0
        for i in range(links.first[k], links.first[k + 1]):
            start[i] = is_served * x[i]
    return status


@inner
def _optimise(
    links: Links, x: FloatArray, for_margin: bool, max_steps: int, monitor: IntArray
) -> int:
    """Move x in place: to a point that meets every requirement, or from there to an optimum."""
    count, aps = len(links.ap), links.aps
    x[count] = 0.0
    signals = signals_at(links, x)
    slack = _slacks(links, x, signals)
    seeks_feasible = for_margin and links.utility != MARGIN
    if seeks_feasible and slack[count + aps :].min() > SAFE_MARGIN:
        return OPTIMAL
    if for_margin:
        x[count] = slack[count + aps :].min() - START_GAP
        slack = _slacks(links, x, signals)
    barrier, damping = FIRST_BARRIER, 0.0
    dual = barrier / slack
    for _ in range(max_steps):
        monitor[STEPS] += 1
        update_ratio(links, signals)
        here = Iterate(x, signals, slack)
        model = _model(links, here, dual, barrier, for_margin)
        step, damping = newton_step(links, model, damping)
        predicted_gain = dot(model.gradient, step)
        if monitor[STOP] or not math.isfinite(predicted_gain):
            break
        change = _slack_changes(links, x, model.rows, step)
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
        if seeks_feasible:
            least = slack[count + aps :].min() + x[count]
            if least > 0 and (
                least > AMPLE_MARGIN or predicted_gain < least or barrier <= LAST_BARRIER
            ):
                return OPTIMAL
            if proves_infeasible(
                links, x, signals, dual[count + aps :] * (links.required_sinr > 0)
            ):
                return INFEASIBLE
        if predicted_gain < CENTRED * barrier and damping < 1:
            if barrier <= (LAST_MARGIN_BARRIER if seeks_feasible else LAST_BARRIER):
                return FAILED if seeks_feasible else OPTIMAL
            barrier /= BARRIER_FALL
        elif length < SHORT_STEP and predicted_gain > FAR_FROM_CENTRE * barrier:
            barrier *= BARRIER_RISE  # the steps crawl along a curved boundary
        damping = 0.0 if damping < MIN_DAMPING else damping / DAMPING_FALL
    return FAILED


@inner
def _slacks(links: Links, x: FloatArray, signals: Signals) -> FloatArray:
    count, aps, required = len(links.ap), len(signals.total), links.required_sinr
    slack = np.empty(count + aps + len(required))
    for i in range(count):
        slack[i] = x[i]
    for m in range(aps):
        slack[count + m] = 1 - signals.total[m]
    for k in range(len(required)):
        sinr = sinr_of(signals, k)
        slack[count + aps + k] = NO_REQUIREMENT
        if required[k] > 0:
            slack[count + aps + k] = math.log(sinr / required[k]) - x[count]
    return slack


@inner
def _slack_changes(links: Links, x: FloatArray, rows: FloatArray, step: FloatArray) -> FloatArray:
    """The first-order change of each slack along a step."""
    count, aps, required = len(links.ap), links.aps, links.required_sinr
    change = np.zeros(count + aps + len(required))
    for i in range(count):
        change[i] = step[i]
        change[count + links.ap[i]] -= 2 * x[i] * step[i]
    for k in range(len(required)):
        if required[k] > 0:
            change[count + aps + k] = dot(rows[k], step)
    return change


@leaf
def _merit(links: Links, point: Iterate, barrier: float, for_margin: bool) -> float:
    """The objective plus the barrier terms."""
    signals, slack, merit = point.signals, point.slack, point.x[-1]
    for i in range(len(slack)):
        merit += barrier * math.log(slack[i])
    if not for_margin:
        merit -= dot(links.power_price, signals.total)
        for k in range(len(signals.noise)):
            merit += links.weights[k] * _utility_of(links, signals, k)[0]
    return merit


@leaf
def _utility_of(links: Links, signals: Signals, k: int) -> tuple[float, float, float]:
    sinr = sinr_of(signals, k)
    return device_utility(links.utility, sinr, links.backoff[k], links.required_sinr[k])


@inner
def _model(
    links: Links,
    point: Iterate,
    dual: FloatArray,
    barrier: float,
    for_margin: bool,
) -> Model:
    """The merit's gradient, and its negated Hessian with duals in place of barrier / slack.

    The rows of rank one are those of `write_jacobians`, and then the budgets' gradients.
    """
    x, signals, slack = point.x, point.signals, point.slack
    count, aps, devices = len(links.ap), links.aps, len(links.weights)
    slope, gradient, diagonal = np.zeros(devices), np.zeros(count + 1), np.empty(count)
    rows, factors = np.zeros((2 * devices + aps, count + 1)), np.zeros(2 * devices + aps)
    write_jacobians(links, x, signals, rows)
    gradient[count] = for_margin  # otherwise t stays at zero
    for k in range(devices):
        j = count + aps + k
        if not for_margin:
            _, first, second = _utility_of(links, signals, k)
            slope[k], factors[k] = links.weights[k] * first, -links.weights[k] * second
        force = slope[k]
        if links.required_sinr[k] > 0:
            force += barrier / slack[j]
            slope[k] += dual[j]
            factors[k] += dual[j] / slack[j]
            rows[k, count] = -1.0 * for_margin
        factors[devices + k] = -slope[k]
        add_scaled(gradient, force, rows[k])
    for i in range(count):
        m = links.ap[i]
        price = 0.0 if for_margin else links.power_price[m]
        gradient[i] += barrier / x[i] - 2 * x[i] * (barrier / slack[count + m] + price)
        diagonal[i] = dual[i] / x[i] + 2 * (dual[count + m] + price)
        rows[2 * devices + m, i] = 2 * x[i]
    for m in range(aps):
        factors[2 * devices + m] = dual[count + m] / slack[count + m]
    return Model(gradient, device_blocks(links, signals, slope, diagonal), rows, factors)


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
