"""Maximum-ratio transmission."""

from cfgym.arrays import BoolArray
from cfgym.radio.precoders.base import ComplexArray, Precoder


class MaximumRatio(Precoder):
    """Each beam is the device's channel estimate. Nothing is nulled, so the array gain is N."""

    nulls_served = nulls_unserved = False
    fading = "matched_filter"

    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        return estimates
