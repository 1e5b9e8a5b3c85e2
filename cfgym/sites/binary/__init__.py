"""NumPy, MATLAB and HDF5 files. Shapes are read first, so nothing too large is ever expanded."""

import math
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfgym.sites.binary.axes import AXES_ADVICE, arranged
from cfgym.sites.binary.choice import choose, own_name
from cfgym.sites.binary.hdf5 import hdf5_variables
from cfgym.sites.binary.matlab import matlab_variables
from cfgym.sites.binary.numpy_files import numpy_variables
from cfgym.sites.measurements import Contents, Measurements, check_count, reporting_damage
from cfgym.support.checks import InputError

READERS: dict[str, Callable[[Path], AbstractContextManager[Contents]]] = {
    ".npy": numpy_variables,
    ".npz": numpy_variables,
    ".mat": matlab_variables,
    ".h5": hdf5_variables,
    ".hdf5": hdf5_variables,
}


def read_binary(
    path: Path, variable: str | None, axes: tuple[str, ...] | None, snapshot_axis: str | None
) -> Measurements:
    """Read an array. Two `axes` leave a matrix as it is, for the caller to turn."""
    with reporting_damage(path), READERS[path.suffix.lower()](path) as contents:
        name, (shape, load), notices = choose(path, contents, variable)
        check_count(math.prod(shape), path)
        where = f"{path}, variable {name}" if name else str(path)
        _check_shape(shape, axes, where)
        values = load()
    if name:
        notices.insert(0, f"{path}: read the variable {name}.")
    if is_channel := values.dtype.kind == "c":
        if axes is None:
            raise InputError(f"{where} holds complex channels of shape {shape}. {AXES_ADVICE}")
        notices.append(
            f"{path}: fast fading is averaged only over the axes named antenna. To average "
            "fades or subcarriers too, give their axes that name in --axes."
        )
        values = np.square(values.real, dtype=float) + np.square(values.imag, dtype=float)
    if axes is not None and len(axes) > 2:
        measured = arranged(values.astype(float), axes, where)
    else:
        measured = _as_matrices(values.astype(float), where, snapshot_axis, path)
    notices += measured.notices
    return replace(measured, notices=notices, name=own_name(name), is_channel=is_channel)


def _check_shape(shape: tuple[int, ...], axes: tuple[str, ...] | None, where: str) -> None:
    if len(shape) < 2 or not all(shape):
        raise InputError(f"{where} has shape {shape}: give a matrix, or a stack of them.")
    if axes is None and len(shape) > 3:
        raise InputError(f"{where} has shape {shape}. {AXES_ADVICE}")
    if axes is not None and len(axes) != len(shape):
        named = f"{len(axes)} axes are named"
        raise InputError(f"{where} has shape {shape}, but {named}. {AXES_ADVICE}")


def _as_matrices(
    values: np.ndarray, where: str, snapshot_axis: str | None, path: Path
) -> Measurements:
    notices, is_stack = [], values.ndim == 3
    if is_stack:
        axis = snapshot_axis or ("last" if path.suffix.lower() == ".mat" else "first")
        notices.append(
            f"{path}: the {axis} axis of {values.shape} is taken to count snapshots. If that is "
            "wrong, name the axes with --axes, as in snapshot,ap,device or ap,device,device."
        )
        values = np.moveaxis(values, -1, 0) if axis == "last" else values
    elif snapshot_axis is not None:
        notices.append(f"snapshot_axis is ignored because {where} is one matrix.")

    def place(snapshot: int, row: int, column: int) -> str:
        within = f", snapshot {snapshot + 1}" if is_stack else ""
        return f"{where}{within}, row {row + 1}, column {column + 1}"

    return Measurements(values if is_stack else values[None], place, notices)


def check_archive(path: Path) -> bool:
    """Whether this is a site that cfgym saved. One that is too large to open is refused."""
    with reporting_damage(path), zipfile.ZipFile(path) as archive:
        if saved := "cfgym_site.npy" in archive.namelist():
            check_count(sum(each.file_size for each in archive.infolist()) // 16, path)
    return saved
