"""The indoor factories of 3GPP TR 38.901: their constants, path loss and line of sight."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np


class PathLossLaw(NamedTuple):
    """A loss of `at_one_m` + `distance` · lg d + `frequency` · lg f in dB, for m and GHz."""

    at_one_m: float
    distance: float
    frequency: float

    def loss_db(self, lg_distance_m: Any, carrier_hz: float) -> Any:
        fixed = self.at_one_m + self.frequency * math.log10(carrier_hz / 1e9)
        return fixed + self.distance * lg_distance_m


class Clutter(NamedTuple):
    density: float
    size_m: float
    height_m: float


class Hall(NamedTuple):
    """The constants of one indoor-factory scenario.

    Attributes:
        laws: Without line of sight, the loss is the largest of these and the line-of-sight loss.
        floor_m, ap_height_m, clutter: The values of the standard's calibration hall.
        elevated: Whether the APs hang above the clutter.
    """

    laws: tuple[PathLossLaw, ...]
    shadowing_db: float
    floor_m: tuple[float, float]
    ap_height_m: float
    clutter: Clutter
    elevated: bool


LOS = PathLossLaw(at_one_m=31.84, distance=21.5, frequency=19)
LOS_SHADOWING_DB = 4.3
SHADOWING_DECORRELATION_M = 10.0
RICIAN_MEAN_DB, RICIAN_DEVIATION_DB, RICIAN_DECORRELATION_M = 7.0, 8.0, 10.0
"""The Rician factor of a link in sight is normal in dB."""

MIN_DISTANCE_M = 1.0
"""The least horizontal distance for which the formulas hold. Shorter ones are raised to it."""

_SPARSE = Clutter(density=0.2, size_m=10.0, height_m=2.0)
_DENSE = Clutter(density=0.6, size_m=2.0, height_m=6.0)
_SMALL_M, _LARGE_M = (120, 60), (300, 150)
_SL = PathLossLaw(at_one_m=33, distance=25.5, frequency=20)
_DL = PathLossLaw(at_one_m=18.6, distance=35.7, frequency=20)
_SH = PathLossLaw(at_one_m=32.4, distance=23, frequency=20)
_DH = PathLossLaw(at_one_m=33.63, distance=21.9, frequency=20)
_low = partial(Hall, ap_height_m=1.5, elevated=False)
_high = partial(Hall, ap_height_m=8, elevated=True)

HALLS = {
    "inf_sl": _low(laws=(_SL,), shadowing_db=5.7, floor_m=_SMALL_M, clutter=_SPARSE),
    "inf_dl": _low(laws=(_DL, _SL), shadowing_db=7.2, floor_m=_LARGE_M, clutter=_DENSE),
    "inf_sh": _high(laws=(_SH,), shadowing_db=5.9, floor_m=_LARGE_M, clutter=_SPARSE),
    "inf_dh": _high(laws=(_DH,), shadowing_db=4.0, floor_m=_SMALL_M, clutter=_DENSE),
}


def hall_loss_db(hall: Hall, distance_m: Any, carrier_hz: float) -> tuple[Any, Any]:
    """The mean loss with and without line of sight, at these 3D distances."""
    lg_distance = np.log(distance_m) / math.log(10)  # NumPy vectorises log, but not log10
    nlos_db = los_db = LOS.loss_db(lg_distance, carrier_hz)
    for law in hall.laws:
        nlos_db = np.maximum(nlos_db, law.loss_db(lg_distance, carrier_hz))
    return los_db, nlos_db


def los_range_m(hall: Hall, clutter: Clutter, ap_height_m: float, device_height_m: float) -> float:
    """The k in exp(−d / k), the probability of line of sight at the horizontal distance d."""
    range_m = -clutter.size_m / math.log(1 - clutter.density)
    if not hall.elevated:
        return range_m
    if clutter.height_m <= device_height_m:
        return math.inf
    return range_m * (ap_height_m - device_height_m) / (clutter.height_m - device_height_m)


def exceeded_limits(
    hall: Hall,
    clutter: Clutter,
    carrier_hz: float,
    farthest_m: float,
    ap_height_m: float,
    device_height_m: float,
) -> list[str]:
    """Describe each of the standard's limits that a scenario exceeds."""
    is_dense = hall.clutter.density >= 0.4
    density = "of 0.4 or more" if is_dense else "below 0.4"
    among = f"among the clutter, which is {clutter.height_m:g} m high"
    holds = {
        "from 0.5 to 100 GHz": 0.5e9 <= carrier_hz <= 100e9,
        f"up to 600 m, but links here reach {farthest_m:.0f} m": farthest_m <= 600,
        f"for a clutter_density {density}": (clutter.density >= 0.4) == is_dense,
        "for clutter up to 10 m high": clutter.height_m <= 10,
        "for APs up to 25 m high": ap_height_m <= 25,
        f"for APs {among}": hall.elevated or ap_height_m <= clutter.height_m,
        f"for devices {among}": device_height_m < clutter.height_m,
    }
    return [limit for limit, is_kept in holds.items() if not is_kept]
