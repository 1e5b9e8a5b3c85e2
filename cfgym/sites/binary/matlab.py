"""The arrays in a MATLAB file, also those that are sparse or inside structs and cells."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from cfgym.sites import measurements
from cfgym.sites.binary import cell_arrays
from cfgym.sites.binary.cell_arrays import MAX_CELLS, MAX_NESTING, NUMBER_CLASSES, dense, nesting
from cfgym.sites.binary.hdf5 import hdf5_variables
from cfgym.sites.binary.other_formats import PASS_AN_ARRAY
from cfgym.sites.measurements import MAX_VALUES, Contents, Listing, Unreadable, Variable
from cfgym.support.checks import InputError

_HEADER_BYTES, _COMPRESSED, _TEXT = 128, 15, 1
_LAST_ARRAY_CLASS = 15
_OBJECT = Unreadable("an object, such as a table or a string")


@contextmanager
def matlab_variables(path: Path) -> Iterator[Contents]:
    """The file's arrays by name, as in struct.field and cell{2}."""
    import h5py

    if h5py.is_hdf5(path):
        with hdf5_variables(path, is_matlab=True) as variables:
            yield variables
    elif (data := path.read_bytes()).startswith(b"# Created by Octave"):
        raise InputError(
            f"{path} is Octave's text format. In Octave, save it with save -v7, or use csvwrite. "
            + PASS_AN_ARRAY
        )
    else:
        yield dict(_one_by_one(data, path))


def _one_by_one(data: bytes, path: Path) -> Listing:
    """SciPy gives up on a whole file if it holds one object that it does not know."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:  # version 4
        yield from _in_file(data, len(data), path)
        return
    start = _HEADER_BYTES
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        element, start = data[start : start + 8 + size], start + 8 + size
        if start > len(data):
            raise EOFError("it is cut short")
        head = zlib.decompressobj().decompress(element[8:], 256) if kind == _COMPRESSED else element
        _, expanded, _, _, flags = struct.unpack_from(f"{order}5I", head)
        if flags & 0xFF <= _LAST_ARRAY_CLASS:
            yield from _in_file(data[:_HEADER_BYTES] + element, expanded, path)
        else:
            yield _name_of_object(head, order), _OBJECT


def _name_of_object(head: bytes, order: str) -> str:
    """The first text after a variable's flags."""
    start = 24
    while True:
        kind, size = struct.unpack_from(f"{order}II", head, start)
        if kind & 0xFFFF == _TEXT:
            first, length = (start + 4, kind >> 16) if kind >> 16 else (start + 8, size)
            return head[first : first + length].decode(errors="replace")
        start += 8 + size + -size % 8


def _in_file(data: bytes, expanded_bytes: int, path: Path) -> Listing:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(io.BytesIO(data), variable_names=[name])[name]

    for name, shape, kind in whosmat(io.BytesIO(data)):
        if name.startswith("__"):
            continue
        if kind.startswith(NUMBER_CLASSES):
            yield name, Variable(shape, lambda name=name: dense(load(name)))  # type: ignore[misc]
        elif kind == "cell" and expanded_bytes // 16 > MAX_VALUES:
            yield name, Unreadable("a cell array over the size limit")
        elif kind in ("struct", "cell"):
            measurements.check_count(expanded_bytes // 16, path)
            yield from _in_value(load(name), name)
        else:
            yield name, Unreadable.of_class(kind)


def _in_value(value: Any, name: str) -> Listing:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if isinstance(value, MatlabOpaque | MatlabFunction) or not hasattr(value, "dtype"):
        yield name, _OBJECT
    elif value.dtype.kind in "fiuc":
        yield name, Variable(value.shape, partial(dense, value))
    elif nesting(name) >= MAX_NESTING:
        yield name, Unreadable("nested too deeply")
    elif value.dtype.names:
        for i, element in enumerate(value.ravel(order="F"), 1):
            path = name if value.size == 1 else f"{name}({i})"
            for field in value.dtype.names:
                yield from _in_value(element[field], f"{path}.{field}")
    elif value.dtype.kind == "O" and value.size <= MAX_CELLS:
        numbered = enumerate(value.ravel(order="F"), 1)
        cells = (_in_value(cell, f"{name}{{{i}}}") for i, cell in numbered)
        yield from cell_arrays.in_cell_array(name, value.shape, cells)
    else:
        yield name, Unreadable.of_dtype(value.dtype)
