"""MATLAB's cell and sparse arrays, which both of its file formats can hold."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cfgym.sites.measurements import Listing, Unreadable, Variable

NUMBER_CLASSES = ("double", "single", "sparse", "int", "uint")
MAX_NESTING = 8
MAX_CELLS = 100_000


def nesting(name: str) -> int:
    return sum(map(name.count, "./{"))


def in_cell_array(name: str, shape: tuple[int, ...], cells: Iterable[Listing]) -> Listing:
    """Each cell's contents, and their stack under `name` if all are arrays of one shape.

    Args:
        cells: In MATLAB's order, in which the first index runs fastest.
    """
    contents = [entry for cell in cells for entry in cell]
    arrays = [each for _, each in contents if isinstance(each, Variable)]
    if not arrays:
        yield name, Unreadable("a cell array without numbers")
        return
    numbered = [f"{name}{{{i + 1}}}" for i in range(np.prod(shape))]
    is_flat = [each for each, _ in contents] == numbered
    if is_flat and len(arrays) == len(contents) and len({each.shape for each in arrays}) == 1:
        whole = (*arrays[0].shape, *(size for size in shape if size > 1))

        def load() -> np.ndarray:
            return np.stack([each.load() for each in arrays], -1).reshape(whole, order="F")

        yield name, Variable(whole, load)
    yield from contents


def dense(value: Any) -> np.ndarray:
    """Convert to a dense array. An entry that a sparse matrix leaves out means no link."""
    if not hasattr(value, "toarray"):
        return value
    full = value.toarray()
    return np.where(full == 0, np.nan, full)
