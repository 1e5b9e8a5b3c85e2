"""NumPy and MATLAB files. Shapes are read first, so nothing too large is ever expanded."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from cfgym.checks import InputError, suggestion
from cfgym.sites.measured import Measured, check_count

SUFFIXES = (".npy", ".npz", ".mat")
_MATLAB_NUMBERS = ("double", "single", "sparse", "int", "uint")


class Variable(NamedTuple):
    shape: tuple[int, ...]
    load: Callable[[], Any]


def read_binary(path: Path, variable: str | None, snapshot_axis: str | None) -> Measured:
    is_matlab = path.suffix.lower() == ".mat"
    with _faults(path), (_matlab if is_matlab else _numpy)(path) as variables:
        name = _choose(path, variables, variable)
        shape, load = variables[name]
        check_count(math.prod(shape), path)
        where = f"{path}, variable {name}" if name else str(path)
        if len(shape) not in (2, 3) or not all(shape):
            raise InputError(f"{where} has shape {shape}: give a matrix, or a stack of them.")
        values = load()
    if values.dtype.kind not in "fiu":
        raise InputError(f"{where} is not real: give path loss or gain, not complex channels.")
    notices = [f"{path}: read the variable {name}."] * bool(name)
    if values.ndim == 3:
        axis = snapshot_axis or ("last" if is_matlab else "first")
        values = np.moveaxis(values, -1, 0) if axis == "last" else values
        notices.append(f"{path}: the {axis} axis counts snapshots; --snapshot-axis changes that.")

    def place(snapshot: int, row: int, column: int) -> str:
        within = f", snapshot {snapshot + 1}" * (len(shape) == 3)
        return f"{where}{within}, row {row + 1}, column {column + 1}"

    values = values.astype(float).reshape(-1, *values.shape[-2:])
    return Measured(values, place, notices, name)


def check_archive(path: Path) -> bool:
    """Whether this is a site that cfgym saved, and small enough to open whole."""
    with _faults(path), zipfile.ZipFile(path) as archive:
        if saved := "cfgym_site.npy" in archive.namelist():
            check_count(sum(each.file_size for each in archive.infolist()) // 16, path)
    return saved


@contextmanager
def _faults(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:  # the readers raise many kinds for a damaged file
        raise InputError(
            f"{path} is damaged, or is no {path.suffix} file ({error}). Save it again."
        ) from error


def _choose(path: Path, variables: dict[str, Variable], wanted: str | None) -> str:
    if not variables:
        raise InputError(
            f"{path} holds no array of plain numbers. Objects, structs and cells are not loaded: "
            "save the matrix itself."
        )
    if wanted is not None:
        if wanted not in variables:
            raise InputError(f"{path} has no array {wanted!r}. {suggestion(wanted, variables)}")
        return wanted
    matrices = [name for name, (shape, _) in variables.items() if sum(n > 1 for n in shape) > 1]
    for fitting in (
        list(variables),
        matrices,
        [name for name in matrices if "loss" in name.lower()],
    ):
        if len(fitting) == 1:
            return fitting[0]
    shapes = ", ".join(f"{name} {shape}" for name, (shape, _) in variables.items())
    raise InputError(f"{path} holds {shapes}. Name one with --variable (variable=...).")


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


@contextmanager
def _matlab(path: Path) -> Iterator[dict[str, Variable]]:
    import h5py
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        value = loadmat(path, variable_names=[name])[name]
        return value.toarray() if hasattr(value, "toarray") else value

    if not h5py.is_hdf5(path):
        listing = whosmat(path)
        yield {
            n: Variable(s, partial(load, n))
            for n, s, kind in listing
            if kind.startswith(_MATLAB_NUMBERS)
        }
        return
    with h5py.File(path, "r") as file:  # v7.3, which stores each array with its axes reversed
        own = {n: file[n] for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink)}
        yield {
            name: Variable(data.shape[::-1], partial(np.transpose, data))
            for name, data in own.items()
            if isinstance(data, h5py.Dataset)
            and not (data.external or data.is_virtual or data.dtype.hasobject)
            and np.bytes_(data.attrs.get("MATLAB_class", "double"))
            .decode()
            .startswith(_MATLAB_NUMBERS)
        }
