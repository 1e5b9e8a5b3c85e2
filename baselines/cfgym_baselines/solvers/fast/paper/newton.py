"""One projected Newton step for Σ_k φ_k(ln SINR_k), less the price of the power.

The unknowns are relative changes of prices and levels.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.lapack import add_products, factorise, substitute
from cfgym_baselines.solvers.fast.paper.model import Network, Point
from cfgym_baselines.solvers.fast.utility import MARGIN
from cfgym_baselines.solvers.fast.vectors import copy, dot, fill, total

BLOCK = 192
"""Rows of the Hessian that are multiplied out at once, as far as its diagonal."""

PADDING = 8
"""This bit is set in the length of rows. At a multiple of 512, a column would thrash the cache."""

MAX_CAPPINGS = 4
"""How often a step is solved for again, with more of its levels stopped at full power."""


class Quadratic(NamedTuple):
    """The local model. Its unknowns are all prices, then the levels that are free to move.

    The arrays have room for all levels, and are used again in each step.
    """

    gradient: FloatArray
    matrix: FloatArray  # the negated Hessian's lower triangle
    scale: FloatArray  # each unknown's natural curvature, for damping
    effect: FloatArray  # row i: unknown i's effect on every ln θ_k, then on every ln I_k
    max_step: FloatArray  # the largest step of each unknown
    free: IntArray  # the APs whose level is not held at full power
    capped: IntArray  # 1 for the unknowns that the step holds at `max_step`
    factor: FloatArray  # of the damped matrix, without those unknowns


@inner
def empty_model(aps: int, devices: int) -> Quadratic:
    size = aps + devices
    width = size | PADDING
    return Quadratic(
        np.empty(size),
        np.empty((size, width)),
        np.empty(size),
        np.empty((size, 2 * devices | PADDING)),
        np.empty(size),
        np.empty(aps, np.int64),
        np.empty(size, np.int64),
        np.empty((size, width)),
    )


@leaf
def newton_step(model: Quadratic, damping: float, step: FloatArray) -> tuple[float, float]:
    """Write the step. Returns its predicted gain, and the damping that it needed.

    Args:
        damping: Added to the diagonal, relatively. It is raised until the model is concave.
    """
    size, capped, passes = len(step), model.capped, 0
    for i in range(size):
        capped[i] = 0
    free_gain, may_cap = 0.0, True
    while damping <= 1e12:
        if not _factorise(model, size, damping):
            damping = max(4 * damping, 1e-3)
            continue
        copy(model.gradient[:size], step)
        _solve(model, step)
        gain, passed = dot(step, model.gradient), False
        if passes == 0:
            free_gain = gain
        passes += 1
        if may_cap and passes <= MAX_CAPPINGS:  # levels that would pass full power stop there
            for i in range(size):
                if step[i] > model.max_step[i] and not capped[i]:
                    capped[i], passed = 1, True
        if not passed:
            if passes == 1 or not may_cap or gain > 1e-4 * free_gain:
                return gain, damping
            may_cap = False  # the capped step gains nothing, so take the free one
            for i in range(size):
                capped[i] = 0
    return math.nan, damping


@leaf
def correct_step(
    model: Quadratic,
    step: FloatArray,
    curvature: FloatArray,
    sinr: FloatArray,
    reached_sinr: FloatArray,
    corrected: FloatArray,
) -> None:
    """Correct a step to second order, given the SINRs that it actually reached.

    A requirement with a large penalty is a curved valley, along which straight steps are slow.
    """
    devices, effect = len(curvature), model.effect
    copy(model.gradient[: len(step)], corrected)
    for k in range(devices):
        model_error = math.log(reached_sinr[k] / sinr[k])
        for i in range(len(step)):
            model_error -= (2 * effect[i, k] - effect[i, devices + k]) * step[i]
        pull = min(curvature[k], 0.0) * model_error
        for i in range(len(step)):
            corrected[i] += pull * (2 * effect[i, k] - effect[i, devices + k])
    _solve(model, corrected)


@leaf
def linearise(
    net: Network, point: Point, slope: FloatArray, model: Quadratic, served: IntArray
) -> int:
    """Write the model at a point, but for `add_curvature`. Returns its number of unknowns.

    Args:
        slope: φ′, which must not be negative.
        served: Room for an index for each device.
    """
    price, level, norm, amplitude, noise, _ = point
    gradient, matrix, scale, effect, max_step, free, _, spare = model
    signal, interference = net.signal, net.interference
    aps, devices = signal.shape
    share, per_signal = spare[0], spare[1]
    for k in range(devices):
        fill(effect[k], 0.0)
        fill(matrix[k], 0.0)
        effect[k, k], max_step[k], per_signal[k] = 1.0, math.inf, price[k] / amplitude[k]
        gradient[k] = scale[k] = 2 * slope[k]
    row = devices
    for m in range(aps):
        reach, power = level[m] / norm[m], level[m] * level[m]
        benefit, harm, count = 0.0, 2 * net.power_price[m] * power, 0
        for k in range(devices):
            effect[row, k] = on_signal = signal[m, k] * per_signal[k] * reach
            effect[row, devices + k] = on_noise = 2 * interference[m, k] * power / noise[k]
            benefit += 2 * slope[k] * on_signal
            harm += slope[k] * on_noise
        for k in range(devices):
            served[count] = k
            count += signal[m, k] > 0
        for a in range(count):
            root = price[served[a]] / norm[m]
            share[a] = signal[m, served[a]] * root * root
        for a in range(count):
            j, cost = served[a], benefit * share[a]
            gradient[j] -= cost
            scale[j] += cost
            matrix[j, j] += cost
            for b in range(count):
                effect[j, served[b]] -= share[a] * effect[row, served[b]]
                matrix[j, served[b]] -= cost * share[b]
        if level[m] < 1 or benefit < harm:
            fill(matrix[row], 0.0)
            gradient[row], scale[row], matrix[row, row] = benefit - harm, benefit + harm, harm
            free[row - devices], max_step[row] = m, 1 / level[m] - 1
            row += 1
    if row == devices + aps and net.utility == MARGIN:
        row -= 1
        _hold_one_level(model, devices, row)
    return row


@leaf
def _hold_one_level(model: Quadratic, devices: int, last: int) -> None:
    """Replace by the last unknown the full level that gains least from falling.

    One AP always sends at full power. Were all levels free to move, scaling them together would
    hardly change an SINR that interference limits, and the model would be nearly singular.
    """
    gradient, matrix, scale, effect, max_step, free, _, _ = model
    held, best = last, -math.inf
    for i in range(devices, last + 1):
        if max_step[i] <= 0 and gradient[i] > best * scale[i]:
            held, best = i, gradient[i] / scale[i]
    gradient[held], scale[held], max_step[held] = gradient[last], scale[last], max_step[last]
    matrix[held, held], free[held - devices] = matrix[last, last], free[last - devices]
    copy(effect[last], effect[held])


@leaf
def add_curvature(
    model: Quadratic, size: int, slope: FloatArray, curvature: FloatArray, weighted: FloatArray
) -> None:
    """Add the terms of each ln θ_k and ln I_k to the matrix, given φ′ and φ″.

    Args:
        weighted: Room for `BLOCK` rows of `effect`.
    """
    devices, effect = len(slope), model.effect
    for start in range(0, size, BLOCK):
        end = min(start + BLOCK, size)
        for i in range(start, end):
            for k in range(devices):
                on_signal, on_noise = effect[i, k], effect[i, devices + k]
                curved = curvature[k] * (2 * on_signal - on_noise)
                weighted[i - start, k] = 2 * (slope[k] * on_signal - curved)
                weighted[i - start, devices + k] = curved - slope[k] * on_noise
        # Prices have no effect on any I_k, which halves the work for their columns.
        left, out = weighted[: end - start], model.matrix[start:end]
        add_products(left, effect[: min(end, devices)], devices, out, 0)
        if devices < end:
            add_products(left, effect[devices:end], 2 * devices, out, devices)


@leaf
def let_margin_follow(model: Quadratic, curvature: FloatArray, pull: FloatArray) -> None:
    """Correct the model for a common margin that moves with the SINRs, and is no fixed target.

    Args:
        pull: Room for a number for each unknown.
    """
    devices, stiffness, effect = len(curvature), -total(curvature), model.effect
    for i in range(len(pull)):
        found = 0.0
        for k in range(devices):
            found += curvature[k] * (2 * effect[i, k] - effect[i, devices + k])
        pull[i] = found
        for j in range(i + 1):
            model.matrix[i, j] -= found / stiffness * pull[j]


@leaf
def _factorise(model: Quadratic, size: int, damping: float) -> bool:
    """Write the model's factor. False if the damped matrix is not positive definite."""
    matrix, capped, factor = model.matrix, model.capped, model.factor
    for i in range(size):
        diagonal = matrix[i, i] + (damping + 1e-9) * model.scale[i] + 1e-200
        factor[i, i] = 1.0 if capped[i] else diagonal
        for j in range(i):
            factor[i, j] = 0.0 if capped[i] | capped[j] else matrix[i, j]
    return factorise(factor[:size])


@leaf
def _solve(model: Quadratic, step: FloatArray) -> None:
    """Turn a gradient into its step, holding capped unknowns at `max_step`."""
    size, capped = len(step), model.capped
    for j in range(size):
        if capped[j]:
            for i in range(size):
                step[i] -= model.matrix[max(i, j), min(i, j)] * model.max_step[j]
    for i in range(size):
        if capped[i]:
            step[i] = model.max_step[i]
    substitute(model.factor[:size], step)
