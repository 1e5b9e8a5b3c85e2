"""Full-pilot zero forcing."""

import numpy as np

from cfgym.radio.precoders.zero_forcing import ZeroForcing
from cfgym.support.arrays import BoolArray, FloatArray


class FullZeroForcing(ZeroForcing):
    """Every AP nulls all τ pilots, so the array gain is N − τ."""

    nulls_all_pilots = True

    def nulled(self, serving: BoolArray, gain: FloatArray, antennas: int) -> BoolArray:
        return np.ones(serving.shape, bool)

    def size_error(self, antennas: int, pilot_length: int, one_pilot_each: bool) -> str | None:
        if antennas > pilot_length:
            return None
        counted = "devices" if one_pilot_each else "pilots"
        fewer = "fewer devices, shared pilots (num_pilots)" if one_pilot_each else "fewer pilots"
        return (
            f"FZF needs more antennas than {counted}, but antennas_per_ap={antennas} and "
            f"num_{counted}={pilot_length}. Use at least {pilot_length + 1} antennas, {fewer}, "
            "or precoder 'lzf'."
        )
