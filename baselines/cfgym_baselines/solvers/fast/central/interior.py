"""A primal-dual interior-point method for central beams.

All constraints are linear, so every iterate meets them. Steps are relative changes of x. The slacks
are those of the requirements, which imply x > 0, and then those of the budgets.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.central.network import Beams, noise_of
from cfgym_baselines.solvers.fast.lapack import add_products, factorise, substitute
from cfgym_baselines.solvers.fast.monitoring import FAILED, OPTIMAL, STEPS, STOP
from cfgym_baselines.solvers.fast.utility import RATIO, device_utility, ratio_at
from cfgym_baselines.solvers.fast.vectors import add_scaled, copy, dot, filled

FIRST_BARRIER, LAST_BARRIER, BARRIER_FALL = 3e-3, 1e-6, 55.0
"""The weight of each slack's logarithm, as a share of the utility's mean slope in ln SINR."""

CENTRED = 30.0
"""The barrier falls once a step's predicted gain is below this multiple of it."""

BUSY_LOAD = 0.5
"""Below this share of its budget, an AP's term has too little curvature to count in the Hessian."""

LEAST_SLOPE = 1e-9
TO_BOUNDARY, SUFFICIENT_GAIN, MAX_HALVINGS = 0.99, 1e-4, 30
MIN_DUAL, MAX_DUAL = 0.1, 1e3
"""A dual times its slack stays within these multiples of the barrier."""
FIRST_DAMPING, MAX_DAMPING, DAMPING_RISE = 1e-3, 1e12, 4.0


class Point(NamedTuple):
    """Powers with what they give. The last three are each device's utility before its weight."""

    x: FloatArray
    slack: FloatArray
    noise: FloatArray
    sinr: FloatArray
    utility: FloatArray
    slope: FloatArray  # in ln SINR
    curvature: FloatArray


class Model(NamedTuple):
    """The merit's quadratic model, and the room that making it takes."""

    gradient: FloatArray
    matrix: FloatArray  # the negated Hessian's lower triangle
    scale: FloatArray  # each unknown's natural curvature, for damping
    effects: FloatArray  # row t: unknown t's effect on each ln noise, then on busy APs' loads
    weighted: FloatArray


@inner
def ascend(beams: Beams, x: FloatArray, max_steps: int, monitor: IntArray) -> tuple[int, float]:
    """Move a strictly feasible x to a local optimum in place. Returns the status and the value."""
    size, slacks = len(x), len(x) + len(beams.load)
    point, trial = _new_point(size, slacks), _new_point(size, slacks)
    model = Model(
        np.empty(size),
        np.empty((size, size)),
        np.empty(size),
        np.empty((size, slacks)),
        np.empty((size, slacks)),
    )
    weights, prices, step, change = np.empty(size), np.empty(size), np.empty(size), np.empty(slacks)
    factor, status, damping = np.empty((size, size)), FAILED, 0.0
    copy(x, point.x)
    _refresh(beams, point)
    barrier = FIRST_BARRIER * _set_prices(beams, point, weights, prices)[1]
    duals = filled(slacks, barrier)  # each times its slack
    for _ in range(max_steps):
        monitor[STEPS] += 1
        last_barrier = LAST_BARRIER * _set_prices(beams, point, weights, prices)[1]
        _fill_model(beams, point, weights, prices, barrier, duals, model)
        eased = damping / DAMPING_RISE if damping > FIRST_DAMPING else 0.0
        damping = _newton_step(model, eased, factor, step)
        if monitor[STOP] or damping > MAX_DAMPING:
            break
        gain = dot(model.gradient, step)
        length = _slack_changes(beams, point, step, trial.x, change)
        merit = _merit(point, weights, prices, barrier)
        for _ in range(MAX_HALVINGS):
            for k in range(size):
                trial.x[k] = point.x[k] * (1 + length * step[k])
            _refresh(beams, trial)
            enough = merit + SUFFICIENT_GAIN * length * gain - 1e-13 * abs(merit)
            if _merit(trial, weights, prices, barrier) >= enough:
                point, trial = trial, point
                break
            length /= 2
        for i in range(slacks):
            dual = (barrier - duals[i] * change[i]) * (1 + length * change[i])
            duals[i] = min(max(dual, MIN_DUAL * barrier), MAX_DUAL * barrier)
        if gain < CENTRED * barrier and damping < 1:
            if barrier <= 2 * last_barrier:
                status = OPTIMAL
                break
            barrier = max(barrier / BARRIER_FALL, last_barrier)
    copy(point.x, x)
    return status, _set_prices(beams, point, weights, prices)[0]


@inner
def _new_point(size: int, slacks: int) -> Point:
    rows = np.empty((6, size))
    return Point(rows[0], np.empty(slacks), rows[1], rows[2], rows[3], rows[4], rows[5])


@leaf
def _refresh(beams: Beams, point: Point) -> None:
    """Recompute all that follows from the point's x."""
    x, slack, noise, sinr, utility, slope, curvature = point
    for k in range(len(x)):
        required, noise[k] = beams.required_sinr[k], noise_of(beams, x, k)
        sinr[k] = beams.own[k] * x[k] / noise[k]
        slack[k] = x[k] * (1 - required / sinr[k])
        utility[k], slope[k], curvature[k] = device_utility(
            beams.utility, sinr[k], beams.backoff[k], required
        )
    for m in range(len(beams.load)):
        slack[len(x) + m] = 1 - dot(beams.load[m], x)


@leaf
def _set_prices(
    beams: Beams, point: Point, weights: FloatArray, prices: FloatArray
) -> tuple[float, float]:
    """Write the weights and the price of each x, which for `RATIO` are those of Dinkelbach.

    Returns:
        The value by which optima are compared, and the utility's mean slope.
    """
    terms, ratio, slope = beams.ratio, 0.0, 0.0
    if beams.utility == RATIO:
        ratio = ratio_at(terms, point.sinr, beams.backoff, dot(terms.per_budget_w, point.x))
    for k in range(len(weights)):
        weights[k] = terms.weights[k] - ratio * terms.per_nat_w[k]
        prices[k] = ratio * terms.per_budget_w[k]
        slope += terms.weights[k] * point.slope[k] / len(weights)
    value = ratio if beams.utility == RATIO else dot(weights, point.utility)
    return value, max(slope, LEAST_SLOPE)


@leaf
def _merit(point: Point, weights: FloatArray, prices: FloatArray, barrier: float) -> float:
    """It is −∞ outside the constraints."""
    logs, product = 0.0, 1.0
    for i in range(len(point.slack)):  # a logarithm for each slack would take a third of a step
        product *= max(point.slack[i], 0.0)
        if product < 1e-200:
            logs, product = logs + math.log(product), 1.0
    logs += math.log(product)
    return dot(weights, point.utility) - dot(prices, point.x) + barrier * logs


@inner
def _fill_model(
    beams: Beams,
    point: Point,
    weights: FloatArray,
    prices: FloatArray,
    barrier: float,
    duals: FloatArray,
    model: Model,
) -> None:
    """Device k's terms all lie in the plane of its own unknown and of the effects on its noise."""
    gradient, matrix, scale, effects, weighted = model
    size, slacks = effects.shape
    force, stiffness, across = np.empty(size), np.empty(slacks), np.empty(size)
    for k in range(size):
        slope, bend = weights[k] * point.slope[k], -weights[k] * point.curvature[k]
        need, per_slack = beams.required_sinr[k] / point.sinr[k], point.x[k] / point.slack[k]
        held = duals[k] * per_slack**2
        gradient[k], force[k] = slope + barrier * per_slack, slope + barrier * per_slack * need
        stiffness[k], across[k] = bend - slope + held * need**2, bend + held * need
        matrix[k, k], scale[k] = bend + slope + held, abs(slope) + barrier
        per_noise = 1 / point.noise[k]
        for t in range(size):
            effects[t, k] = beams.interference[k, t] * point.x[t] * per_noise
    cost, columns = prices.copy(), size
    for m in range(len(beams.load)):
        slack = point.slack[size + m]
        add_scaled(cost, barrier / slack, beams.load[m])
        if slack < 1 - BUSY_LOAD:
            for t in range(size):
                effects[t, columns] = beams.load[m, t] * point.x[t]
            stiffness[columns], columns = duals[size + m] / slack**2, columns + 1
    for t in range(size):
        gradient[t] -= dot(force, effects[t]) + cost[t] * point.x[t]
        # Where x should fall, take the curvature in ln x, which is the more concave.
        matrix[t, t] += max(-gradient[t], 0.0) - 2 * across[t] * effects[t, t]
        for k in range(t):
            matrix[t, k] = -across[k] * effects[t, k] - across[t] * effects[k, t]
        for i in range(columns):
            weighted[t, i] = stiffness[i] * effects[t, i]
    add_products(weighted, effects, columns, matrix, 0)


@inner
def _newton_step(model: Model, damping: float, factor: FloatArray, step: FloatArray) -> float:
    """Write the step, and return the damping that made the model concave."""
    while damping <= MAX_DAMPING:
        for i in range(len(step)):
            copy(model.matrix[i, : i + 1], factor[i])
            factor[i, i] = factor[i, i] * (1 + 1e-14) + damping * model.scale[i]
            step[i] = model.gradient[i]
        if factorise(factor):
            substitute(factor, step)
            break
        damping = max(DAMPING_RISE * damping, FIRST_DAMPING)
    return damping


@leaf
def _slack_changes(
    beams: Beams, point: Point, step: FloatArray, moved: FloatArray, change: FloatArray
) -> float:
    """Write the step's change of x and its relative change of each slack.

    Returns the longest length that it may have.
    """
    size, steepest = len(step), TO_BOUNDARY
    for t in range(size):
        moved[t] = point.x[t] * step[t]
    for k in range(size):
        needed = beams.required_sinr[k] / beams.own[k] * dot(beams.interference[k], moved)
        change[k] = moved[k] - needed
    for m in range(len(beams.load)):
        change[size + m] = -dot(beams.load[m], moved)
    for i in range(len(change)):
        change[i] /= point.slack[i]
        steepest = max(steepest, -change[i])
    return TO_BOUNDARY / steepest
