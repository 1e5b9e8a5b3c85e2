"""From what each device hears in one fade to its packet's error probability."""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from cfgym import Scenario
from cfgym.fading.saddlepoint import fade_error, received_fade
from cfgym.support.arrays import Complex64Array, FloatArray, kernel


class Code(NamedTuple):
    """How every packet is coded and decoded."""

    nats: float  # in each channel use
    uses: int  # of the channel, after the pilots
    knows_fade: bool

    @classmethod
    @lru_cache(maxsize=16)
    def of(cls, scenario: Scenario, message_bytes: int, receiver: str) -> Self:
        uses = scenario.blocklength - scenario.pilot_length
        return cls(8 * message_bytes * math.log(2) / uses, uses, receiver == "perfect")

    @property
    def log_threshold(self) -> float:
        """The log of the SINR whose capacity is the packet's rate. About half are lost there."""
        return self.nats + math.log(-math.expm1(-self.nats))

    @property
    def threshold_db(self) -> float:
        return 10 / math.log(10) * self.log_threshold

    @property
    def width(self) -> float:
        """The deviation in ln SINR over which the error falls, in the normal approximation."""
        return math.sqrt(2 / (self.uses * -math.expm1(-self.nats)))


@kernel
def receive(
    heard: Complex64Array,
    power_w: FloatArray,
    mean_signal: FloatArray,
    distortion: FloatArray,
    nats: float,
    uses: int,
    knows_fade: bool,
) -> tuple[FloatArray, FloatArray]:
    """Each device's SINR, and the RCUs bound on its packet's error.

    Args:
        heard: The amplitude of each stream at each device, (devices, streams).
        mean_signal: The mean of z_mkk, (aps, devices), in 1/√W.
        distortion: evm² β, (aps, devices), in 1/W.
    """
    aps, devices = power_w.shape
    noise, mean = np.ones(devices), np.zeros(devices)
    for m in range(aps):
        total_w = power_w[m].sum()
        for k in range(devices):
            noise[k] += distortion[m, k] * total_w
            mean[k] += mean_signal[m, k] * math.sqrt(power_w[m, k])
    sinr, error = np.empty(devices), np.empty(devices)
    for k in range(devices):
        for t in range(devices):
            noise[k] += (t != k) * (
                np.float64(heard[k, t].real) ** 2 + np.float64(heard[k, t].imag) ** 2
            )
        own = np.complex128(heard[k, k])
        fade = received_fade(own.real, own.imag, mean[k], noise[k], knows_fade)
        sinr[k] = fade.assumed / fade.mismatch
        error[k] = min(max(fade_error(fade, nats, uses), 0.0), 1.0)
    return sinr, error
