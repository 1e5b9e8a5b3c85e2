"""Newton ascent on an augmented Lagrangian, from a given point to a local optimum.

The links task rewards the point at which a drop is proved infeasible, so the steps that lead there
must not change. Bolder steps are only for solves that end at an optimum.
"""

import math

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.monitoring import FAILED, INFEASIBLE, OPTIMAL, STEPS, STOP
from cfgym_baselines.solvers.fast.paper import newton
from cfgym_baselines.solvers.fast.paper.model import (
    Network,
    Point,
    copy_point,
    cost_of,
    empty_point,
    proves_infeasible,
    raise_levels,
    refresh,
    update_ratio,
)
from cfgym_baselines.solvers.fast.utility import HEADROOM, MARGIN, RATIO, TINY, device_utility
from cfgym_baselines.solvers.fast.vectors import copy, extremes, total

TOLERANCE = 1e-8
"""Converged when a Newton step's predicted gain is below this share of the summed slopes."""

RATIO_TOLERANCE = 1e-6
"""The same for `RATIO`. The step that meets it is still taken, and leaves about its square."""

MIN_FACTOR = 0.1
"""No step shrinks a price or a level by more than this factor."""

LEAST_PENALTY, MAX_PENALTY = 20.0, 1e7
GENTLE, STEEP = (3.0, 0.05), (10.0, 0.01)
"""Penalties rise by a factor, unless an update of the multipliers cuts their error to a share."""

FIRST_MARGIN_PENALTY = 5.0
"""`MARGIN` starts lower. A device above the margin has no other term, so steps would ignore it."""

JUST_SHORT = 0.999
"""A step leaves a device that met its requirement at least this share of it."""

COSTLY_SIZE = 200
"""From this many unknowns on, a more careful line search costs less than the steps it saves."""


@inner
def ascend(
    net: Network,
    point: Point,
    multiplier: FloatArray,
    is_bold: bool,
    max_steps: int,
    monitor: IntArray,
) -> int:
    """Move the point in place to a local optimum, and return the status.

    Args:
        multiplier: A first estimate of the requirements' Lagrange multipliers. It is updated in
            place.
        is_bold: Raise the penalties sooner, and stop devices at their requirements.
    """
    (aps, devices), required = net.signal.shape, net.required_sinr
    slope, curvature, penalty = np.empty(devices), np.empty(devices), np.empty(devices)
    old_curvature, served = np.empty(devices), np.empty(devices, np.int64)
    step, corrected = np.empty(aps + devices), np.empty(aps + devices)
    model, trial = newton.empty_model(aps, devices), empty_point(aps, devices)
    weighted = np.empty((min(aps + devices, newton.BLOCK), model.effect.shape[1]))
    penalty_scale = FIRST_MARGIN_PENALTY if net.utility == MARGIN else LEAST_PENALTY
    damping, last_error = 0.0, math.inf
    rise, sufficient_fall = STEEP if is_bold or net.utility == MARGIN else GENTLE
    tolerance = RATIO_TOLERANCE if net.utility == RATIO else TOLERANCE
    update_ratio(net, point)
    _set_penalties(net, multiplier, penalty_scale, penalty)
    merit = _merit(net, point, multiplier, penalty, slope, curvature)
    for _ in range(max_steps):
        monitor[STEPS] += 1
        if monitor[STOP]:
            break
        slope_sum = total(slope) + 1e-6
        size = newton.linearise(net, point, slope, model, served)
        newton.add_curvature(model, size, slope, curvature, weighted)
        straight, bent = step[:size], corrected[:size]
        if net.utility == MARGIN:
            newton.let_margin_follow(model, curvature, straight)
        predicted_gain, damping = newton.newton_step(model, damping, straight)
        if math.isnan(predicted_gain):
            break
        copy(curvature, old_curvature)
        copy(straight, bent)
        length, reached = 1.0, merit
        attempts, shrink = (20, 0.4) if size < COSTLY_SIZE else (110, 0.85)
        for attempt in range(attempts):
            _move(point, model.free, straight, bent, length, trial)
            raise_levels(net, trial.level)
            refresh(net, trial)
            if is_bold and _stop_at_requirements(required, point.sinr, trial):
                refresh(net, trial)
            reached = _merit(net, trial, multiplier, penalty, slope, curvature)
            if reached >= merit + 1e-4 * length * predicted_gain - 1e-13 * slope_sum:
                break
            if attempt == 0 and extremes(straight)[0] > MIN_FACTOR - 1:
                newton.correct_step(model, straight, old_curvature, point.sinr, trial.sinr, bent)
            else:
                length *= shrink
        copy_point(trial, point)
        merit = reached
        if net.utility == RATIO:
            update_ratio(net, point)
            merit = _merit(net, point, multiplier, penalty, slope, curvature)
        converged = predicted_gain < tolerance * slope_sum and damping < 1
        damping = 0.0 if damping < 1e-5 else damping / 5
        margin = _common_margin(net, point, multiplier, penalty)
        error, gap_cost = _residuals(net, point, multiplier, penalty, margin)
        if error <= HEADROOM and converged:
            return OPTIMAL
        # Multipliers are updated only when the point has nearly converged, or they would diverge.
        if not converged and (predicted_gain > min(1e-3 * slope_sum, 0.1 * gap_cost) or length < 1):
            continue

        for k in range(devices):
            shortfall = _shortfall(point.sinr[k], required[k]) + margin
            multiplier[k] = max(0.0, multiplier[k] + penalty[k] * shortfall)
        may_be_infeasible = error > HEADROOM and net.utility != MARGIN
        if may_be_infeasible and proves_infeasible(net, point, multiplier, step, corrected):
            return INFEASIBLE
        if error > max(sufficient_fall * last_error, HEADROOM):
            penalty_scale = min(rise * penalty_scale, 0.5 / error, MAX_PENALTY)
        penalty_scale, last_error = max(penalty_scale, LEAST_PENALTY), error
        _set_penalties(net, multiplier, penalty_scale, penalty)
        merit = _merit(net, point, multiplier, penalty, slope, curvature)
    return FAILED


@leaf
def _shortfall(sinr: float, required_sinr: float) -> float:
    return math.log(required_sinr / sinr) + HEADROOM if required_sinr > 0 else -math.inf


@leaf
def _common_margin(
    net: Network, point: Point, multiplier: FloatArray, penalty: FloatArray
) -> float:
    """The margin over all requirements that maximises the merit. Only the utility `MARGIN` has one.

    At that margin, the forces on the devices sum to what their multipliers sum to.
    """
    if net.utility != MARGIN:
        return 0.0
    margin = math.inf
    for _ in range(len(multiplier)):  # each pass leaves out the devices that have no force
        unmet, stiffness = total(multiplier), 0.0
        for k in range(len(multiplier)):
            force = multiplier[k] + penalty[k] * _shortfall(point.sinr[k], net.required_sinr[k])
            if force + penalty[k] * margin > 0:
                unmet, stiffness = unmet - force, stiffness + penalty[k]
        margin, previous = unmet / stiffness, margin
        if margin >= previous:
            break
    return margin


@leaf
def _merit(
    net: Network,
    point: Point,
    multiplier: FloatArray,
    penalty: FloatArray,
    slope: FloatArray,
    curvature: FloatArray,
) -> float:
    """The augmented Lagrangian. Its derivatives in each ln SINR go to `slope` and `curvature`."""
    margin = _common_margin(net, point, multiplier, penalty)
    merit = margin * total(multiplier) - cost_of(net.power_price, point)
    for k in range(len(slope)):
        sinr, weight, required = point.sinr[k], net.weights[k], net.required_sinr[k]
        utility, first, second = device_utility(net.utility, sinr, net.backoff[k], required)
        force = max(0.0, multiplier[k] + penalty[k] * (_shortfall(sinr, required) + margin))
        merit += weight * utility - force * force / (2 * penalty[k])
        slope[k] = weight * first + force
        curvature[k] = weight * second - (force > 0) * penalty[k]
    return merit


@leaf
def _residuals(
    net: Network, point: Point, multiplier: FloatArray, penalty: FloatArray, margin: float
) -> tuple[float, float]:
    """Measure how far requirements are from being met, or from binding if they have a multiplier.

    Returns:
        The largest such gap in ln SINR, and what all gaps together cost in the merit function.
    """
    error, gap_cost = 0.0, 0.0
    for k in range(len(multiplier)):
        shortfall = _shortfall(point.sinr[k], net.required_sinr[k]) + margin
        gap = max(shortfall, -multiplier[k] / penalty[k])
        error = max(error, abs(gap))
        gap_cost += penalty[k] * gap * gap
    return error, gap_cost


@leaf
def _set_penalties(
    net: Network, multiplier: FloatArray, penalty_scale: float, penalty: FloatArray
) -> None:
    """Scale each device's penalty to its slope, so that one `penalty_scale` suits them all."""
    _, top = extremes(multiplier)
    floor = 1e-6 * max(1.0, top)
    for k in range(len(multiplier)):
        penalty[k] = penalty_scale * max(net.weights[k] + multiplier[k], floor)


@leaf
def _move(
    point: Point, free: IntArray, straight: FloatArray, bent: FloatArray, length: float, to: Point
) -> None:
    """Write the unknowns on the arc that starts along `straight` and is at `bent` at length one."""
    devices = len(point.price)
    copy(point.level, to.level)
    for i in range(len(straight)):
        factor = max(1 + length * (straight[i] + length * (bent[i] - straight[i])), MIN_FACTOR)
        if i < devices:
            to.price[i] = max(point.price[i] * factor, TINY)
        else:
            level = point.level[free[i - devices]] * factor
            to.level[free[i - devices]] = max(level, TINY) if level < 1 - 1e-12 else 1.0


@leaf
def _stop_at_requirements(required_sinr: FloatArray, sinr: FloatArray, trial: Point) -> bool:
    """Raise the prices of devices that a step takes below their requirements. False if none.

    The model had no penalty for them, so the whole step would be shortened for their sake.
    """
    is_raised = False
    for k in range(len(sinr)):
        floor = JUST_SHORT * required_sinr[k]
        if trial.sinr[k] < floor and sinr[k] > required_sinr[k]:
            trial.price[k] *= math.sqrt(floor / trial.sinr[k])
            is_raised = True
    return is_raised
