"""One device's fade as a function of a few standard normal numbers.

Rayleigh channels, their estimates and the precoders need thousands of random numbers. What one
device receives has exactly the distribution of a far smaller model, with u complex standard normal,
e = β − λ, and Γ(a) a gamma variable of shape a:

- A zero-forcing AP with D spare antennas: each beam arrives as √(D c / Γ(D + 1)) u, with c = e
  under a null and β otherwise, plus √(D λ) for the beam of the device's own pilot.
- An MRT AP: the beam of its own pilot arrives as √(Γ(N) / N) q, with q = √(λ Γ(N)) + √e u, and
  each other beam as √((|q|² + e Γ(N − 1)) / N) u.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr

from cfgym.fading.saddlepoint import Fade, received_fade
from cfgym.problem import Problem
from cfgym.radio.precoder import ClosedFormPrecoder
from cfgym.radio.settings import nulled_pilots
from cfgym.scenario import radio_of
from cfgym.support.arrays import FloatArray, IntArray, inner, leaf

TABLE_RANGE, STEPS_PER_UNIT = 12, 64
"""Gamma variables are read from a table over normal numbers within ±TABLE_RANGE."""

POOLED = -1
"""Marks a link whose beam carries no other stream. One u covers all such links of a stream."""


class Reception(NamedTuple):
    """What one device receives from the APs that transmit.

    The normal numbers come in this order: two for each stream, two for each slot, and one for each
    row of `log_gammas`. A slot is a complex normal u that several links share.
    """

    device: int
    is_matched: bool
    knows_fade: bool
    noise: float  # one plus the transmitters' distortion
    mean: float  # E[g]
    array_gain: FloatArray  # D or N, (aps,)
    estimate: FloatArray  # λ; zero at a zero-forcing AP that does not null the device
    error: FloatArray  # the rest of β
    log_gammas: FloatArray  # (aps, table), and for MRT as many rows more
    ap: IntArray  # of each link
    stream: IntArray
    amplitude: FloatArray  # √p
    slot: IntArray  # which u it has; for MRT, slot m is that of AP m's q
    on_same_pilot: IntArray
    streams: int
    size: int  # of the normal numbers


def reception_of(problem: Problem, power_w: FloatArray, device: int, knows_fade: bool) -> Reception:
    scenario, pilots = problem.scenario, problem.pilots
    radio, sending = radio_of(scenario), power_w.any(axis=1)
    assert isinstance(radio.precoder, ClosedFormPrecoder)
    nulled = nulled_pilots(radio, problem.batch.channel, problem.batch.serving)
    is_matched = radio.precoder.fading == "matched_filter"
    array_gain = (scenario.antennas_per_ap - nulled.sum(axis=1))[sending]
    gain = problem.gain[sending, device]
    uses_estimate = is_matched | nulled[:, pilots[device]]
    estimate = (problem.estimate_variance[:, device] * uses_estimate)[sending]
    shapes = [*array_gain, *(array_gain - 1)] if is_matched else array_gain + 1

    ap, stream = np.nonzero(power_w[sending])
    amplitude = np.sqrt(power_w[sending][ap, stream])
    on_same_pilot = pilots[stream] == pilots[device]
    slot, slots = np.full(len(ap), POOLED), len(gain) if is_matched else 0
    shares_beam = np.bincount(pilots)[pilots[stream]] > 1
    beam_of_link = ap * scenario.pilot_length + pilots[stream]
    beams, index = np.unique(beam_of_link[shares_beam], return_inverse=True)
    slot[shares_beam] = slots + index
    return Reception(
        device=device,
        is_matched=is_matched,
        knows_fade=knows_fade,
        noise=1 + scenario.evm**2 * float(power_w.sum(axis=1) @ problem.gain[:, device]),
        mean=float(np.sqrt(array_gain * estimate * power_w[sending, device]).sum()),
        array_gain=array_gain.astype(float),
        estimate=estimate,
        error=np.maximum(gain - estimate, 0),
        log_gammas=np.array([_log_gamma_table(int(shape)) for shape in shapes]),
        ap=np.ascontiguousarray(ap),
        stream=np.ascontiguousarray(stream),
        amplitude=amplitude,
        slot=slot,
        on_same_pilot=on_same_pilot.astype(np.int64),
        streams=len(pilots),
        size=2 * (len(pilots) + slots + len(beams)) + len(shapes),
    )


@cache
def _log_gamma_table(shape: int) -> FloatArray:
    normal = np.linspace(-TABLE_RANGE, TABLE_RANGE, 2 * TABLE_RANGE * STEPS_PER_UNIT + 1)
    if not shape:
        return np.full(len(normal), -700.0)
    lower, upper = gammaincinv(shape, ndtr(normal)), gammainccinv(shape, ndtr(-normal))
    return np.log(np.where(normal < 0, lower, upper))


@inner
def new_scratch(reception: Reception) -> FloatArray:
    return np.empty((6, max(len(reception.array_gain), reception.streams)))


@leaf
def fade_at(reception: Reception, normal: FloatArray, scratch: FloatArray) -> Fade:
    """The fade that these standard normal numbers give."""
    aps, root_half = len(reception.array_gain), math.sqrt(0.5)
    first_slot, first_gamma = 2 * reception.streams, reception.size - len(reception.log_gammas)
    # The rows of `scratch`:
    spread, signal_real, signal_imaginary, real, imaginary, variance = range(6)
    for m in range(aps):
        gamma = _gamma(reception.log_gammas, m, normal[first_gamma + m])
        if reception.is_matched:
            deviation, slot = root_half * math.sqrt(reception.error[m]), first_slot + 2 * m
            along = math.sqrt(reception.estimate[m] * gamma) + deviation * normal[slot]
            across = deviation * normal[slot + 1]
            second_gamma = _gamma(reception.log_gammas, aps + m, normal[first_gamma + aps + m])
            rest = reception.error[m] * second_gamma
            scratch[spread, m] = math.sqrt((along**2 + across**2 + rest) / reception.array_gain[m])
            length = math.sqrt(gamma / reception.array_gain[m])
            scratch[signal_real, m], scratch[signal_imaginary, m] = length * along, length * across
        else:
            scratch[spread, m] = math.sqrt(reception.array_gain[m] * reception.error[m] / gamma)
            scratch[signal_real, m] = math.sqrt(reception.array_gain[m] * reception.estimate[m])
            scratch[signal_imaginary, m] = 0.0
    for t in range(reception.streams):
        scratch[real, t], scratch[imaginary, t], scratch[variance, t] = 0.0, 0.0, 0.0
    for i in range(len(reception.ap)):
        m, t = reception.ap[i], reception.stream[i]
        if reception.on_same_pilot[i]:
            scratch[real, t] += reception.amplitude[i] * scratch[signal_real, m]
            scratch[imaginary, t] += reception.amplitude[i] * scratch[signal_imaginary, m]
            if reception.is_matched:
                continue
        deviation = root_half * reception.amplitude[i] * scratch[spread, m]
        if reception.slot[i] == POOLED:
            scratch[variance, t] += deviation**2
        else:
            scratch[real, t] += deviation * normal[first_slot + 2 * reception.slot[i]]
            scratch[imaginary, t] += deviation * normal[first_slot + 2 * reception.slot[i] + 1]
    noise, own_real, own_imaginary = reception.noise, 0.0, 0.0
    for t in range(reception.streams):
        deviation = math.sqrt(scratch[variance, t])
        x = scratch[real, t] + deviation * normal[2 * t]
        y = scratch[imaginary, t] + deviation * normal[2 * t + 1]
        if t == reception.device:
            own_real, own_imaginary = x, y
        else:
            noise += x * x + y * y
    return received_fade(own_real, own_imaginary, reception.mean, noise, reception.knows_fade)


@leaf
def _gamma(log_gammas: FloatArray, row: int, normal: float) -> float:
    place = (min(max(normal, -TABLE_RANGE), TABLE_RANGE - 1e-6) + TABLE_RANGE) * STEPS_PER_UNIT
    below = int(place)
    lower, upper = log_gammas[row, below], log_gammas[row, below + 1]
    return math.exp(lower + (place - below) * (upper - lower))
