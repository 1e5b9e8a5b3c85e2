"""Full-pilot zero forcing."""

from cfgym.radio.precoders.base import ZeroForcing


class FullZeroForcing(ZeroForcing):
    """Every AP nulls all τ pilots, so the array gain is N − τ."""

    nulls_unserved = True

    def size_error(self, antennas: int, pilot_length: int, has_own_pilots: bool) -> str | None:
        if antennas > pilot_length:
            return None
        counted = "devices" if has_own_pilots else "pilots"
        fewer = "fewer devices, shared pilots (num_pilots)" if has_own_pilots else "fewer pilots"
        return (
            f"FZF needs more antennas than {counted}, but antennas_per_ap={antennas} and "
            f"num_{counted}={pilot_length}. Use at least {pilot_length + 1} antennas, {fewer}, "
            "or precoder 'lzf'."
        )
