"""The mean and the variance of the precoded channels h_mkᴴ v_mt over fading."""

from typing import NamedTuple

import numpy as np

from cfgym.radio.antennas.estimation import Channels
from cfgym.radio.antennas.transmitters import Transmitters
from cfgym.radio.antennas.vectors import Vectors, inner_product, standard_normals
from cfgym.support.arrays import ComplexArray, FloatArray, kernel, leaf

CHUNK_FADES = 320
"""Fades are simulated in chunks of this size, which bounds the memory that they take."""


class BeamMoments(NamedTuple):
    """The moments of one drop, for beams of unit mean power, (aps, devices, streams).

    Attributes:
        beam_factor: What each beam was multiplied by, (aps, streams). It gives the beam unit mean
            power, and makes its mean at its own device real and positive.
    """

    mean: ComplexArray  # z, in 1/√W
    variance: FloatArray  # d, in 1/W
    beam_factor: ComplexArray


def moments_of(transmitters: Transmitters) -> BeamMoments:
    """The moments, by a closed form or else by simulation. The variance includes distortion."""
    radio, channels = transmitters.radio, transmitters.channels
    exact = transmitters.precoder.exact_moments(channels, radio.per_fade)
    mean, power, beam_power = exact or _simulate(transmitters, radio.fading_samples)
    own = np.diagonal(mean, axis1=1, axis2=2)
    length = np.sqrt(np.where(beam_power > 0, beam_power, np.inf))
    factor = np.exp(-1j * np.angle(own)) / length
    variance = np.maximum(power - np.abs(mean) ** 2, 0) / length[:, None] ** 2
    distortion = radio.evm**2 * channels.gain[:, :, None]
    return BeamMoments(mean * factor[:, None], variance + distortion, factor)


def _simulate(
    transmitters: Transmitters, fades: int
) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Sample means of h_kᴴ v_t, of its squared magnitude, and of each beam's power.

    Only the estimates are drawn. The errors are independent of the beams, and add tr(Q_k E[v vᴴ]).
    """
    channels, precoder = transmitters.channels, transmitters.precoder
    aps, devices, antennas, _ = channels.covariance.shape
    mean, power = np.zeros((aps, devices, devices), complex), np.zeros((aps, devices, devices))
    outer, streams = np.zeros((aps, devices, antennas, antennas), complex), np.arange(devices)
    rng, count = fading_generator(channels, fades), channels.normal_vectors
    last = tuple(range(antennas)[-4:])
    for m in range(aps):
        for start in range(0, fades, CHUNK_FADES):
            normals = standard_normals(rng, count, antennas, min(CHUNK_FADES, fades - start))
            estimates = channels.estimates(m, normals)
            beams = transmitters.beams(m, estimates, streams)
            _accumulate(estimates, beams, last, mean[m], power[m], outer[m])
    if precoder.is_symmetric:
        mean = with_symmetry(channels, mean)
    flat = aps, devices, -1
    power += (channels.error_covariance.reshape(flat) @ outer.reshape(flat).mT).real
    mean /= fades
    return mean, power / fades, np.trace(outer, axis1=2, axis2=3).real / fades


def with_symmetry(channels: Channels, mean: ComplexArray) -> ComplexArray:
    """The means of symmetric beams, without the parts that only sampling or rounding gives."""
    mean = mean * (channels.pilots[:, None] == channels.pilots)
    return mean.real.astype(complex) if channels.is_toeplitz else mean


def fading_generator(channels: Channels, fades: int) -> np.random.Generator:
    """Random numbers that differ between drops and between counts of fades, but not with links.

    The seed is a rounded digest of the gains, so that a round trip through dB keeps it.
    """
    digest = round(1e4 * np.log1p(channels.gain).sum())
    return np.random.Generator(np.random.SFC64([digest, fades]))


@kernel
def _accumulate(
    estimates: Vectors,
    beams: Vectors,
    last: tuple[int, ...],
    mean: ComplexArray,
    power: FloatArray,
    outer: ComplexArray,
) -> None:
    """Add the sums over these fades of ĥ_kᴴ v_t, of its squared magnitude, and of conj(v) vᵀ.

    Args:
        last: The last few antennas. A tuple's length is known to the compiler, which can then add
            their terms in registers.
    """
    heard = np.zeros((2, beams.shape[3]))
    for t in range(len(beams)):
        for k in range(len(estimates)):
            if last[0] > 0:
                inner_product(estimates[k, : last[0]], beams[t, : last[0]], heard)
            total, square = _summed_heard(heard, estimates[k], beams[t], last)
            mean[k, t] += total
            power[k, t] += square
        for a in range(beams.shape[1]):
            for b in range(a + 1):
                outer[t, a, b] += _summed_product(beams[t, a], beams[t, b])
                outer[t, b, a] = outer[t, a, b].conjugate()


@leaf
def _summed_heard(
    heard: FloatArray, estimate: FloatArray, beam: FloatArray, last: tuple[int, ...]
) -> tuple[complex, float]:
    """Add the `last` antennas to `heard`, and sum that and its squared magnitude over the fades."""
    real_sum, imaginary_sum, square_sum = 0.0, 0.0, 0.0
    for s in range(heard.shape[1]):
        real, imaginary = heard[0, s], heard[1, s]
        for i in range(len(last)):
            n = last[0] + i
            a, b, x, y = estimate[n, 0, s], estimate[n, 1, s], beam[n, 0, s], beam[n, 1, s]
            real += a * x + b * y
            imaginary += a * y - b * x
        real_sum += real
        imaginary_sum += imaginary
        square_sum += real**2 + imaginary**2
    return complex(real_sum, imaginary_sum), square_sum


@leaf
def _summed_product(first: FloatArray, second: FloatArray) -> complex:
    """The sum over the fades of conj(first) · second."""
    real, imaginary = 0.0, 0.0
    for s in range(first.shape[1]):
        real += first[0, s] * second[0, s] + first[1, s] * second[1, s]
        imaginary += first[0, s] * second[1, s] - first[1, s] * second[0, s]
    return complex(real, imaginary)
