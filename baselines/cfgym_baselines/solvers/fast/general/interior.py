"""An interior-point method over the links, in two stages.

The first raises the common margin over the requirements, until it is positive or proved negative.
That takes a few steps unless the problem is barely feasible. The second finds the optimum from
any start. `requirements.py` says why its requirements are soft.
"""

import math

import numpy as np

from cfgym.radio.rate import nats
from cfgym.support.arrays import FloatArray, IntArray, inner, kernel, leaf
from cfgym_baselines.solvers.fast.general import step
from cfgym_baselines.solvers.fast.general.links import Links, proves_infeasible, signals_at, sinr_of
from cfgym_baselines.solvers.fast.general.requirements import set_penalties
from cfgym_baselines.solvers.fast.general.step import Iterate, Merit, iterate_at, take_step
from cfgym_baselines.solvers.fast.monitoring import FAILED, INFEASIBLE, OPTIMAL
from cfgym_baselines.solvers.fast.utility import HEADROOM, MARGIN
from cfgym_baselines.solvers.fast.vectors import extremes, total

FIRST_BARRIER, LAST_BARRIER = 3e-3, 1e-7
"""The weight of each slack's logarithm, beside a largest device weight of one."""
LEAST_UTILITY_SLOPE = 1e-6
"""Where the utility's slopes sum to less than one, the last barrier is lower too, down to this."""
BARRIER_FALL, BARRIER_RISE = 8.0, 1.5
EASY_FALL, SLIGHT_FORCE = 200.0, 0.1
"""The barrier falls this much faster after a full step, if the multipliers sum to little."""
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
FEASIBILITY_STEPS = 60
"""If the first stage needs more, the second decides whether the problem is feasible."""

SHORT_STEP = 0.1
DAMPING_RISE = 15.0
"""A short step multiplies the damping by this."""
RISE_FROM, RISE_BELOW = 1e-6, 1e-2
"""The damping rises from at least the first value, and only while it is below the second."""
FIRST_PENALTY, MAX_PENALTY, PENALTY_RISE = 20.0, 1e7, 3.0
SUFFICIENT_FALL = 0.1
"""The penalties rise unless an update of the multipliers cuts their error to this share."""


@kernel
def optimise(links: Links, start: FloatArray, max_steps: int, monitor: IntArray) -> int:
    """Move the links' x, which must be within the budgets, in place. Returns the status."""
    x, status = _inside(links, start), OPTIMAL
    if links.utility != MARGIN:
        status = _find_feasible(links, x, min(max_steps, FEASIBILITY_STEPS), monitor)
    if status == FAILED:
        x = _inside(links, start)
    if status != INFEASIBLE:
        status = _maximise(links, x, max_steps, monitor)
    signals = signals_at(links, x)
    for k in range(len(links.weights)):
        is_served = links.required_sinr[k] > 0 or nats(sinr_of(signals, k), links.backoff[k]) > 0
        for i in range(links.first[k], links.first[k + 1]):
            start[i] = is_served * x[i]
    return status


@inner
def _inside(links: Links, start: FloatArray) -> FloatArray:
    """The unknowns near a start, strictly inside x ≥ 0 and the budgets."""
    count, used = len(start), np.zeros(links.aps)
    for i in range(count):
        used[links.ap[i]] += start[i] ** 2
    x = np.zeros(count + 1)
    for i in range(count):
        floor = START_SPREAD * used[links.ap[i]] / len(links.weights) + START_FLOOR
        x[i] = math.sqrt(START_SHARE * (start[i] ** 2 + floor))
    return x


@inner
def _find_feasible(links: Links, x: FloatArray, max_steps: int, monitor: IntArray) -> int:
    """Raise the margin t in place, until it is positive or proved to stay negative."""
    first = len(links.ap) + links.aps
    least = extremes(iterate_at(links, x).slack[first:])[0]
    if least > SAFE_MARGIN:
        return OPTIMAL
    x[-1] = least - START_GAP
    point, barrier, damping, none = iterate_at(links, x), FIRST_BARRIER, 0.0, np.empty(0)
    dual = barrier / point.slack
    for _ in range(max_steps):
        merit = Merit(barrier, 1.0, none, none)
        point, gain, length, damping = take_step(links, point, dual, merit, damping, monitor)
        if not math.isfinite(gain):
            break
        least = extremes(point.slack[first:])[0] + x[-1]
        if least > 0 and (least > AMPLE_MARGIN or gain < least or barrier <= LAST_BARRIER):
            return OPTIMAL
        if proves_infeasible(links, x, point.signals, dual[first:]):
            return INFEASIBLE
        if gain < CENTRED * barrier and damping < 1:
            barrier /= BARRIER_FALL
        elif length < SHORT_STEP and gain > FAR_FROM_CENTRE * barrier:
            barrier *= BARRIER_RISE  # the steps crawl along a curved boundary
    return FAILED


@inner
def _maximise(links: Links, x: FloatArray, max_steps: int, monitor: IntArray) -> int:
    """Move x in place to an optimum. It need not meet the requirements at first."""
    first, devices = len(links.ap) + links.aps, len(links.weights)
    x[-1], margin_weight = 0.0, 0.0
    if links.utility == MARGIN:  # like a sum of rates, it then has a slope of one for each device
        x[-1], margin_weight = total(iterate_at(links, x).slack[first:]) / devices, 1.0 * devices
    point, barrier, damping = iterate_at(links, x), FIRST_BARRIER, 0.0
    dual = barrier / point.slack[:first]
    multiplier, penalty, force = np.empty(devices), np.empty(devices), np.empty(devices)
    for k in range(devices):
        multiplier[k] = (links.required_sinr[k] > 0) * (barrier if links.weights[k] else 1.0)
    penalty_scale, last_error = FIRST_PENALTY, math.inf
    set_penalties(links.weights, multiplier, penalty_scale, penalty)
    for _ in range(max_steps):
        merit = Merit(barrier, margin_weight, multiplier, penalty)
        point, gain, length, damping = take_step(links, point, dual, merit, damping, monitor)
        if not math.isfinite(gain):
            break
        is_met = extremes(point.slack[first:])[0] >= 0
        error, error_cost = _residuals(links, point, merit, force)
        if not (is_met or margin_weight) and proves_infeasible(links, x, point.signals, force):
            return INFEASIBLE
        if damping >= 1 or gain >= CENTRED * barrier:
            if length < SHORT_STEP and damping < RISE_BELOW:  # as a trust region would shrink
                damping = DAMPING_RISE * max(damping, RISE_FROM)
            continue

        if error_cost <= len(point.slack) * barrier:  # which is what the barrier itself costs
            last = _last_barrier(links, point)
            if barrier > last:
                is_easy = length == 1 and total(force) < SLIGHT_FORCE
                barrier = (
                    max(barrier / EASY_FALL, 0.8 * last) if is_easy else barrier / BARRIER_FALL
                )
            elif is_met:
                return OPTIMAL
        if error > max(SUFFICIENT_FALL * last_error, HEADROOM):
            raised = PENALTY_RISE * min(penalty_scale, 1 / error)
            penalty_scale = min(max(raised, FIRST_PENALTY), MAX_PENALTY)
        for k in range(devices):
            multiplier[k] = force[k]
        last_error = error
        set_penalties(links.weights, multiplier, penalty_scale, penalty)
    return FAILED


@leaf
def _residuals(
    links: Links, point: Iterate, merit: Merit, force: FloatArray
) -> tuple[float, float]:
    """Write each requirement's next multiplier into `force`.

    Returns:
        The largest gap between a margin and its slack, in ln SINR, and what all gaps together
        cost in the objective.
    """
    first, error, cost = len(point.slack) - len(force), 0.0, 0.0
    for k in range(len(force)):
        force[k] = 0.0
        if links.required_sinr[k] > 0:
            force[k] = step.soft_term_of(merit, point.slack[first + k], k).slope
            gap = abs(force[k] - merit.multiplier[k]) / merit.penalty[k]
            error, cost = max(error, gap), cost + force[k] * gap
    return error, cost


@leaf
def _last_barrier(links: Links, point: Iterate) -> float:
    slope = 0.0
    for k in range(len(links.weights)):
        slope += links.weights[k] * step.utility_of(links, point.signals, k)[1]
    return LAST_BARRIER * (min(max(slope, LEAST_UTILITY_SLOPE), 1.0) if slope else 1.0)
