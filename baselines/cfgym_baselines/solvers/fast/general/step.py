"""One primal-dual Newton step of the interior-point method, with its line search.

The unknowns are the links' x, and then a common margin t in ln(SINR / required) ≥ t. The slacks are
those of x ≥ 0, of the budgets and of the requirements.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.general.links import (
    Links,
    Signals,
    signals_at,
    sinr_of,
    update_ratio,
    write_jacobians,
)
from cfgym_baselines.solvers.fast.general.newton import Model, device_blocks, newton_step
from cfgym_baselines.solvers.fast.general.requirements import Term, soft_term
from cfgym_baselines.solvers.fast.monitoring import STEPS, STOP
from cfgym_baselines.solvers.fast.utility import HEADROOM, device_utility
from cfgym_baselines.solvers.fast.vectors import add_scaled, dot

NO_REQUIREMENT = 1e6
"""The slack of a device that requires nothing."""

TO_BOUNDARY, MIN_SLACK_KEPT = 0.99, 0.002
"""A step aims to use at most the first share of a strict slack, and must leave the second."""
SUFFICIENT_GAIN, ROUNDING = 1e-4, 1e-13
"""Armijo's condition: the share of the predicted gain that a step must make, up to rounding."""
MAX_HALVINGS = 30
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


class Merit(NamedTuple):
    """The parameters of the function that a step must raise.

    Attributes:
        barrier: The weight of each slack's logarithm.
        margin_weight: The weight of t, if that is maximised in place of the utility; else zero.
        multiplier: Each requirement's λ if they are soft. Empty if they are strict.
        penalty: Likewise ρ.
    """

    barrier: float
    margin_weight: float
    multiplier: FloatArray
    penalty: FloatArray


@inner
def take_step(
    links: Links, point: Iterate, dual: FloatArray, merit: Merit, damping: float, monitor: IntArray
) -> tuple[Iterate, float, float, float]:
    """Take one Newton step, and update x and the duals of the strict slacks in place.

    Returns:
        The new point, the step's predicted gain, its length and the damping that it needed. The
        gain is not finite if the method must stop.
    """
    monitor[STEPS] += 1
    update_ratio(links, point.signals)
    x, slack, barrier = point.x, point.slack, merit.barrier
    model = _model(links, point, dual, merit)
    damping = 0.0 if damping < MIN_DAMPING else damping / DAMPING_FALL
    step, damping = newton_step(links, model, damping)
    predicted_gain = math.nan if monitor[STOP] else dot(model.gradient, step)
    change = _slack_changes(links, x, model.rows, step)
    length, value = 1.0, _value(links, point, merit)
    for i in range(len(dual)):
        if change[i] < 0:
            length = min(length, -TO_BOUNDARY * slack[i] / change[i])
    for _ in range(MAX_HALVINGS if math.isfinite(predicted_gain) else 0):
        trial = iterate_at(links, _moved(links, point, step, change, length))
        is_inside = True
        for i in range(len(dual)):
            is_inside &= trial.slack[i] > MIN_SLACK_KEPT * slack[i]
        enough = SUFFICIENT_GAIN * length * predicted_gain - ROUNDING * abs(value)
        if is_inside and _value(links, trial, merit) - value >= enough:
            for i in range(len(dual)):
                newton_dual = (barrier - dual[i] * change[i]) / slack[i]
                central = barrier / trial.slack[i]
                dual[i] = min(max(newton_dual, MIN_DUAL * central), MAX_DUAL * central)
            for i in range(len(x)):
                x[i] = trial.x[i]
            return Iterate(x, trial.signals, trial.slack), predicted_gain, length, damping
        length *= 0.5
    return point, predicted_gain, length, damping


@inner
def iterate_at(links: Links, x: FloatArray) -> Iterate:
    count, aps, required = len(links.ap), links.aps, links.required_sinr
    signals = signals_at(links, x)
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
    return Iterate(x, signals, slack)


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
def _value(links: Links, point: Iterate, merit: Merit) -> float:
    """The objective, plus the terms of the slacks."""
    signals, slack, value = point.signals, point.slack, merit.margin_weight * point.x[-1]
    strict = len(slack) - len(merit.penalty)
    for i in range(strict):
        value += merit.barrier * math.log(slack[i])
    for k in range(len(merit.penalty)):
        if links.required_sinr[k] > 0:
            value += soft_term_of(merit, slack[strict + k], k).value
    if not merit.margin_weight:
        value -= dot(links.power_price, signals.total)
        for k in range(len(signals.noise)):
            value += links.weights[k] * utility_of(links, signals, k)[0]
    return value


@leaf
def soft_term_of(merit: Merit, slack: float, k: int) -> Term:
    """Device k's term, which aims for a little more than the requirement."""
    return soft_term(slack - HEADROOM, merit.multiplier[k], merit.penalty[k], merit.barrier)


@leaf
def utility_of(links: Links, signals: Signals, k: int) -> tuple[float, float, float]:
    sinr = sinr_of(signals, k)
    return device_utility(links.utility, sinr, links.backoff[k], links.required_sinr[k])


@inner
def _model(links: Links, point: Iterate, dual: FloatArray, merit: Merit) -> Model:
    """The merit's gradient, and its negated Hessian with duals in place of barrier / slack.

    The rows of rank one are those of `write_jacobians`, and then the budgets' gradients.
    """
    x, signals, slack = point.x, point.signals, point.slack
    barrier, for_margin = merit.barrier, merit.margin_weight > 0
    count, aps, devices = len(links.ap), links.aps, len(links.weights)
    slope, gradient, diagonal = np.zeros(devices), np.zeros(count + 1), np.empty(count)
    rows, factors = np.zeros((2 * devices + aps, count + 1)), np.zeros(2 * devices + aps)
    write_jacobians(links, x, signals, rows)
    gradient[count] = merit.margin_weight  # otherwise t stays at zero
    for k in range(devices):
        j = count + aps + k
        if not for_margin:
            _, first, second = utility_of(links, signals, k)
            slope[k], factors[k] = links.weights[k] * first, -links.weights[k] * second
        force = slope[k]
        if links.required_sinr[k] > 0:
            if len(merit.penalty):
                term = soft_term_of(merit, slack[j], k)
                force = slope[k] = force + term.slope
                factors[k] += term.stiffness
            else:
                force, slope[k], factors[k] = barrier / slack[j], dual[j], dual[j] / slack[j]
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
    count, trial, used = len(links.ap), point.x + length * step, np.zeros(len(signals.total))
    for i in range(count):
        used[links.ap[i]] += trial[i] ** 2
    for i in range(count):
        m = links.ap[i]
        predicted = signals.total[m] - length * change[count + m]
        if predicted > BUSY_SHARE:
            trial[i] *= math.sqrt(predicted / used[m])
    return trial
