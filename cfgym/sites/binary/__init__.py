"""NumPy and MATLAB files. Shapes are read first, so nothing too large is ever expanded."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from cfgym.config.checks import InputError, join_names, suggestion
from cfgym.sites.binary.matlab import matlab_variables
from cfgym.sites.measurements import Measurements, Variable, check_count, reporting_damage
from cfgym.sites.names import Role, role_of

SUFFIXES = (".npy", ".npz", ".mat")


def read_binary(path: Path, variable: str | None, snapshot_axis: str | None) -> Measurements:
    is_matlab = path.suffix.lower() == ".mat"
    with reporting_damage(path), (matlab_variables if is_matlab else _numpy)(path) as variables:
        name = _choose(path, variables, variable)
        shape, load = variables[name]
        check_count(math.prod(shape), path)
        where = f"{path}, variable {name}" if name else str(path)
        if len(shape) not in (2, 3) or not all(shape):
            raise InputError(f"{where} has shape {shape}: give a matrix, or a stack of them.")
        values = load()
    if values.dtype.kind not in "fiu":
        raise InputError(
            f"{where} is not real-valued: give path loss or gain, not complex channels."
        )
    notices = [f"{path}: read the variable {name}."] if name else []
    if variable is None and (others := [each for each in _matrices(variables) if each != name]):
        notices.append(f"{path} also holds {join_names(others)}: choose with --variable.")
    if values.ndim == 2 and snapshot_axis is not None:
        notices.append(f"snapshot_axis is ignored because {where} is one matrix.")
    if values.ndim == 3:
        axis = snapshot_axis or ("last" if is_matlab else "first")
        values = np.moveaxis(values, -1, 0) if axis == "last" else values
        notices.append(f"{path}: the {axis} axis counts snapshots; --snapshot-axis changes that.")

    def place(snapshot: int, row: int, column: int) -> str:
        within = f", snapshot {snapshot + 1}" if len(shape) == 3 else ""
        return f"{where}{within}, row {row + 1}, column {column + 1}"

    values = values.astype(float).reshape(-1, *values.shape[-2:])
    return Measurements(values, place, notices, name.rpartition(".")[2])


def check_archive(path: Path) -> bool:
    """Whether this is a site that cfgym saved. One that is too large to open is refused."""
    with reporting_damage(path), zipfile.ZipFile(path) as archive:
        if saved := "cfgym_site.npy" in archive.namelist():
            check_count(sum(each.file_size for each in archive.infolist()) // 16, path)
    return saved


def _choose(path: Path, variables: dict[str, Variable], wanted: str | None) -> str:
    if not variables:
        raise InputError(
            f"{path} holds no array of plain numbers. Objects and cells are not loaded: "
            "save the matrix itself."
        )
    if wanted is not None:
        if wanted not in variables:
            raise InputError(f"{path} has no array {wanted!r}. {suggestion(wanted, variables)}")
        return wanted
    matrices = _matrices(variables) or list(variables)
    for fitting in (matrices, [name for name in matrices if "loss" in name.lower()]):
        if len(fitting) == 1 and role_of(fitting[0].rpartition(".")[2]) is not Role.OTHER:
            return fitting[0]
    if len(matrices) == 1 and len(matrices[0]) == 1:  # such as x, a common name for anything
        return matrices[0]
    shapes = ", ".join(f"{name} {shape}" for name, (shape, _) in variables.items())
    raise InputError(f"{path} holds {shapes}. Name one with --variable (variable=...).")


def _matrices(variables: dict[str, Variable]) -> list[str]:
    return [name for name, (shape, _) in variables.items() if sum(n > 1 for n in shape) > 1]


@contextmanager
def _numpy(path: Path) -> Iterator[dict[str, Variable]]:
    def declared(sources: dict[str, Callable[[], IO[bytes]]]) -> dict[str, Variable]:
        found = {}
        for name, source in sources.items():
            with source() as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                read = (
                    np.lib.format.read_array_header_1_0
                    if old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, kind = read(file)
            if kind.kind in "fiuc":
                found[name] = Variable(shape, partial(_load_npy, source))
        return found

    if path.suffix.lower() == ".npy":
        yield declared({"": lambda: path.open("rb")})
        return
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        yield declared({name[:-4]: partial(archive.open, name) for name in members})


def _load_npy(source: Callable[[], IO[bytes]]) -> np.ndarray:
    with source() as file:
        return np.lib.format.read_array(file, allow_pickle=False)
