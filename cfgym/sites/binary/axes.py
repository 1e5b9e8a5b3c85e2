"""From an array whose axes the user has named to (snapshots, aps, positions, antennas)."""

import math
from typing import Any

import numpy as np

from cfgym.sites.measurements import Measurements
from cfgym.support.checks import InputError, suggestion

AXES = ("snapshot", "ap", "device", "antenna")
AXES_ADVICE = (
    f"Name each axis in order with --axes (axes=...), from {', '.join(AXES)}. A name may repeat, "
    "as in ap,device,device for a map."
)


def axis_names(name: str, value: Any) -> tuple[str, ...]:
    """Check the setting `axes`, which is a list or one text with commas."""
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    axes = tuple(str(item).strip().lower() for item in items)
    for axis in axes:
        if axis not in AXES:
            raise InputError(f"{name} has no axis {axis!r}. {suggestion(axis, AXES)}")
    if not {"ap", "device"} <= set(axes):
        raise InputError(f"{name} must name both ap and device, as in snapshot,ap,device.")
    return axes


def arranged(values: np.ndarray, axes: tuple[str, ...], where: str) -> Measurements:
    """Axes of the same name are merged, and the later one runs fastest."""
    groups = [[i for i, axis in enumerate(axes) if axis == name] for name in AXES]
    order = [i for group in groups for i in group]
    sizes = [math.prod(values.shape[i] for i in group) for group in groups]
    reordered = values.transpose(order)

    def place(*index: int) -> str:
        found = np.unravel_index(np.ravel_multi_index(index, sizes), reordered.shape)
        in_file = ", ".join(str(found[order.index(i)] + 1) for i in range(len(axes)))
        return f"{where}, entry ({in_file}) counted from 1"

    return Measurements(reordered.reshape(sizes), place, [], devices_first=False)
