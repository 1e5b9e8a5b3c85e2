"""Checks of the arrays that users pass in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfgym.support.arrays import BoolArray, FloatArray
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


def sent_power(power_w: ArrayLike, serving: BoolArray) -> FloatArray:
    """Check the powers, and set those on unserved links to zero."""
    power = as_floats("power_w", power_w)
    if power.shape != serving.shape:
        shapes = f"{power.shape}: give {serving.shape}"
        raise InputError(f"power_w has shape {shapes}, ending in (aps, devices).")
    bad = ~((power >= 0) & (power < 1e30))
    check_entries("power_w", power, bad, "give finite watts, zero or more")
    return power * serving
