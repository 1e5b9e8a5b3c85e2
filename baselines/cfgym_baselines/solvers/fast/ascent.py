"""Newton ascent on an augmented Lagrangian, from a given point to a local optimum."""

import math

import numpy as np

from cfgym.arrays import FloatArray, IntArray, inlined, inner, leaf
from cfgym.radio.rate import nats, nats_slopes
from cfgym_baselines.solvers.fast.model import (
    TINY,
    Network,
    Point,
    point_at,
    proves_infeasible,
    raise_levels,
)
from cfgym_baselines.solvers.fast.newton import corrected_step, newton_step, quadratic_model
from cfgym_baselines.solvers.fast.vectors import extremes, total
from cfgym_baselines.solvers.fast.watching import STEPS, STOP

OPTIMAL, INFEASIBLE, FAILED = range(3)

MARGIN = 1e-7
"""Requirements are aimed at from this far above in ln SINR, and met to within as much."""

TOLERANCE = 1e-8
"""Converged when Newton's model promises less than this share of the summed slopes."""

LEAST_FACTOR = 0.1
"""No step shrinks a price or a level by more than this factor."""

COSTLY_SIZE = 200
"""From this many unknowns on, a finer line search costs less than the Newton steps it saves."""


@inlined
def ascend(
    net: Network, point: Point, multiplier: FloatArray, max_steps: int, watch: IntArray
) -> tuple[Point, int]:
    """The last point and its status. `multiplier` is the first estimate, and is updated."""
    devices = len(point.price)
    slope, bend, stiffness = np.empty(devices), np.empty(devices), np.empty(devices)
    strictness, damping, last_error = 20.0, 0.0, math.inf
    _stiffen(net, point, multiplier, strictness, stiffness)
    merit = _merit(net, point, multiplier, stiffness, slope, bend)
    for _ in range(max_steps):
        watch[STEPS] += 1
        if watch[STOP]:
            break
        size = total(slope) + 1e-6
        model = quadratic_model(net, point, slope, bend)
        step, capped, promise, damping = newton_step(model, damping)
        if math.isnan(promise):
            break
        old_bend, corrected, length = bend.copy(), step, 1.0
        attempts, shrink = (20, 0.4) if len(step) < COSTLY_SIZE else (110, 0.85)
        for attempt in range(attempts):
            trial = _moved(net, point, model.free, step, corrected, length)
            reached = _merit(net, trial, multiplier, stiffness, slope, bend)
            if reached >= merit + 1e-4 * length * promise - 1e-13 * size:
                break
            least, _ = extremes(step)
            if attempt == 0 and least > LEAST_FACTOR - 1:
                ratio = trial.sinr / point.sinr
                corrected = corrected_step(model, step, capped, damping, old_bend, ratio)
            else:
                length *= shrink
        point, merit = trial, reached
        converged = promise < TOLERANCE * size and damping < 1
        damping = 0.0 if damping < 1e-5 else damping / 5
        error, unrest = _residuals(net, point, multiplier, stiffness)
        if error <= MARGIN and converged:
            return point, OPTIMAL
        # Multipliers move only once the point has settled by comparison, or they run away.
        if not converged and (promise > min(1e-3 * size, 0.1 * unrest) or length < 1):
            continue

        for k in range(devices):
            shortfall = _shortfall(point.sinr[k], net.required_sinr[k])
            multiplier[k] = max(0.0, multiplier[k] + stiffness[k] * shortfall)
        if error > MARGIN and proves_infeasible(net, point, multiplier):
            return point, INFEASIBLE
        if error > max(0.05 * last_error, MARGIN):
            strictness = max(20.0, min(3 * strictness, 0.5 / error, 1e7))
        last_error = error
        _stiffen(net, point, multiplier, strictness, stiffness)
        merit = _merit(net, point, multiplier, stiffness, slope, bend)
    return point, FAILED


@leaf
def _shortfall(sinr: float, required_sinr: float) -> float:
    return math.log(required_sinr / sinr) + MARGIN if required_sinr > 0 else -math.inf


@leaf
def _merit(
    net: Network,
    point: Point,
    multiplier: FloatArray,
    stiffness: FloatArray,
    slope: FloatArray,
    bend: FloatArray,
) -> float:
    """The augmented Lagrangian. Its derivatives in each ln SINR go to `slope` and `bend`."""
    merit = 0.0
    for k in range(len(slope)):
        sinr, weight = point.sinr[k], net.weights[k]
        rate = nats(sinr, net.backoff[k])
        first, second = nats_slopes(sinr, net.backoff[k]) if rate > 0 else (0.0, 0.0)
        force = max(0.0, multiplier[k] + stiffness[k] * _shortfall(sinr, net.required_sinr[k]))
        merit += weight * rate - force * force / (2 * stiffness[k])
        slope[k] = weight * first + force
        bend[k] = weight * second - (force > 0) * stiffness[k]
    return merit


@leaf
def _residuals(
    net: Network, point: Point, multiplier: FloatArray, stiffness: FloatArray
) -> tuple[float, float]:
    """How far requirements are from being met, or from binding where they have a multiplier.

    Returns the largest such gap in ln SINR, and the merit that is at stake in all of them.
    """
    error, unrest = 0.0, 0.0
    for k in range(len(multiplier)):
        gap = max(_shortfall(point.sinr[k], net.required_sinr[k]), -multiplier[k] / stiffness[k])
        error = max(error, abs(gap))
        unrest += stiffness[k] * gap * gap
    return error, unrest


@leaf
def _stiffen(
    net: Network, point: Point, multiplier: FloatArray, strictness: float, stiffness: FloatArray
) -> None:
    """Scale each device's penalty to its own slope, so that one strictness suits them all."""
    _, top = extremes(multiplier)
    floor = 1e-6 * max(1.0, top)
    for k in range(len(multiplier)):
        stiffness[k] = strictness * max(net.weights[k] + multiplier[k], floor)


@inner
def _moved(
    net: Network,
    point: Point,
    free: IntArray,
    step: FloatArray,
    corrected: FloatArray,
    length: float,
) -> Point:
    """A point on the arc that starts along `step` and reaches `corrected` at length one."""
    price, level = point.price.copy(), point.level.copy()
    for i in range(len(step)):
        factor = max(1 + length * (step[i] + length * (corrected[i] - step[i])), LEAST_FACTOR)
        if i < len(price):
            price[i] = max(price[i] * factor, TINY)
        else:
            m = free[i - len(price)]
            level[m] = max(level[m] * factor, TINY) if level[m] * factor < 1 - 1e-12 else 1.0
    raise_levels(level)
    return point_at(net, price, level)
