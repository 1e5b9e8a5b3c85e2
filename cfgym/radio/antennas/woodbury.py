"""Central beams (Z + Σ_j q_j ĥ_j ĥ_jᴴ)⁻¹ ĥ_k, without a matrix over all antennas.

Z has a block L Lᴴ for each AP. With the columns x_j = √q_j L⁻¹ ĥ_j of X, the Woodbury identity
gives the beam as L⁻ᴴ X (I + XᴴX)⁻¹ e_k, up to a constant.
"""

from typing import NamedTuple

from cfgym.radio.antennas.lane_matrices import factorise, gram_matrix, new_pack, solve
from cfgym.radio.antennas.lanes import (
    Packs,
    constant,
    filled,
    plus_conjugate_product,
    plus_product,
    read,
    scaled_difference,
    write,
)
from cfgym.radio.antennas.vectors import Vectors
from cfgym.support.arrays import ComplexArray, FloatArray, IntArray, Packed, kernel, leaf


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
    even = count + count % 2
    columns, lower = new_pack(even, rows), new_pack(even + 1, even)
    weights, beam = new_pack(1, count), new_pack(1, rows)
    first_own = count - len(cluster.first_links)
    for p in range(len(estimates)):
        _whiten(cluster, estimates[p], columns)
        gram_matrix(columns, lower)
        factorise(lower, count)
        for i in range(len(cluster.first_links)):
            for j in range(count):
                write(weights, 0, j, constant((j == first_own + i) + 0j))
            solve(lower, weights, first_own + i)
            _combine(columns, weights, beam)
            _unwhiten(cluster, beam, beams[p], cluster.first_links[i])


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
