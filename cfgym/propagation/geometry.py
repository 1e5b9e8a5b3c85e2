"""Where APs stand, and how much of their power reaches a point on the floor."""

import math

import numpy as np

from cfgym.radio.settings import EXACT
from cfgym.scenario import Scenario
from cfgym.support.arrays import FloatArray, kernel


def ap_grid(scenario: Scenario) -> FloatArray:
    """APs at the centres of a grid's cells, (aps, 2), in m.

    The number of rows makes the cells as square as possible. If it does not divide M, rows
    differ by one AP.
    """
    count, width, length = scenario.num_aps, scenario.floor_width_m, scenario.floor_length_m
    rows = min(count, max(1, round(math.sqrt(count * length / width))))
    per_row = np.diff(np.rint(np.linspace(0, count, rows + 1))).astype(int)
    cells = [((i + 0.5) * width / n, row) for row, n in enumerate(per_row) for i in range(n)]
    return np.array([(x, (row + 0.5) * length / rows) for x, row in cells])


def loss_at_one_km_db(scenario: Scenario) -> float:
    """The Hata–COST 231 constant L_loss of the three-slope model."""
    log_mhz = math.log10(scenario.carrier_hz / 1e6)
    return (
        46.3
        + 33.9 * log_mhz
        - 13.82 * math.log10(scenario.ap_height_m)
        - (1.1 * log_mhz - 0.7) * scenario.device_height_m
        + (1.56 * log_mhz - 0.8)
    )


def gain_from_loss(path_loss_db: FloatArray | float, scenario: Scenario) -> FloatArray:
    """Large-scale gain over noise power, β, in 1/W. An infinite loss gives zero."""
    return np.power(10.0, np.divide(path_loss_db, -10)) / scenario.noise_power_w


def loss_from_gain(gain: FloatArray, scenario: Scenario) -> FloatArray:
    """Path loss in dB: the inverse of `gain_from_loss`."""
    with np.errstate(divide="ignore"):
        return -10 * np.log10(gain * scenario.noise_power_w)


@kernel
def three_slope_gain(
    aps_m: FloatArray, devices_m: FloatArray, gain_at_one_km: float, near_m: float, far_m: float
) -> FloatArray:
    """β, (drops, aps, devices): flat up to d0, falling as d² up to d1 and as d^3.5 beyond.

    Distance is horizontal: heights enter only through the gain at 1 km, as in the paper.

    Args:
        aps_m: AP positions, (aps, 2).
        devices_m: Device positions, (drops, devices, 2).
    """
    drops, devices = devices_m.shape[:2]
    gain = np.empty((drops, len(aps_m), devices))
    for b in range(drops):
        for m in range(len(aps_m)):
            for k in range(devices):
                dx, dy = devices_m[b, k, 0] - aps_m[m, 0], devices_m[b, k, 1] - aps_m[m, 1]
                gain[b, m, k] = dx * dx + dy * dy
    flat = gain.flat  # one long loop vectorises; a loop over ten devices does not
    for i in range(gain.size):
        squared_km = max(flat[i], near_m * near_m) * 1e-6
        far_km = max(math.sqrt(squared_km), far_m * 1e-3)
        flat[i] = gain_at_one_km / (squared_km * far_km * math.sqrt(far_km))
    return gain


def offsets_m(scenario: Scenario, aps_m: FloatArray, devices_m: FloatArray) -> FloatArray:
    """The vector from each AP to each device, (drops, aps, devices, 2).

    With `wrap_around` it is the shortest one, which may cross an edge of the floor.

    Args:
        aps_m: (aps, 2), or (drops, aps, 2) if each drop has its own.
    """
    offsets = devices_m[:, None] - aps_m[..., None, :]
    if scenario.wrap_around:
        floor_m = np.array([scenario.floor_width_m, scenario.floor_length_m])
        offsets -= floor_m * np.rint(offsets / floor_m)
    return offsets


def directions(
    scenario: Scenario, aps_m: FloatArray | None, devices_m: FloatArray | None
) -> tuple[FloatArray | None, FloatArray | None]:
    """The azimuth and the elevation at which each AP sees each device, (drops, aps, devices).

    Each is None if the scenario's fading does not depend on it, or if positions are missing.
    """
    needs_angles = scenario.angular_spread_deg is not None or scenario.rician
    if not needs_angles or aps_m is None or devices_m is None:
        return None, None
    x_m, y_m = np.moveaxis(offsets_m(scenario, aps_m, devices_m), -1, 0)
    if scenario.scattering != EXACT:
        return np.arctan2(y_m, x_m), None
    vertical_m = scenario.ap_height_m - scenario.device_height_m
    return np.arctan2(y_m, x_m), np.arctan2(vertical_m, np.hypot(x_m, y_m))
