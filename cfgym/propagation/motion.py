"""Vehicles that drive to waypoints."""

import numpy as np

from cfgym.support.arrays import BoolArray, FloatArray


def drive(
    positions_m: FloatArray, waypoints_m: FloatArray, reach_m: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Move straight towards the waypoints. Returns the new positions, (..., 2), and who arrived."""
    way_m = waypoints_m - positions_m
    distance_m = np.sqrt(way_m[..., 0] ** 2 + way_m[..., 1] ** 2)
    arrived = distance_m <= reach_m
    fraction = np.divide(reach_m, distance_m, out=np.ones_like(reach_m), where=~arrived)
    return positions_m + fraction[..., None] * way_m, arrived
