"""Link-level Monte Carlo: channels, pilots and precoding vectors, with no closed form.

Even the expectations in the precoders' normalisation and in the desired signal are sample
means, so agreement with `Problem.evaluate` is evidence for the paper's theorems.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cfgym.problem import Problem, checked_power, require_channel
from cfgym.radio.antennas.fades import channels_and_beams
from cfgym.radio.rate import rate_from_sinr
from cfgym.scenario import radio_of
from cfgym.support.arrays import ComplexArray, FloatArray
from cfgym.support.checks import integer


def ergodic_rates(
    problem: Problem, power_w: ArrayLike, samples: int = 10_000, seed: int = 0
) -> FloatArray:
    """Each device's finite-blocklength rate in bit/s/Hz, averaged over the fading.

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
    power = checked_power(problem, power_w)
    samples, seed = integer(2, 10**9)("samples", samples), integer(0)("seed", seed)
    drop = radio_of(problem.scenario), problem.batch.channel, problem.batch.serving
    fades = partial(channels_and_beams, *drop, samples, seed)
    energy, response = np.zeros(power.shape), np.zeros(power.shape)
    for channel, beams in fades():
        energy += (beams.real**2 + beams.imag**2).sum(axis=(0, 2)) / samples
        response += (channel.conj() * beams).real.sum(axis=(0, 2)) / samples
    sent_w = power.sum(axis=1)
    if drop[0].precoder.is_central:  # a whole beam is normalised, and not each AP's part
        power, energy = power.sum(axis=0, keepdims=True), energy.sum(axis=0, keepdims=True)
    amplitude = np.sqrt(np.divide(power, energy, out=np.zeros_like(power), where=energy > 0))
    desired = (amplitude * response).sum(axis=0)
    noise = 1 + problem.scenario.evm**2 * sent_w @ problem.gain

    for channel, beams in fades():
        shape = len(channel), -1, len(desired)
        heard = channel.reshape(shape).conj().mT @ (beams * amplitude[:, None]).reshape(shape)
        yield desired, heard, noise
