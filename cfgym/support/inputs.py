"""Checks of the arrays that users pass in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfgym.radio.antennas.drop import check_moments_size
from cfgym.scenario import Scenario
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray
from cfgym.support.checks import InputError


def as_floats(name: str, values: Any) -> FloatArray:
    try:
        if (array := np.asarray(values)).dtype.kind != "c":
            return array.astype(np.float64, order="C", copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not an array of real numbers: give one, with rows of one length.")


def check_entries(name: str, values: np.ndarray, bad: BoolArray, advice: str) -> None:
    """Raise an error that names the first bad entry, if there is one."""
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        raise InputError(f"{name}{index} is {values[tuple(index)]}: {advice}.")


def as_matrix(name: str, values: ArrayLike) -> FloatArray:
    matrix = as_floats(name, values).copy()
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}: give an (aps, devices) matrix.")
    return matrix


def check_losses(path_loss_db: FloatArray) -> None:
    advice = "give losses in dB, of 1 or more, and infinity for no link"
    check_entries("path_loss_db", path_loss_db, ~(path_loss_db >= 1), advice)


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


def sent_power(power_w: ArrayLike, serving: BoolArray) -> FloatArray:
    """Check the powers, and set those on unserved links to zero."""
    power = as_floats("power_w", power_w)
    if power.shape != serving.shape:
        raise InputError(
            f"power_w has shape {power.shape}: give {serving.shape}, ending in (aps, devices)."
        )
    bad = ~((power >= 0) & (power < 1e30))
    check_entries("power_w", power, bad, "give finite watts, zero or more")
    return power * serving
