"""Central beams (Z + Σ_j q_j ĥ_j ĥ_jᴴ)⁻¹ ĥ_k, without a matrix over all antennas.

Z has a block L Lᴴ for each AP. With the columns x_j = √q_j L⁻¹ ĥ_j of X, the Woodbury identity
gives the beam as L⁻ᴴ X (I + XᴴX)⁻¹ e_k, up to a constant.
"""

from typing import NamedTuple

import numpy as np

from cfgym.radio.antennas.lanes import (
    LANES,
    Packs,
    constant,
    filled,
    plus_conjugate_product,
    plus_product,
    read,
    reciprocal_root,
    scaled_difference,
    write,
)
from cfgym.radio.antennas.vectors import Vectors
from cfgym.support.arrays import ComplexArray, FloatArray, IntArray, Packed, inner, kernel, leaf


class Cluster(NamedTuple):
    """Devices that are served by the same APs, and so share one factorisation."""

    aps: IntArray
    devices: IntArray  # those that the beams avoid, ending in the cluster's own
    root_pilot_power: FloatArray  # √q of each
    whiteners: ComplexArray  # L⁻¹ for each AP
    is_diagonal: bool  # whether they are, as without correlation
    first_links: IntArray  # for each of its own devices: where its beam starts among all links


@kernel
def write_beams(packed: Packed, estimates: Packs, beams: Packs) -> None:
    """Write the beams of a `Cluster`.

    Args:
        estimates: A vector for each device, over the antennas of all APs.
        beams: A vector for each link, ordered by device and then by AP.
    """
    cluster = Cluster(*packed)
    count, rows = len(cluster.devices), len(cluster.aps) * beams.shape[2]
    even = count + count % 2  # the loops take two rows at a time
    columns, lower = _new_pack(even, rows), _new_pack(even + 1, even)
    weights, beam = _new_pack(1, count), _new_pack(1, rows)
    first_own = count - len(cluster.first_links)
    for p in range(len(estimates)):
        _whiten(cluster, estimates[p], columns)
        _gram_matrix(columns, lower)
        _factorise(lower, count)
        for i in range(len(cluster.first_links)):
            _inverse_column(lower, first_own + i, weights)
            _combine(columns, weights, beam)
            _unwhiten(cluster, beam, beams[p], cluster.first_links[i])


@inner
def _new_pack(count: int, size: int) -> Vectors:
    return np.zeros((count, size, 2, LANES))


@leaf
def _whiten(cluster: Cluster, estimates: Vectors, columns: Vectors) -> None:
    aps, devices, root_pilot_power, whiteners, is_diagonal, _ = cluster
    antennas, zero = whiteners.shape[1], constant(0j)
    for j in range(len(devices)):
        device, root_power = devices[j], filled(root_pilot_power[j])
        for i in range(len(aps)):
            first = aps[i] * antennas
            for a in range(antennas):
                total = zero
                for b in range(a if is_diagonal else 0, a + 1):
                    entry = read(estimates, device, first + b)
                    total = plus_product(total, constant(whiteners[i, a, b]), entry)
                write(columns, j, i * antennas + a, scaled_difference(total, zero, root_power))


@leaf
def _gram_matrix(columns: Vectors, lower: Vectors) -> None:
    """Write the lower triangle of XᴴX."""
    for i in range(0, len(columns), 2):
        for j in range(0, i + 1, 2):
            top_left = top_right = bottom_left = bottom_right = constant(0j)
            for row in range(columns.shape[1]):
                top, bottom = read(columns, i, row), read(columns, i + 1, row)
                left, right = read(columns, j, row), read(columns, j + 1, row)
                top_left = plus_conjugate_product(top_left, top, left)
                top_right = plus_conjugate_product(top_right, top, right)
                bottom_left = plus_conjugate_product(bottom_left, bottom, left)
                bottom_right = plus_conjugate_product(bottom_right, bottom, right)
            write(lower, i, j, top_left)
            write(lower, i, j + 1, top_right)
            write(lower, i + 1, j, bottom_left)
            write(lower, i + 1, j + 1, bottom_right)


@leaf
def _factorise(lower: Vectors, count: int) -> None:
    """Replace G by the Cholesky factor of I + G, with reciprocals on its diagonal."""
    zero = constant(0j)
    for j in range(count):
        total = zero
        for c in range(j):
            total = plus_conjugate_product(total, read(lower, j, c), read(lower, j, c))
        # Only rounding can put a pivot below one.
        reciprocal = reciprocal_root(read(lower, j, j)[0] - total[0] + filled(1.0), 1.0)
        write(lower, j, j, (reciprocal, zero[1]))
        for i in range(j + 1, count, 2):
            top = bottom = zero
            for c in range(j):
                entry = read(lower, j, c)
                top = plus_conjugate_product(top, entry, read(lower, i, c))
                bottom = plus_conjugate_product(bottom, entry, read(lower, i + 1, c))
            write(lower, i, j, scaled_difference(read(lower, i, j), top, reciprocal))
            write(lower, i + 1, j, scaled_difference(read(lower, i + 1, j), bottom, reciprocal))


@leaf
def _inverse_column(lower: Vectors, column: int, out: Vectors) -> None:
    """Write one column of the inverse of the factorised matrix."""
    count, zero = out.shape[1], constant(0j)
    for i in range(column, count):
        total = zero
        for c in range(column, i):
            total = plus_product(total, read(lower, i, c), read(out, 0, c))
        right = constant((i == column) + 0j)
        write(out, 0, i, scaled_difference(right, total, read(lower, i, i)[0]))
    for i in range(count - 1, -1, -1):
        total = zero
        for c in range(count - 1, i, -1):
            total = plus_conjugate_product(total, read(lower, c, i), read(out, 0, c))
        right = read(out, 0, i) if i >= column else zero
        write(out, 0, i, scaled_difference(right, total, read(lower, i, i)[0]))


@leaf
def _combine(columns: Vectors, weights: Vectors, out: Vectors) -> None:
    """Write X times the weights."""
    for j in range(weights.shape[1]):
        weight = read(weights, 0, j)
        for row in range(out.shape[1]):
            total = read(out, 0, row) if j else constant(0j)
            write(out, 0, row, plus_product(total, weight, read(columns, j, row)))


@leaf
def _unwhiten(cluster: Cluster, beam: Vectors, links: Vectors, first_link: int) -> None:
    aps, antennas, _ = cluster.whiteners.shape
    for i in range(aps):
        for a in range(antennas):
            total = constant(0j)
            for b in range(a, a + 1 if cluster.is_diagonal else antennas):
                entry = read(beam, 0, i * antennas + b)
                total = plus_conjugate_product(total, constant(cluster.whiteners[i, b, a]), entry)
            write(links, first_link + i, a, total)
