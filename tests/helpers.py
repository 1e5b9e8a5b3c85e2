"""What many tests share."""

import csv
import time
from pathlib import Path

import numpy as np

from cfgym import Problem, Scenario

STATIC = "cfgym/PowerAllocation-v0"
MOBILE = "cfgym/MobilePowerAllocation-v0"
TRAFFIC = "cfgym/DeadlineTraffic-v0"
LINKS = "cfgym/LinkSelection-v0"
PACKETS = "cfgym/PacketDelivery-v0"
EXAMPLES = Path(__file__).parents[1] / "examples"
EXAMPLE = EXAMPLES / "hall"
OTHER_OBJECTIVES = ("max_min", "proportional_fair", "energy_efficiency", "min_power")
QUIET = {"workers": 1, "progress": False}
SMALL = {"num_aps": 4, "num_devices": 4, "floor_width_m": 400, "floor_length_m": 400}
SMALL_HALL = {"num_aps": 4, "antennas_per_ap": 3, "num_devices": 6, "floor_width_m": 40}
SMALL_HALL |= {"floor_length_m": 40, "message_bytes": 28, "fading_samples": 64}
SHORT = SMALL | {"validation_drops": 50, "width": 16, "depth": 2}


def small_problem(**options):
    """Two APs that each serve three of four devices, on shared pilots; and the devices' angles."""
    loss_db = [[100, 108, 112, 118], [116, 110, 104, 107]]
    angles = np.array([[0.3, 2.0, -0.5, 1.0], [-2.5, 0.9, 0.1, 0.6]])
    usual = {"antennas_per_ap": 3, "pilots": (0, 1, 0, 1), "evm": 0.1}
    scenario = Scenario(num_devices=4, pilot_power_w=(0.1, 0.2, 0.05, 0.1), **usual | options)
    given = None if scenario.angular_spread_deg is None else angles
    links = [[1, 1, 1, 0], [0, 1, 1, 1]]
    return Problem.from_path_loss(loss_db, None, scenario, links, angles_rad=given), angles


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def read_rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def untimed(rows):
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in rows]


def by_method(report):
    return {row["method"]: row for row in report.rows}
