"""A quicker listener for RZF and local MMSE, whose beams are B⁻¹ ĥ_t for one matrix B.

A few fades at a time go through all steps, so that they stay in the processor's cache.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.fading.listeners.general import LocalListener
from cfgym.radio.antennas.lane_matrices import factorise, gram_matrix, new_pack, solve
from cfgym.radio.antennas.lanes import (
    LANES,
    Numbers,
    conjugate,
    constant,
    plus_conjugate_product,
    plus_product,
    read,
    reciprocal_root,
    scaled_difference,
    write,
)
from cfgym.radio.antennas.moments import BeamMoments
from cfgym.radio.antennas.transmitters import Transmitters
from cfgym.radio.antennas.vectors import Vectors
from cfgym.radio.precoders.regularised import RegularisedZeroForcing
from cfgym.support.arrays import (
    ComplexArray,
    Float32Array,
    FloatArray,
    IntArray,
    Packed,
    kernel,
    leaf,
)


class Draws(NamedTuple):
    """Random vectors A w + μ e^{jψ}, each from one normal vector w and the phase of one entry."""

    matrices: ComplexArray  # A / √2, as the normal numbers have standard parts
    sources: IntArray  # which vector is w
    line_of_sight: ComplexArray  # μ
    phases: IntArray  # which entry has the phase ψ, counted through all vectors
    is_diagonal: bool


class RegularisedListener(LocalListener):
    def __init__(
        self, transmitters: Transmitters, moments: BeamMoments, power_w: FloatArray, device: int
    ) -> None:
        super().__init__(transmitters, moments, power_w, device)
        self._blocks = list(map(self._block_of, self._aps))

    def hear(self, block: int, normals: Float32Array, slots: IntArray, heard: FloatArray) -> None:
        estimates, own_parts, errors, streams, amplitudes, per_fade = self._blocks[block]
        _hear(estimates, own_parts, errors, streams, amplitudes, per_fade, normals, slots, heard)

    def _block_of(self, m: int) -> Packed:
        """The first arguments of `_hear`."""
        channels, precoder, k = self._channels, self._transmitters.precoder, self._device
        assert isinstance(precoder, RegularisedZeroForcing)
        weights, errors = precoder.terms(self._transmitters.access_point(m))
        roots, estimators = np.sqrt(weights), channels.estimator[m]
        (_, pilots, antennas, _), sources = channels.whitener.shape, channels.pilots
        in_sight = np.zeros_like(estimators[:, 0])
        if channels.line_of_sight is not None:
            in_sight = channels.line_of_sight[m]
        phases = pilots * antennas + np.arange(len(weights))
        weighted = roots[:, None, None] * estimators, sources, roots[:, None] * in_sight, phases
        own = (
            [estimators[k], self._error_roots[m, 0]],
            [sources[k], channels.normal_vectors],
            [in_sight[k], 0 * in_sight[k]],
            phases[[k, k]],
        )
        streams, per_fade = self._streams[m], self._transmitters.radio.per_fade
        amplitudes = self._amplitudes[m, streams] / (1 if per_fade else roots[streams])
        draws = _draws(*weighted), _draws(*map(np.array, own))
        return *draws, errors.conj().copy(), streams, amplitudes, per_fade


def _draws(
    matrices: ComplexArray, sources: IntArray, line_of_sight: ComplexArray, phases: IntArray
) -> Packed:
    is_diagonal = np.count_nonzero(matrices) == np.count_nonzero(matrices.diagonal(0, 1, 2))
    halved = np.ascontiguousarray(math.sqrt(0.5) * matrices)
    return tuple(Draws(halved, sources, line_of_sight, phases, bool(is_diagonal)))


@kernel
def _hear(
    estimates: Packed,
    own_parts: Packed,
    errors: ComplexArray,
    streams: IntArray,
    amplitudes: ComplexArray,
    per_fade: bool,
    normals: Float32Array,
    slots: IntArray,
    heard: FloatArray,
) -> None:
    """`Listener.hear`. A pack has a vector for each antenna, so its Gram matrix is conj(B).

    Args:
        estimates: The `Draws` of each ĥ_j, times the root of its weight in B.
        own_parts: Those of the device's estimate and of its error.
        errors: The conjugate of what B has besides the estimates and I.
    """
    antennas, zero, one = len(errors), constant(0j), constant(1 + 0j)
    even, drawn = antennas + antennas % 2, new_pack(normals.shape[1] // (2 * antennas), antennas)
    weighted, parts = new_pack(even, heard.shape[1]), new_pack(antennas, 2)
    lower, beams = new_pack(even + 1, even), new_pack(len(streams), antennas)
    channel, out = new_pack(1, antennas), new_pack(1, heard.shape[1])
    for first in range(0, len(slots), LANES):
        of_pack = slots[first : first + LANES]
        _put_in_lanes(normals, of_pack, drawn.reshape(-1))
        _draw(Draws(*estimates), drawn, weighted)
        _draw(Draws(*own_parts), drawn, parts)
        gram_matrix(weighted, lower)
        for a in range(antennas):
            for b in range(a + 1):
                write(lower, a, b, plus_product(read(lower, a, b), one, constant(errors[a, b])))
            write(channel, 0, a, conjugate(plus_product(read(parts, a, 0), one, read(parts, a, 1))))
            for i in range(len(streams)):
                write(beams, i, a, conjugate(read(weighted, a, streams[i])))
        factorise(lower, antennas)
        solve(lower, beams, 0)
        for i in range(len(streams)):
            total = plus_product(zero, constant(amplitudes[i]), _heard(channel, beams, i, per_fade))
            write(out, 0, streams[i], total)
        for lane in range(len(of_pack)):
            row = heard[of_pack[lane]]
            for t in range(heard.shape[1]):
                row[t, 0], row[t, 1] = out[0, t, 0, lane], out[0, t, 1, lane]


@leaf
def _heard(channel: Vectors, beams: Vectors, index: int, per_fade: bool) -> Numbers:
    """hᴴ v, given the conjugates of both."""
    total = power = zero = constant(0j)
    for a in range(beams.shape[1]):
        entry = read(beams, index, a)
        total = plus_conjugate_product(total, entry, read(channel, 0, a))
        power = plus_conjugate_product(power, entry, entry)
    return scaled_difference(total, zero, reciprocal_root(power[0], 1e-300)) if per_fade else total


@leaf
def _put_in_lanes(normals: Float32Array, slots: IntArray, numbers: FloatArray) -> None:
    """Copy these rows into a pack's lanes. Spare lanes repeat the last row."""
    last = len(slots) - 1
    first, second = normals[slots[0]], normals[slots[min(1, last)]]
    third, fourth = normals[slots[min(2, last)]], normals[slots[last]]
    for i in range(len(first)):
        numbers[4 * i], numbers[4 * i + 1] = first[i], second[i]
        numbers[4 * i + 2], numbers[4 * i + 3] = third[i], fourth[i]


@leaf
def _draw(draws: Draws, normals: Vectors, out: Vectors) -> None:
    """Write entry a of vector j into entry j of `out`'s vector a."""
    matrices, sources, line_of_sight, phases, is_diagonal = draws
    antennas, zero = matrices.shape[1], constant(0j)
    for j in range(len(sources)):
        source = sources[j]
        for a in range(antennas):
            own = plus_product(zero, constant(matrices[j, a, a]), read(normals, source, a))
            write(out, a, j, own)
        for a in range(0 if is_diagonal else antennas):
            total = zero
            for b in range(antennas):
                total = plus_product(total, constant(matrices[j, a, b]), read(normals, source, b))
            write(out, a, j, total)
        if line_of_sight[j, 0] != 0:
            x, y = read(normals, 0, phases[j])
            reciprocal = reciprocal_root(x * x + y * y, 1e-200)
            phasor = x * reciprocal, y * reciprocal
            for a in range(antennas):
                mean = constant(line_of_sight[j, a])
                write(out, a, j, plus_product(read(out, a, j), mean, phasor))
