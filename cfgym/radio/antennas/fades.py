"""Fades drawn over explicit antennas: those of a whole drop, and those that one device hears."""

from collections.abc import Callable, Iterator

import numpy as np

from cfgym.radio.antennas.estimation import matrix_roots, transform
from cfgym.radio.antennas.moments import BeamMoments, moments_of
from cfgym.radio.antennas.transmitters import Transmitters
from cfgym.radio.antennas.vectors import (
    Vectors,
    add_multiple,
    from_complex,
    inner_product,
    to_complex,
)
from cfgym.radio.precoder import ClosedFormPrecoder
from cfgym.radio.settings import LargeScale, Radio, nulled_pilots
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray, kernel

CHUNK_ENTRIES = 200_000
"""Channel coefficients in memory at once, which keeps the working set at a few tens of MB."""


Transmit = Callable[[ComplexArray, ComplexArray], tuple[ComplexArray, ComplexArray]]
"""A function from CN(0, 1) fading and pilot noise to the channels and the precoding vectors."""


def channels_and_beams(
    radio: Radio, channel: LargeScale, serving: BoolArray, samples: int, seed: int
) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Yield chunks of channels and unnormalised beams, (samples, aps, antennas, devices)."""
    (_, aps, devices), length, rng = serving.shape, radio.pilot_length, np.random.default_rng(seed)
    sends = (np.arange(length) == channel.pilots.T) * np.sqrt(radio.pilot_energy)[:, None]
    width = max(devices, length)
    chunk = max(1, CHUNK_ENTRIES // (aps * radio.antennas * width))
    links = _estimating_links if radio.needs_antennas else _uncorrelated_links
    transmit = links(radio, channel, serving, sends)
    for start in range(0, samples, chunk):
        shape = min(chunk, samples - start), 2, aps, radio.antennas, 2 * width
        fading, noise = (rng.standard_normal(shape).view(complex) / np.sqrt(2)).swapaxes(0, 1)
        yield transmit(fading[..., :devices], noise[..., :length])


def _uncorrelated_links(
    radio: Radio, channel: LargeScale, serving: BoolArray, sends: FloatArray
) -> Transmit:
    precoder, nulled = radio.precoder, nulled_pilots(radio, channel, serving)
    assert isinstance(precoder, ClosedFormPrecoder)

    def transmit(fading: ComplexArray, noise: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        faded = np.sqrt(channel.gain[0, :, None]) * fading
        # A device's MMSE estimate is its despread pilot times a constant, which the precoders'
        # normalisation takes out again.
        despread = faded @ sends + noise
        beams = np.zeros_like(despread)
        for m in np.flatnonzero(serving[0].any(axis=1)):
            beams[:, m] = precoder.beams(despread[:, m], nulled[m])
        return faded, beams[..., channel.pilots[0]]

    return transmit


def _estimating_links(
    radio: Radio, channel: LargeScale, serving: BoolArray, sends: FloatArray
) -> Transmit:
    transmitters = Transmitters(radio, channel, serving)
    channels, streams = transmitters.channels, np.arange(serving.shape[2])
    roots, factors = matrix_roots(channels.covariance), moments_of(transmitters).beam_factor
    estimators = channels.estimator @ channels.whitener[:, channels.pilots]

    def transmit(fading: ComplexArray, noise: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        faded = _times_columns(roots, fading)
        estimates = _times_columns(estimators, (faded @ sends + noise)[..., channel.pilots[0]])
        beams = np.zeros_like(estimates)
        for m in np.flatnonzero(serving[0].any(axis=1)).tolist():
            vectors = transmitters.beams(m, from_complex(estimates[:, m]), streams)
            beams[:, m] = to_complex(vectors) * factors[m]
        return faded, beams

    return transmit


def _times_columns(matrices: ComplexArray, columns: ComplexArray) -> ComplexArray:
    """Multiply each link's vectors, (samples, aps, antennas, devices), by that link's matrix."""
    return (matrices @ columns.transpose(1, 3, 2, 0)).transpose(3, 0, 2, 1)


class Listener:
    """What one device hears from each AP, as a function of standard normal numbers.

    Attributes:
        shape: Of one AP's numbers in one fade: a vector for each pilot, then the device's error.
    """

    def __init__(
        self, transmitters: Transmitters, moments: BeamMoments, power_w: FloatArray, device: int
    ) -> None:
        self._transmitters, self._device = transmitters, device
        self._amplitudes = np.sqrt(power_w) * moments.beam_factor
        channels = transmitters.channels
        error_root = matrix_roots(channels.error_covariance[:, device])
        self._matrices = np.concatenate([channels.estimator, error_root[:, None]], axis=1)
        self._sources = np.append(channels.pilots, channels.whitener.shape[1])
        self._streams = [np.flatnonzero(of_ap) for of_ap in power_w]
        self.shape = self._sources[-1] + 1, transmitters.radio.antennas, 2

    def heard(self, m: int, normals: Vectors) -> FloatArray:
        """The amplitude of each stream from AP m, as a series."""
        vectors, streams = transform(self._matrices[m], self._sources, normals), self._streams[m]
        beams = self._transmitters.beams(m, vectors[:-1], streams)
        return _precoded(vectors[self._device] + vectors[-1], beams, streams, self._amplitudes[m])


@kernel
def _precoded(
    channel: FloatArray, beams: Vectors, streams: IntArray, amplitudes: ComplexArray
) -> FloatArray:
    heard, product = np.zeros((len(amplitudes), 2, beams.shape[3])), np.empty(beams.shape[2:])
    for i, t in enumerate(streams):
        inner_product(channel, beams[i], product)
        add_multiple(heard[t], amplitudes[t], product)
    return heard
