"""One drop's central unit, whose beam for a device spans the antennas of all APs that serve it."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import ClassVar, NamedTuple

import numpy as np

from cfgym.radio.antennas.estimation import channels_of
from cfgym.radio.antennas.lanes import (
    LANES,
    Packs,
    constant,
    new_packs,
    plus_conjugate_product,
    read,
    reciprocal_root,
    scaled_difference,
    store_in_packs,
    write,
)
from cfgym.radio.antennas.moments import fading_generator
from cfgym.radio.antennas.vectors import Vectors, standard_normals
from cfgym.radio.antennas.woodbury import Cluster, write_beams
from cfgym.radio.precoder import Precoder
from cfgym.radio.settings import LargeScale, Radio
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray, kernel
from cfgym.support.checks import InputError
from cfgym.support.memory import ArrayCache

MAX_PRODUCTS = 1_000_000_000
"""Complex products for the beams of one fade. With this many a drop takes about a minute."""

CHUNK_ENTRIES, MOST_CHUNK_FADES = 600_000, 64
"""The estimates' entries in memory at once, and the fades."""

_RECENT = ArrayCache(max_bytes=100_000_000)
"""A comparison draws each drop again for every method, and training for every validation."""


class CentralPrecoder(Precoder):
    """w_k = (Σ_j q_j (ĥ_j ĥ_jᴴ + Q_j) + I)⁻¹ ĥ_k, over the antennas of the APs that serve k.

    Attributes:
        is_partial: Whether j runs only over the devices that share an AP with k.
        counts_errors: Whether it has the terms Q_j.
    """

    beam_norm = "mean"
    depends_on_links = is_central = True
    is_partial: ClassVar[bool] = False
    counts_errors: ClassVar[bool] = True


class StreamMoments(NamedTuple):
    """The moments of one drop, for beams of unit mean power.

    Attributes:
        beam_factor: What each beam was multiplied by, (streams,).
    """

    mean: FloatArray  # a, (devices,), in 1/√W
    interference: FloatArray  # b, with distortion, (devices, streams), in 1/W
    shares: FloatArray  # s, (aps, streams)
    beam_factor: FloatArray


class CentralUnit:
    """The central unit of a batch of one drop. Its links are ordered by device, and then by AP.

    Attributes:
        ap, stream: Of each link.
        products: About how many complex products its beams take in one fade.
    """

    def __init__(self, radio: Radio, channel: LargeScale, serving: BoolArray) -> None:
        assert isinstance(radio.precoder, CentralPrecoder)
        self.radio, self._precoder, self._serving = radio, radio.precoder, serving[0]
        self.stream, self.ap = map(np.ascontiguousarray, np.nonzero(serving[0].T))
        self._first_links = np.searchsorted(self.stream, np.arange(serving.shape[2] + 1))
        members = list(self._members())
        self.products = sum(
            _products(len(aps) * radio.antennas, len(own), len(others))
            for aps, own, others in members
        )
        if self.products > MAX_PRODUCTS:
            raise InputError(
                f"The central beams of this drop need {self.products:,} products in each fade, "
                f"over the size limit of {MAX_PRODUCTS:,}. Use fewer devices, or let every AP "
                "serve every device (selection_threshold=1), so that all beams share one matrix."
            )
        self.channels = channels_of(radio, channel)
        self._clusters = [tuple(self._cluster(*each)) for each in members]

    def joined(self, of_aps: Iterable[Vectors]) -> Packs:
        """The vectors over all antennas, given each AP's part of them."""
        antennas = self.radio.antennas
        for m, vectors in enumerate(of_aps):
            if not m:
                packs = new_packs(len(vectors), len(self._serving) * antennas, vectors.shape[3])
            store_in_packs(vectors, packs, m * antennas)
        return packs

    def beams(self, estimates: Packs) -> Packs:
        """Each link's part of the beams, before their `beam_factor`."""
        beams = np.empty((len(estimates), len(self.ap), self.radio.antennas, 2, LANES))
        for cluster in self._clusters:
            write_beams(cluster, estimates, beams)
        if self.radio.per_fade:
            _normalise(beams, self._first_links)
        return beams

    def heard(self, channels: Packs, beams: Packs) -> Packs:
        """h_kᴴ w_t, as a vector over the streams for each of these channels."""
        return _heard(channels, beams, self.ap, self._first_links)

    def moments(self) -> StreamMoments:
        """Simulate the moments. As for local beams, only the estimates are drawn."""
        channels, fades = self.channels, self.radio.fading_samples
        aps, devices, antennas, _ = channels.covariance.shape
        own, power = np.zeros(devices), np.zeros((devices, devices))
        outer = np.zeros((len(self.ap), antennas**2, 2, LANES))
        rng, count = fading_generator(channels, fades), channels.normal_vectors
        packs = min(CHUNK_ENTRIES // (aps * devices * antennas), MOST_CHUNK_FADES) // LANES
        for start in range(0, fades, chunk := LANES * max(packs, 1)):
            normals = standard_normals(rng, aps * count, antennas, min(chunk, fades - start))
            estimates = self.joined(map(channels.estimates, range(aps), np.split(normals, aps)))
            heard = self.heard(estimates, beams := self.beams(estimates))
            own += np.einsum("pkks->k", heard[..., 0, :])
            power += np.square(heard, out=heard).sum(axis=0).sum(axis=(2, 3))
            _add_outer_products(beams, outer)
        of_links = np.zeros((devices, aps, antennas, antennas), complex)
        of_links[self.stream, self.ap] = (
            outer.sum(axis=3).view(complex).reshape(-1, antennas, antennas)
        )
        errors = channels.error_covariance.swapaxes(0, 1).reshape(devices, -1)
        power += (errors @ of_links.reshape(devices, -1).T).real
        link_power = np.trace(of_links, axis1=2, axis2=3).real.T / fades
        beam_power = link_power.sum(axis=0)
        factor = np.where(beam_power > 0, beam_power, np.inf) ** -0.5
        mean, shares = own / fades * factor, link_power * factor**2
        variance = np.maximum(power / fades * factor**2 - np.diag(mean**2), 0)
        distortion = self.radio.evm**2 * channels.gain.T @ shares
        return StreamMoments(mean, variance + distortion, shares, factor)

    def _members(self) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
        """For each cluster: its APs, its own devices, and the others that its beams avoid."""
        by_aps: dict[bytes, list[int]] = {}
        for k in np.flatnonzero(self._serving.any(axis=0)).tolist():
            by_aps.setdefault(self._serving[:, k].tobytes(), []).append(k)
        for own in by_aps.values():
            aps = np.flatnonzero(self._serving[:, own[0]])
            is_avoided = self._serving[aps].any(axis=0) | (not self._precoder.is_partial)
            is_avoided[own] = False
            yield aps, np.array(own), np.flatnonzero(is_avoided)

    def _cluster(self, aps: IntArray, own: IntArray, others: IntArray) -> Cluster:
        devices, identity = np.append(others, own), np.eye(self.radio.antennas, dtype=complex)
        pilot_power_w = self.radio.pilot_power_w[devices]
        blocks: ComplexArray = np.tile(identity, (len(aps), 1, 1))
        if self._precoder.counts_errors:
            links = aps[:, None], devices
            # Above 140 dB, the rounding errors in Q could leave a block indefinite.
            blocks *= np.maximum(1, 1e-14 * self.channels.gain[links] @ pilot_power_w)[
                :, None, None
            ]
            blocks += np.tensordot(pilot_power_w, self.channels.error_covariance[links], (0, 1))
        whiteners = np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(blocks)), complex)
        is_diagonal = not np.tril(whiteners, -1).any()
        return Cluster(
            aps, devices, np.sqrt(pilot_power_w), whiteners, is_diagonal, self._first_links[own]
        )


def central_moments(radio: Radio, channel: LargeScale, serving: BoolArray) -> StreamMoments:
    """The moments of a batch of one drop. Recent ones are remembered."""
    settings = (getattr(radio, field.name) for field in fields(radio) if field.name != "precoder")
    inputs = type(radio.precoder), *settings, *vars(channel).values(), serving
    return StreamMoments(
        *_RECENT.get(inputs, lambda: CentralUnit(radio, channel, serving).moments())
    )


def _products(antennas: int, own: int, others: int) -> int:
    devices = own + others
    return devices**2 * (3 * antennas + devices) // 6 + own * devices * (antennas + devices)


@kernel
def _normalise(beams: Packs, first_links: IntArray) -> None:
    """Give each whole beam unit length in every fade, in place."""
    antennas, zero = beams.shape[2], constant(0j)
    for p in range(len(beams)):
        pack = beams[p]
        for t in range(len(first_links) - 1):
            square = zero
            for i in range(first_links[t], first_links[t + 1]):
                for n in range(antennas):
                    square = plus_conjugate_product(square, read(pack, i, n), read(pack, i, n))
            factor = reciprocal_root(square[0], 1e-300)
            for i in range(first_links[t], first_links[t + 1]):
                for n in range(antennas):
                    write(pack, i, n, scaled_difference(read(pack, i, n), zero, factor))


@kernel
def _heard(channels: Packs, beams: Packs, ap: IntArray, first_links: IntArray) -> Packs:
    receivers, streams, antennas = channels.shape[1], len(first_links) - 1, beams.shape[2]
    heard = np.empty((len(beams), receivers, streams, 2, LANES))
    for p in range(len(beams)):
        of_receivers, of_links, out = channels[p], beams[p], heard[p]
        for k in range(receivers):
            for t in range(streams):
                total = constant(0j)
                for i in range(first_links[t], first_links[t + 1]):
                    for n in range(antennas):
                        entry = read(of_receivers, k, ap[i] * antennas + n)
                        total = plus_conjugate_product(total, entry, read(of_links, i, n))
                write(out, k, t, total)
    return heard


@kernel
def _add_outer_products(beams: Packs, outer: Vectors) -> None:
    """Add each link's conj(w) wᵀ, row after row, to a pack."""
    antennas = beams.shape[2]
    for p in range(len(beams)):
        pack = beams[p]
        for i in range(len(pack)):
            for a in range(antennas):
                for b in range(antennas):
                    total = read(outer, i, a * antennas + b)
                    total = plus_conjugate_product(total, read(pack, i, a), read(pack, i, b))
                    write(outer, i, a * antennas + b, total)
