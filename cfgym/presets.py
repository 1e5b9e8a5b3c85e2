"""Published scenarios, as the settings in which they differ from the paper's."""

import math
from collections.abc import Mapping
from typing import Any

from cfgym.radio.halls import HALLS

URBAN = "urban"

PRESETS: dict[str, dict[str, Any]] = {
    name: {
        "channel": name,
        "num_aps": 18,
        "antennas_per_ap": 8,
        "num_devices": 20,
        "floor_width_m": hall.floor_m[0],
        "floor_length_m": hall.floor_m[1],
        "ap_height_m": hall.ap_height_m,
        "device_height_m": 1.5,
        "carrier_hz": 3.5e9,
        "evm": 0.035,
    }
    for name, hall in HALLS.items()
}
PRESETS["paper"] = {}
PRESETS[URBAN] = {
    "channel": URBAN,
    "wrap_around": True,
    "num_aps": 16,
    "antennas_per_ap": 4,
    "num_devices": 20,
    "floor_width_m": 1000.0,
    "floor_length_m": 1000.0,
    "ap_height_m": 11.5,
    "device_height_m": 1.5,
    "precoder": "rzf",
    "beam_norm": "per_fade",
    "angular_spread_deg": 10.0,
    "ap_power_w": 1.0,
    "num_pilots": 10,
    "selection_threshold": 1.0,
    "bandwidth_hz": 20e6,
    "block_duration_s": 1e-5,
    "noise_figure_db": 6.974,  # 7 dB over −174 dBm/Hz, which is 0.026 dB below k_B T_0
    "error_probability": 0.5,
    "required_rate": 0.0,
    "weights": 1.0,
}
PRESETS["book"] = PRESETS[URBAN] | {
    "num_aps": 100,
    "num_devices": 40,
    "ap_placement": "random",
    "shadowing_db": 4.0,
    "shadowing_decorrelation_m": 9 / math.log(2),  # the correlation is 2^(−d / 9 m)
    "precoder": "p_mmse",
    "beam_norm": "mean",
    "scattering": "exact",
    "angular_spread_deg": 15.0,
    "elevation_spread_deg": 15.0,
    "ap_power_w": 0.2,
    "serving": "dcc",
}
del PRESETS["book"]["selection_threshold"]


def overruled(choices: Mapping[str, Any]) -> set[str]:
    """The settings of a preset that would contradict these choices, and so give way."""
    names = set()
    if str(choices.get("angular_spread_deg", "")).lower() == "none":
        names |= {"scattering", "elevation_spread_deg"}
    if str(choices.get("scattering", "exact")).lower() != "exact":
        names.add("elevation_spread_deg")
    if "selection_threshold" in choices:
        names.add("serving")
    return names - choices.keys()
