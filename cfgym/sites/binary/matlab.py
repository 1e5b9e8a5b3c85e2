"""The arrays in a MATLAB file, also those that are sparse or inside structs."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cfgym.config.checks import InputError
from cfgym.sites.measurements import Variable, check_count

_NUMBERS = ("double", "single", "sparse", "int", "uint")
_HEADER_BYTES, _COMPRESSED, _MAX_NESTING = 128, 15, 8

Listing = Iterator[tuple[str, Variable]]


@contextmanager
def matlab_variables(path: Path) -> Iterator[dict[str, Variable]]:
    """The file's arrays by name. A field of a struct is called struct.field."""
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            yield dict(_in_hdf5(file, ""))
        return
    if (data := path.read_bytes()).startswith(b"# Created by Octave"):
        raise InputError(
            f"{path} is Octave's text format. In Octave, save it with save -v7, or use csvwrite."
        )
    yield {name: each for part in _one_by_one(data) for name, each in _in_classic(*part, path)}


def _one_by_one(data: bytes) -> Iterator[tuple[bytes, int]]:
    """Split the file into one file for each variable, and give each one's expanded size.

    SciPy gives up on a whole file if it holds one object that it does not know, such as a string.
    """
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:  # version 4
        yield data, len(data)
        return
    start = _HEADER_BYTES
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        element, start = data[start : start + 8 + size], start + 8 + size
        if start > len(data):
            raise EOFError("it is cut short")
        tag = zlib.decompressobj().decompress(element[8:], 24) if kind == _COMPRESSED else element
        _, expanded, _, _, flags = struct.unpack_from(f"{order}5I", tag)
        if 2 <= flags & 0xFF <= 15:  # neither a cell nor an object
            yield data[:_HEADER_BYTES] + element, expanded


def _in_classic(data: bytes, expanded: int, path: Path) -> Listing:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(io.BytesIO(data), variable_names=[name])[name]

    for name, shape, kind in whosmat(io.BytesIO(data)):
        if kind.startswith(_NUMBERS) and not name.startswith("__"):
            yield name, Variable(shape, lambda name=name: _dense(load(name)))  # type: ignore[misc]
        elif kind == "struct":
            check_count(expanded // 16, path)
            yield from _in_struct(load(name), name)


def _in_struct(value: Any, name: str) -> Listing:
    if value.dtype.kind in "fiuc":
        yield name, Variable(value.shape, partial(_dense, value))
    elif value.dtype.names and name.count(".") < _MAX_NESTING:
        for i, element in enumerate(value.ravel(order="F"), 1):
            path = name if value.size == 1 else f"{name}({i})"
            for field in value.dtype.names:
                if hasattr(element[field], "dtype"):
                    yield from _in_struct(element[field], f"{path}.{field}")


def _in_hdf5(group: Any, prefix: str) -> Listing:
    """Version 7.3 stores each array with its axes reversed. External links are not followed."""
    import h5py

    for name in group:
        if name.startswith("#") or not _is_stored(group, name):
            continue
        item = group[name]
        kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
        if isinstance(item, h5py.Dataset):
            if kind.startswith(_NUMBERS):
                yield prefix + name, Variable(item.shape[::-1], partial(np.transpose, item))
        elif "MATLAB_sparse" in item.attrs:
            if kind.startswith(_NUMBERS) and all(_is_stored(item, part) for part in item):
                shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
                yield prefix + name, Variable(shape, partial(_sparse_from_hdf5, item, shape))
        elif prefix.count(".") < _MAX_NESTING:
            yield from _in_hdf5(item, f"{prefix}{name}.")


def _is_stored(group: Any, name: str) -> bool:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return False
    item = group[name]
    return isinstance(item, h5py.Group) or not (
        item.external or item.is_virtual or item.dtype.hasobject
    )


def _sparse_from_hdf5(group: Any, shape: tuple[int, int]) -> np.ndarray:
    from scipy.sparse import csc_array

    count = min(int(group["jc"][-1]), shape[0] * shape[1])
    values, rows = (group[name][:count] if count else np.empty(0, int) for name in ("data", "ir"))
    matrix = csc_array((values, rows, group["jc"][:]), shape)
    matrix.check_format()
    return _dense(matrix)


def _dense(value: Any) -> np.ndarray:
    """Convert to a dense array. An entry that a sparse matrix leaves out means no link."""
    if not hasattr(value, "toarray"):
        return value
    full = value.toarray()
    return np.where(full == 0, np.nan, full)
