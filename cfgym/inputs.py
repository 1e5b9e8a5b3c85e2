"""Checks of the angles and moments from which users make a problem."""

import numpy as np
from numpy.typing import ArrayLike

from cfgym.radio.forms.moments import check_moments_size
from cfgym.scenario import Scenario
from cfgym.support.arrays import ComplexArray, FloatArray
from cfgym.support.checks import InputError
from cfgym.support.inputs import as_floats, as_matrix, check_entries


def checked_angles(scenario: Scenario, angles_rad: ArrayLike | None) -> FloatArray | None:
    """The angles as a batch of one drop, or None if fading is uncorrelated."""
    if angles_rad is None and scenario.angular_spread_deg is None:
        return None
    if angles_rad is None:
        raise InputError(
            "angular_spread_deg needs the angle at which each AP sees each device. Give "
            "angles_rad, or set angular_spread_deg=None."
        )
    if scenario.angular_spread_deg is None:
        raise InputError(
            "angles_rad matters only under correlated fading. Give a scenario with an "
            "angular_spread_deg, or remove angles_rad."
        )
    angles, shape = as_matrix("angles_rad", angles_rad), (scenario.num_aps, scenario.num_devices)
    if angles.shape != shape:
        raise InputError(f"angles_rad has shape {angles.shape}: give {shape}, as for the loss.")
    check_entries("angles_rad", angles, ~np.isfinite(angles), "give finite radians")
    return angles[None]


def checked_moments(mean: ArrayLike, variance: ArrayLike) -> tuple[ComplexArray, FloatArray]:
    variances = as_floats("variance", variance)
    shape = variances.shape
    if len(shape) != 3 or shape[1] != shape[2] or not variances.size:
        raise InputError(f"variance has shape {shape}: give (aps, devices, devices).")
    check_moments_size(1, *shape[:2])
    try:
        means = np.array(mean, complex, order="C")
    except (TypeError, ValueError) as error:
        raise InputError("mean is not an array of numbers: give one like variance.") from error
    if means.shape != shape:
        raise InputError(f"mean has shape {means.shape}: give {shape}, as for variance.")
    check_entries("mean", means, ~(np.abs(means) < 1e15), "give finite numbers")
    is_valid = (variances >= 0) & (variances < 1e30)
    check_entries("variance", variances, ~is_valid, "give finite variances, zero or more")
    return means, variances.copy()
