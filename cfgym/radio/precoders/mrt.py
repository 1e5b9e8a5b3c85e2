"""Maximum-ratio transmission."""

import numpy as np

from cfgym.arrays import BoolArray, FloatArray
from cfgym.radio.precoders.base import ComplexArray, Precoder


class MaximumRatio(Precoder):
    """Each beam is the device's channel estimate. Nothing is nulled, so the array gain is N."""

    nulls_served = False
    fading = "matched_filter"

    def nulled(self, serving: BoolArray, gain: FloatArray, antennas: int) -> BoolArray:
        return np.zeros(serving.shape, bool)

    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        return estimates
