"""The arrays in an HDF5 file, such as MATLAB's version 7.3. External links are not followed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cfgym.sites.binary import cell_arrays
from cfgym.sites.binary.cell_arrays import MAX_CELLS, MAX_NESTING, NUMBER_CLASSES, dense, nesting
from cfgym.sites.measurements import Contents, Listing, Unreadable, Variable

_ELSEWHERE = Unreadable("a link to data elsewhere")


@contextmanager
def hdf5_variables(path: Path, is_matlab: bool = False) -> Iterator[Contents]:
    """The file's arrays by name: group/array, or as MATLAB writes it, struct.field."""
    import h5py

    with h5py.File(path, "r") as file:
        yield dict(_in_group(file, "", is_matlab))


def _in_group(group: Any, prefix: str, is_matlab: bool) -> Listing:
    for name in group:
        if not _is_here(group, name):
            yield prefix + name, _ELSEWHERE
        elif not name.startswith("#"):
            yield from _in_item(group[name], prefix + name, is_matlab)


def _in_item(item: Any, name: str, is_matlab: bool) -> Listing:
    """MATLAB stores each array with its axes reversed."""
    import h5py

    is_matlab = is_matlab or "MATLAB_class" in item.attrs
    kind = np.bytes_(item.attrs.get("MATLAB_class", "double")).decode()
    if nesting(name) > MAX_NESTING:
        yield name, Unreadable("nested too deeply")
    elif _is_external(item):
        yield name, _ELSEWHERE
    elif not kind.startswith((*NUMBER_CLASSES, "cell", "struct")):
        yield name, Unreadable.of_class(kind)
    elif "MATLAB_sparse" in item.attrs:
        if all(_is_here(item, part) and not _is_external(item[part]) for part in item):
            shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
            yield name, Variable(shape, partial(_sparse, item, shape))
        else:
            yield name, _ELSEWHERE
    elif isinstance(item, h5py.Group):
        yield from _in_group(item, name + ("." if is_matlab else "/"), is_matlab)
    elif not getattr(item, "shape", None) or item.attrs.get("MATLAB_empty"):
        yield name, Variable((), partial(np.empty, ()))
    elif kind == "cell" and item.size <= MAX_CELLS:
        cells = (
            _in_item(item.file[reference], f"{name}{{{i}}}", is_matlab)
            for i, reference in enumerate(item[()].ravel(), 1)
        )
        yield from cell_arrays.in_cell_array(name, item.shape[::-1], cells)
    elif item.dtype.kind not in "fiuc" and item.dtype.names != ("real", "imag"):
        yield name, Unreadable.of_dtype(item.dtype)
    elif is_matlab:
        yield name, Variable(item.shape[::-1], lambda: _numbers(item[()]).T)
    else:
        yield name, Variable(item.shape, lambda: _numbers(item[()]))


def _is_here(group: Any, name: str) -> bool:
    import h5py

    return isinstance(group.get(name, getlink=True), h5py.HardLink)


def _is_external(item: Any) -> bool:
    return bool(getattr(item, "external", None) or getattr(item, "is_virtual", False))


def _numbers(stored: np.ndarray) -> np.ndarray:
    return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored


def _sparse(group: Any, shape: tuple[int, int]) -> np.ndarray:
    from scipy.sparse import csc_array

    count = min(int(group["jc"][-1]), shape[0] * shape[1])
    values, rows = (group[name][:count] if count else np.empty(0, int) for name in ("data", "ir"))
    matrix = csc_array((_numbers(values), rows, group["jc"][:]), shape)
    matrix.check_format()
    return dense(matrix)
