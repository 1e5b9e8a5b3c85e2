"""One projected Newton step for Σ_k φ_k(ln SINR_k), less the price of the power.

The unknowns are relative changes of prices and levels.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import BoolArray, FloatArray, IntArray, inner
from cfgym_baselines.solvers.fast.lapack import add_products, solve_definite
from cfgym_baselines.solvers.fast.model import Network, Point
from cfgym_baselines.solvers.fast.vectors import filled, total

BLOCK = 192
"""Rows of the Hessian that are multiplied out at once, as far as its diagonal."""


class Quadratic(NamedTuple):
    """The local model. Its unknowns are all prices, then the levels that are free to move."""

    gradient: FloatArray
    matrix: FloatArray  # the negated Hessian's lower triangle
    scale: FloatArray  # each unknown's natural curvature, for damping
    effect: FloatArray  # row i: unknown i's effect on every ln θ_k, then on every ln I_k
    max_step: FloatArray  # the largest step of each unknown
    free: IntArray  # the APs whose level is not held at full power


@inner
def newton_step(model: Quadratic, damping: float) -> tuple[FloatArray, BoolArray, float, float]:
    """Return the step, the levels that it caps, its predicted gain and the damping it needed.

    Args:
        damping: Added to the diagonal, relatively. It is raised until the model is concave.
    """
    size = len(model.max_step)
    step, none = np.empty(size), np.zeros(size, np.bool_)
    while not _solve(model, model.gradient, damping, none, step):
        damping = max(4 * damping, 1e-3)
        if damping > 1e12:
            return step, none, math.nan, damping
    # Levels that would pass full power stop there, and the rest is solved for again.
    trial, capped = step.copy(), none.copy()
    for _ in range(4):
        passed = False
        for i in range(size):
            if trial[i] > model.max_step[i] and not capped[i]:
                capped[i] = passed = True
        if not passed:
            break
        _solve(model, model.gradient, damping, capped, trial)
    predicted_gain, capped_gain = 0.0, 0.0
    for i in range(size):
        predicted_gain += model.gradient[i] * step[i]
        capped_gain += model.gradient[i] * trial[i]
    if capped_gain > 1e-4 * predicted_gain:
        return trial, capped, capped_gain, damping
    return step, none, predicted_gain, damping


@inner
def corrected_step(
    model: Quadratic,
    step: FloatArray,
    capped: BoolArray,
    damping: float,
    curvature: FloatArray,
    sinr_ratio: FloatArray,
) -> FloatArray:
    """Correct a step to second order, given the SINRs that it actually gave.

    A requirement with a large penalty is a curved valley, along which straight steps are slow.
    """
    devices, gradient = len(curvature), model.gradient.copy()
    for k in range(devices):
        model_error = math.log(sinr_ratio[k])
        for i in range(len(step)):
            model_error -= (2 * model.effect[i, k] - model.effect[i, devices + k]) * step[i]
        for i in range(len(step)):
            slope = 2 * model.effect[i, k] - model.effect[i, devices + k]
            gradient[i] += min(curvature[k], 0.0) * model_error * slope
    corrected = np.empty(len(step))
    _solve(model, gradient, damping, capped, corrected)
    return corrected


@inner
def quadratic_model(
    net: Network, point: Point, slope: FloatArray, curvature: FloatArray
) -> Quadratic:
    """The model at a point, given φ′ ≥ 0 as `slope` and φ″ as `curvature`."""
    price, level, norm, amplitude, noise, _ = point
    aps, devices = net.signal.shape
    effect = np.zeros((devices + aps, 2 * devices))
    matrix = np.zeros((devices + aps, devices + aps))
    gradient, scale = np.empty(devices + aps), np.empty(devices + aps)
    served, share = np.empty(devices, np.int64), np.empty(devices)
    per_amplitude, per_noise = np.empty(devices), np.empty(devices)
    for k in range(devices):
        per_amplitude[k], per_noise[k] = price[k] / amplitude[k], 2 / noise[k]
        effect[k, k], gradient[k], scale[k] = 1.0, 2 * slope[k], 2 * slope[k]
    free, max_step, row = np.empty(aps, np.int64), filled(devices + aps, np.inf), devices
    for m in range(aps):
        reach, power = level[m] / norm[m], level[m] * level[m]
        benefit, harm, count = 0.0, 2 * net.power_price[m] * power, 0
        for k in range(devices):
            effect[row, k] = net.signal[m, k] * per_amplitude[k] * reach
            effect[row, devices + k] = net.interference[m, k] * per_noise[k] * power
            benefit += 2 * slope[k] * effect[row, k]
            harm += slope[k] * effect[row, devices + k]
        for k in range(devices):
            served[count] = k
            count += net.signal[m, k] > 0
        for a in range(count):
            share[a] = net.signal[m, served[a]] * (price[served[a]] / norm[m]) ** 2
        for a in range(count):
            j, cost = served[a], benefit * share[a]
            gradient[j] -= cost
            scale[j] += cost
            matrix[j, j] += cost
            for b in range(count):
                effect[j, served[b]] -= share[a] * effect[row, served[b]]
                matrix[j, served[b]] -= cost * share[b]
        if level[m] < 1 or benefit < harm:
            gradient[row], scale[row], matrix[row, row] = benefit - harm, benefit + harm, harm
            free[row - devices], max_step[row] = m, 1 / level[m] - 1
            row += 1

    weighted = np.empty((min(row, BLOCK), 2 * devices))
    for start in range(0, row, BLOCK):
        end = min(start + BLOCK, row)
        for i in range(start, end):
            for k in range(devices):
                on_signal, on_noise = effect[i, k], effect[i, devices + k]
                curved = curvature[k] * (2 * on_signal - on_noise)
                weighted[i - start, k] = 2 * (slope[k] * on_signal - curved)
                weighted[i - start, devices + k] = curved - slope[k] * on_noise
        # Prices have no effect on any I_k, which halves the work for their columns.
        for first, last, depth in ((0, min(end, devices), devices), (devices, end, 2 * devices)):
            if first < last:
                left, right = weighted[: end - start], effect[first:last]
                add_products(left, right, depth, matrix[start:end], first)
    return Quadratic(gradient, matrix, scale, effect, max_step[:row], free[: row - devices])


@inner
def let_margin_follow(model: Quadratic, curvature: FloatArray) -> None:
    """Correct the model for a common margin that moves with the SINRs, and is no fixed target."""
    size, devices = len(model.max_step), len(curvature)
    pull, stiffness = np.zeros(size), -total(curvature)
    for i in range(size):
        for k in range(devices):
            pull[i] += curvature[k] * (2 * model.effect[i, k] - model.effect[i, devices + k])
        for j in range(i + 1):
            model.matrix[i, j] -= pull[i] * pull[j] / stiffness


@inner
def _solve(
    model: Quadratic, gradient: FloatArray, damping: float, capped: BoolArray, out: FloatArray
) -> bool:
    """Solve by Cholesky, holding capped unknowns at `max_step`. False if not positive definite."""
    size, matrix, scale, max_step = len(out), model.matrix, model.scale, model.max_step
    factor = np.empty((size, size))
    for i in range(size):
        out[i] = gradient[i]
    for j in range(size):
        if capped[j]:
            for i in range(size):
                out[i] -= matrix[max(i, j), min(i, j)] * max_step[j]
    for i in range(size):
        factor[i, i] = matrix[i, i] + (damping + 1e-9) * scale[i] + 1e-200
        if capped[i]:
            factor[i, i], out[i] = 1.0, max_step[i]
        for j in range(i):
            factor[i, j] = 0.0 if capped[i] | capped[j] else matrix[i, j]
    return solve_definite(factor, out)
