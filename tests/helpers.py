"""What many tests share."""

import csv
import time
from pathlib import Path

STATIC = "cfgym/PowerAllocation-v0"
MOBILE = "cfgym/MobilePowerAllocation-v0"
TRAFFIC = "cfgym/DeadlineTraffic-v0"
LINKS = "cfgym/LinkSelection-v0"
EXAMPLES = Path(__file__).parents[1] / "examples"
EXAMPLE = EXAMPLES / "hall"
QUIET = {"workers": 1, "progress": False}
SMALL = {"num_aps": 4, "num_devices": 4, "floor_width_m": 400, "floor_length_m": 400}
SHORT = SMALL | {"validation_drops": 50, "width": 16, "depth": 2}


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
