"""Local zero forcing."""

from cfgym.radio.precoders.zero_forcing import ZeroForcing
from cfgym.support.arrays import BoolArray, FloatArray


class LocalZeroForcing(ZeroForcing):
    """AP m nulls the τ_m pilots of the devices that it serves, so its array gain is N − τ_m."""

    depends_on_links = True

    def nulled(self, serving: BoolArray, gain: FloatArray, antennas: int) -> BoolArray:
        return serving

    def size_error(self, antennas: int, pilot_length: int, one_pilot_each: bool) -> str | None:
        if antennas > 1:
            return None
        mend = "Use at least 2, or precoder 'mrt'."
        return f"LZF cannot serve a device with antennas_per_ap=1. {mend}"
