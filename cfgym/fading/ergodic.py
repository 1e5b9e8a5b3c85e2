"""Link-level Monte Carlo: channels, pilots and precoding vectors, with no closed form.

Even the expectations in the precoders' normalisation and in the desired signal are sample
means, so agreement with `Problem.evaluate` is evidence for the paper's theorems.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from cfgym.problem import Problem, nulled_pilots, require_channel
from cfgym.radio.antennas.drop import drop_moments
from cfgym.radio.antennas.estimation import matrix_roots
from cfgym.radio.antennas.vectors import from_complex, to_complex
from cfgym.radio.rate import rate_from_sinr
from cfgym.scenario import closed_form_of
from cfgym.support.arrays import ComplexArray, FloatArray
from cfgym.support.checks import integer
from cfgym.support.inputs import sent_power

CHUNK_ENTRIES = 200_000
"""Channel coefficients in memory at once, which keeps the working set at a few tens of MB."""

Transmit = Callable[[ComplexArray, ComplexArray], tuple[ComplexArray, ComplexArray]]
"""A function from CN(0, 1) fading and pilot noise to the channels and the precoding vectors."""


def ergodic_rates(
    problem: Problem, power_w: ArrayLike, samples: int = 10_000, seed: int = 0
) -> FloatArray:
    """Each device's finite-blocklength rate in bit/s/Hz, averaged over Rayleigh fading.

    The receiver knows only its mean channel, as in the paper, and not the fade.
    """
    require_channel(problem, "A simulation of fading")
    total, batch = np.zeros(len(problem.weights)), problem.batch
    for sinr in instantaneous_sinr(problem, power_w, samples, seed):
        backoff = batch.backoff.repeat(len(sinr), 0)
        total += rate_from_sinr(sinr, backoff, batch.payload_share).sum(axis=0)
    return total / samples


def instantaneous_sinr(
    problem: Problem, power_w: ArrayLike, samples: int, seed: int
) -> Iterator[FloatArray]:
    """Yield |DS|² / (|LS|² + Σ|UI|² + 1) in chunks of shape (samples, devices).

    A device knows only its mean effective channel DS, so the deviation LS from it counts as noise.
    """
    for desired, heard, noise in effective_channels(problem, power_w, samples, seed):
        yield desired**2 / ((np.abs(heard - np.diag(desired)) ** 2).sum(axis=2) + noise)


def effective_channels(
    problem: Problem, power_w: ArrayLike, samples: int, seed: int
) -> Iterator[tuple[FloatArray, ComplexArray, FloatArray]]:
    """Yield, in chunks, the effective channels of simulated fades.

    Returns:
        Each device's mean channel; its channel for every stream, (samples, devices, streams); and
        its noise power, which includes the transmitters' distortion.
    """
    power = sent_power(power_w, problem.serving)
    samples, seed = integer(2, 10**9)("samples", samples), integer(0)("seed", seed)
    energy, response = np.zeros(power.shape), np.zeros(power.shape)
    for channel, beams in _realisations(problem, samples, seed):
        energy += (beams.real**2 + beams.imag**2).sum(axis=(0, 2)) / samples
        response += (channel.conj() * beams).real.sum(axis=(0, 2)) / samples
    amplitude = np.sqrt(np.divide(power, energy, out=np.zeros_like(power), where=energy > 0))
    desired = (amplitude * response).sum(axis=0)
    noise = 1 + problem.scenario.evm**2 * power.sum(axis=1) @ problem.gain

    for channel, beams in _realisations(problem, samples, seed):
        shape = len(channel), -1, len(desired)
        heard = channel.reshape(shape).conj().mT @ (beams * amplitude[:, None]).reshape(shape)
        yield desired, heard, noise


def _realisations(
    problem: Problem, samples: int, seed: int
) -> Iterator[tuple[ComplexArray, ComplexArray]]:
    """Channels and unnormalised precoding vectors, each (samples, aps, antennas, devices)."""
    scenario, rng = problem.scenario, np.random.default_rng(seed)
    aps, devices = problem.serving.shape
    length = scenario.pilot_length
    root_energy = np.sqrt(length * np.full(devices, scenario.pilot_power_w))
    sends = (problem.pilots[:, None] == np.arange(length)) * root_energy[:, None]
    width = max(devices, length)
    chunk = max(1, CHUNK_ENTRIES // (aps * scenario.antennas_per_ap * width))
    links = _uncorrelated_links if problem.batch.mean is None else _links_with_moments
    transmit = links(problem, sends)
    for start in range(0, samples, chunk):
        shape = min(chunk, samples - start), 2, aps, scenario.antennas_per_ap, 2 * width
        fading, noise = (rng.standard_normal(shape).view(complex) / np.sqrt(2)).swapaxes(0, 1)
        yield transmit(fading[..., :devices], noise[..., :length])


def _uncorrelated_links(problem: Problem, sends: FloatArray) -> Transmit:
    precoder, nulled = closed_form_of(problem.scenario), nulled_pilots(problem)

    def transmit(fading: ComplexArray, noise: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        channel = np.sqrt(problem.gain[:, None]) * fading
        # A device's MMSE estimate is its despread pilot times a constant, which the precoders'
        # normalisation takes out again.
        despread = channel @ sends + noise
        beams = np.zeros_like(despread)
        for m in np.flatnonzero(problem.serving.any(axis=1)):
            beams[:, m] = precoder.beams(despread[:, m], nulled[m])
        return channel, beams[..., problem.pilots]

    return transmit


def _links_with_moments(problem: Problem, sends: FloatArray) -> Transmit:
    transmitters = problem.batch.transmitters(problem.scenario, 0)
    channels, streams = transmitters.channels, np.arange(len(problem.weights))
    roots = matrix_roots(channels.covariance)
    estimators = channels.estimator @ channels.whitener[:, channels.pilots]
    factors = drop_moments(problem.scenario, transmitters).beam_factor

    def transmit(fading: ComplexArray, noise: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        channel = _times_columns(roots, fading)
        estimates = _times_columns(estimators, (channel @ sends + noise)[..., problem.pilots])
        beams = np.zeros_like(estimates)
        for m in np.flatnonzero(problem.serving.any(axis=1)).tolist():
            vectors = transmitters.beams(m, from_complex(estimates[:, m]), streams)
            beams[:, m] = to_complex(vectors) * factors[m]
        return channel, beams

    return transmit


def _times_columns(matrices: ComplexArray, columns: ComplexArray) -> ComplexArray:
    """Multiply each link's vectors, (samples, aps, antennas, devices), by that link's matrix."""
    return (matrices @ columns.transpose(1, 3, 2, 0)).transpose(3, 0, 2, 1)
