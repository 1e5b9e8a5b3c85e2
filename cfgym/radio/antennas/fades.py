"""The fades of a whole drop, drawn over explicit antennas from the channels and the pilots."""

from collections.abc import Callable, Iterator

import numpy as np

from cfgym.radio.antennas.central import CentralUnit
from cfgym.radio.antennas.estimation import Channels, matrix_roots
from cfgym.radio.antennas.lanes import unpacked
from cfgym.radio.antennas.moments import moments_of
from cfgym.radio.antennas.transmitters import Transmitters
from cfgym.radio.antennas.vectors import (
    from_complex,
    to_complex,
)
from cfgym.radio.precoder import ClosedFormPrecoder
from cfgym.radio.settings import LargeScale, Radio, nulled_pilots
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray

CHUNK_ENTRIES = 200_000
"""Channel coefficients in memory at once, which keeps the working set at a few tens of MB."""


Transmit = Callable[[ComplexArray, ComplexArray], tuple[ComplexArray, ComplexArray]]
"""A function from CN(0, 1) fading and pilot noise to the channels and the precoding vectors."""

Precode = Callable[[ComplexArray], ComplexArray]
"""A function from the estimates to the precoding vectors."""


def channels_and_beams(
    radio: Radio, channel: LargeScale, serving: BoolArray, samples: int, seed: int
) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Yield chunks of channels and unnormalised beams, (samples, aps, antennas, devices)."""
    (_, aps, devices), length, rng = serving.shape, radio.pilot_length, np.random.default_rng(seed)
    sends = (np.arange(length) == channel.pilots.T) * np.sqrt(radio.pilot_energy)[:, None]
    width = max(devices, length)
    chunk = max(1, CHUNK_ENTRIES // (aps * radio.antennas * width))
    if radio.needs_antennas:
        transmit = _estimating_links(radio, channel, serving, sends, rng)
    else:
        transmit = _uncorrelated_links(radio, channel, serving, sends)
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
    radio: Radio,
    channel: LargeScale,
    serving: BoolArray,
    sends: FloatArray,
    rng: np.random.Generator,
) -> Transmit:
    channels, beams_of = (_central if radio.precoder.is_central else _local)(
        radio, channel, serving
    )
    roots = matrix_roots(channels.covariance)
    estimators = channels.estimator @ channels.whitener[:, channels.pilots]

    def transmit(fading: ComplexArray, noise: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        faded = _times_columns(roots, fading)
        estimates = _times_columns(estimators, (faded @ sends + noise)[..., channel.pilots[0]])
        if channels.line_of_sight is not None:
            phasors = np.exp(2j * np.pi * rng.random(faded[:, :, :1].shape))
            in_sight = phasors * channels.line_of_sight.mT
            faded, estimates = faded + in_sight, estimates + in_sight
        return faded, beams_of(estimates)

    return transmit


def _local(radio: Radio, channel: LargeScale, serving: BoolArray) -> tuple[Channels, Precode]:
    transmitters, streams = Transmitters(radio, channel, serving), np.arange(serving.shape[2])
    factors = moments_of(transmitters).beam_factor

    def beams_of(estimates: ComplexArray) -> ComplexArray:
        beams = np.zeros_like(estimates)
        for m in np.flatnonzero(serving[0].any(axis=1)).tolist():
            vectors = transmitters.beams(m, from_complex(estimates[:, m]), streams)
            beams[:, m] = to_complex(vectors) * factors[m]
        return beams

    return transmitters.channels, beams_of


def _central(radio: Radio, channel: LargeScale, serving: BoolArray) -> tuple[Channels, Precode]:
    unit = CentralUnit(radio, channel, serving)

    def beams_of(estimates: ComplexArray) -> ComplexArray:
        packs = unit.joined(map(from_complex, estimates.swapaxes(0, 1)))
        of_links = unpacked(unit.beams(packs), len(estimates))
        beams = np.zeros_like(estimates)
        beams[:, unit.ap, :, unit.stream] = to_complex(of_links).transpose(2, 0, 1)
        return beams

    return unit.channels, beams_of


def _times_columns(matrices: ComplexArray, columns: ComplexArray) -> ComplexArray:
    """Multiply each link's vectors, (samples, aps, antennas, devices), by that link's matrix."""
    return (matrices @ columns.transpose(1, 3, 2, 0)).transpose(3, 0, 2, 1)
