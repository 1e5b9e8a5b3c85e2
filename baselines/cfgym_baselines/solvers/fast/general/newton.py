"""Newton steps over all links, in a time that is linear in their number.

The negated Hessian is a block for each device's links, plus 2K + M matrices of rank one. The
Woodbury identity reduces it to a system of that size.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import FloatArray, inner, leaf
from cfgym_baselines.solvers.fast.general.links import (
    Links,
    Signals,
    pair_of,
    sinr_of,
    variance_cost,
)
from cfgym_baselines.solvers.fast.lapack import add_products, column_products, solve_if_definite
from cfgym_baselines.solvers.fast.vectors import add_scaled, dot

FIRST_DAMPING, MAX_DAMPING, DAMPING_RISE = 1e-6, 1e12, 3.0
MARGIN_CURVATURE = 1e-4
"""The margin t has no block of its own. This stands in for one, and only damps its steps."""


class Model(NamedTuple):
    """A quadratic model in the links' x and then the margin t.

    Its negated Hessian is blocks + Σ_j factor_j row_j row_jᵀ.
    """

    gradient: FloatArray
    blocks: FloatArray  # row i is link i's row of its device's block, up to the diagonal
    rows: FloatArray
    factors: FloatArray


@inner
def device_blocks(
    links: Links, signals: Signals, slope: FloatArray, diagonal: FloatArray
) -> FloatArray:
    """The `blocks` for Σ_k slope_k ln SINR_k, with `diagonal` added."""
    width, price = 0, np.empty(len(slope))
    for k in range(len(slope)):
        width = max(width, links.first[k + 1] - links.first[k])
        price[k] = 2 * slope[k] / signals.noise[k]
    blocks, harm = np.zeros((len(links.ap), width)), variance_cost(links, price)
    for k in range(len(slope)):
        for i in range(links.first[k], links.first[k + 1]):
            blocks[i, i - links.first[k]] = diagonal[i] + harm[i]
    _add_squares(links, signals, price, blocks)
    return blocks


@leaf
def _add_squares(links: Links, signals: Signals, price: FloatArray, blocks: FloatArray) -> None:
    """Add the curvature of each device's signal, and of its stream's crosstalk."""
    for k in range(len(price)):
        start, end = links.first[k], links.first[k + 1]
        _add_square(blocks[start:], price[k] / sinr_of(signals, k), links.signal[start:end])
    for pair in range(len(links.pair_row)):
        k, start, means = pair_of(links, pair)
        _add_square(blocks[start:], price[k], means)


@leaf
def _add_square(block: FloatArray, factor: float, vector: FloatArray) -> None:
    for i in range(len(vector)):
        scaled = factor * vector[i]
        for j in range(i + 1):
            block[i, j] += scaled * vector[j]


@inner
def newton_step(links: Links, model: Model, damping: float) -> tuple[FloatArray, float]:
    """The step, and the damping that made the model concave. The blocks are overwritten.

    Only the terms with a negative factor can spoil concavity. They are divided by 1 + damping.
    """
    count, rank = len(links.ap), len(model.factors)
    columns, concave = _scaled_columns(model)
    for k in range(len(links.weights)):
        start, end = links.first[k], links.first[k + 1]
        _factorise_and_divide(model.blocks[start:end], columns[start:end])
    for j in range(rank + 1):
        columns[count, j] /= math.sqrt(MARGIN_CURVATURE)
    weights, damping = _solve_reduced(column_products(columns), concave, damping)
    step = np.empty(count + 1)
    for i in range(count + 1):
        step[i] = columns[i, rank] - dot(weights, columns[i])
    for k in range(len(links.weights)):
        start, end = links.first[k], links.first[k + 1]
        _divide_by_transpose(model.blocks[start:end], step[start:end])
    step[count] /= math.sqrt(MARGIN_CURVATURE)
    return step, damping


@inner
def _scaled_columns(model: Model) -> tuple[FloatArray, int]:
    """The rows times √|factor| as columns, then the gradient; and how many factors are positive.

    The columns of positive factors come first.
    """
    rank, size = model.rows.shape
    columns, front, back = np.empty((size, rank + 1)), 0, rank
    for j in range(rank):
        if model.factors[j] >= 0:
            place, front = front, front + 1
        else:
            place = back = back - 1
        root = math.sqrt(abs(model.factors[j]))
        for i in range(size):
            columns[i, place] = root * model.rows[j, i]
    for i in range(size):
        columns[i, rank] = model.gradient[i]
    return columns, front


@leaf
def _factorise_and_divide(block: FloatArray, columns: FloatArray) -> None:
    """Replace a block by its Cholesky factor L, and `columns` by L⁻¹ columns."""
    for i in range(len(block)):
        for j in range(i):
            block[i, j] = (block[i, j] - dot(block[i, :j], block[j])) / block[j, j]
        _subtract_rows(columns, block[i, :i])
        pivot = block[i, i] - dot(block[i, :i], block[i])
        block[i, i] = math.sqrt(max(pivot, 1e-15 * block[i, i]))
        reciprocal = 1 / block[i, i]
        for j in range(columns.shape[1]):
            columns[i, j] *= reciprocal


@leaf
def _subtract_rows(rows: FloatArray, factors: FloatArray) -> None:
    """Subtract multiples of the first rows from the next one, four at a time for speed."""
    out, odd = rows[len(factors)], len(factors) % 4
    for j in range(odd):
        add_scaled(out, -factors[j], rows[j])
    for j in range(odd, len(factors), 4):
        a, b, c, d = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
        for t in range(len(out)):
            out[t] -= a * rows[j, t] + b * rows[j + 1, t] + c * rows[j + 2, t] + d * rows[j + 3, t]


@leaf
def _divide_by_transpose(lower: FloatArray, vector: FloatArray) -> None:
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower[i, i]
        add_scaled(vector, -vector[i], lower[i, :i])


@inner
def _solve_reduced(products: FloatArray, concave: int, damping: float) -> tuple[FloatArray, float]:
    """Solve (W + J) u = w, where J is 1 in its first `concave` entries and else −(1 + damping).

    The model is concave exactly if the Schur complement of that first part is negative definite.

    Args:
        products: The lower triangle of W, with w as a last row.
    """
    convex = len(products) - 1 - concave
    head, sides = products[:concave, :concave].copy(), products[concave:, :concave].copy()
    for i in range(concave):
        head[i, i] = head[i, i] * (1 + 1e-14) + 1
    solved, coupling = sides.copy(), np.zeros((convex + 1, convex + 1))
    solution = np.empty(concave + convex)
    if not solve_if_definite(head, solved):
        solution[:] = math.nan
        return solution, damping
    add_products(sides, solved, concave, coupling, 0)
    tail, schur = solution[concave:], np.empty((convex, convex))
    while convex and damping < MAX_DAMPING:
        for i in range(convex):
            for j in range(i + 1):
                schur[i, j] = coupling[i, j] - products[concave + i, concave + j]
            schur[i, i] += 1 + damping
            tail[i] = coupling[convex, i] - products[-1, concave + i]
        if solve_if_definite(schur, tail):
            break
        damping = max(DAMPING_RISE * damping, FIRST_DAMPING)
    for i in range(concave):
        solution[i] = solved[convex, i]
    for i in range(convex):
        add_scaled(solution, -tail[i], solved[i])
    return solution, damping
