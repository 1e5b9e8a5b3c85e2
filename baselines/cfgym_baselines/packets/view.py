"""All that a controller knows in one episode, in units where every budget is one."""

from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import BoolArray, Float32Array, FloatArray
from cfgym_baselines.packets.reception import Code


class Statistics(NamedTuple):
    """What stays the same in an episode. Arrays of beams are (aps, devices, streams)."""

    mean: np.ndarray  # of z, complex
    variance: Float32Array  # of z
    gain: FloatArray  # β, (aps, devices)
    estimate_error: FloatArray  # the part of β that the estimate misses, β − λ
    pilot_noise: FloatArray  # the noise's share of the device's pilot, as the AP receives it
    serving: BoolArray
    static: FloatArray  # the amplitudes of the static powers, (aps, devices)
    doppler_rad: FloatArray  # (devices,)
    evm: float
    antennas: int
    delay_steps: int
    code: Code

    @property
    def distortion(self) -> FloatArray:
        """The noise that each AP's full power causes at each device, (aps, devices)."""
        return self.evm**2 * self.gain


class View(NamedTuple):
    """The first axis of the reports and acknowledgements counts cycles, from the latest back."""

    statistics: Statistics
    reports: np.ndarray  # ĥ_mkᴴ v_mt, (history, aps, devices, streams), complex
    acknowledged: BoolArray  # (history, devices)
    at_risk: FloatArray  # the packets last lost in a row, over the number that is one too many


class Prediction(NamedTuple):
    """The mean and variance of z in the next cycle, (aps, devices, streams)."""

    mean: np.ndarray
    variance: np.ndarray
