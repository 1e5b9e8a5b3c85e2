"""A custom channel: a power law with shadowing, and a wall across the middle of the floor."""

import numpy as np

import cfgym_agents

WALL_X_M = 500
WALL_LOSS_DB = 15


def walled(ap_positions_m, device_positions_m, rng):
    """Return one drop's path loss in dB, (aps, devices). All randomness must come from `rng`."""
    distance_m = np.linalg.norm(ap_positions_m[:, None] - device_positions_m, axis=2)
    power_law_db = 40 + 33 * np.log10(distance_m + 5)

    ap_is_left = ap_positions_m[:, 0] < WALL_X_M
    device_is_left = device_positions_m[:, 0] < WALL_X_M
    crosses_wall = ap_is_left[:, None] != device_is_left

    shadowing_db = rng.normal(0, 4, distance_m.shape)
    return power_law_db + WALL_LOSS_DB * crosses_wall + shadowing_db


def main():
    # The bundled agent "lzf" has never seen this channel.
    report = cfgym_agents.evaluate("lzf", channel=walled, methods=["local"], drops=50)
    for row in report.rows:
        print(f"{row['method']:16} {row['share_of_fast']:.1%} of fast")


if __name__ == "__main__":
    main()
