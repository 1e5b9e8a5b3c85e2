"""The arrays in a .npy or .npz file. No pickle is loaded."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from cfgym.sites.measurements import Contents, Unreadable, Variable

Source = Callable[[], IO[bytes]]


@contextmanager
def numpy_variables(path: Path) -> Iterator[Contents]:
    if path.suffix.lower() == ".npy":
        yield {"": _declared(lambda: path.open("rb"))}
        return
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        yield {name[:-4]: _declared(partial(archive.open, name)) for name in members}


def _declared(source: Source) -> Variable | Unreadable:
    with source() as file:
        is_old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
    if dtype.kind in "fiuc":
        return Variable(shape, partial(_load, source))
    return Unreadable.of_dtype(dtype)


def _load(source: Source) -> np.ndarray:
    with source() as file:
        return npy.read_array(file, allow_pickle=False)
