"""Your own channel: a power law, and a wall across the middle of the floor."""

import numpy as np

import cfgym_agents


def walled(ap_positions_m, device_positions_m, rng):
    """One drop's path loss in dB, (aps, devices). Take all randomness from `rng`."""
    distance_m = np.linalg.norm(ap_positions_m[:, None] - device_positions_m, axis=2)
    through_wall = (ap_positions_m[:, :1] < 500) != (device_positions_m[:, 0] < 500)
    shadowing_db = rng.normal(0, 4, distance_m.shape)
    return 40 + 33 * np.log10(distance_m + 5) + 15 * through_wall + shadowing_db


if __name__ == "__main__":
    report = cfgym_agents.evaluate("lzf", channel=walled, methods=["local"], drops=50)
    for row in report.rows:
        print(f"{row['method']:15} {row['share_of_fast']:.1%} of fast")
