"""Array types, and the decorator that compiles functions of them."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import is_jitted
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with Numba, releasing the GIL and caching on disk wherever that is writable."""
    # Numba checks only the function's own file for changes. A digest in the cache's name also
    # expires it when a kernel that it calls in another file changes.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


@cache
def _source_digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(module.__loader__.get_data(module.__file__))  # type: ignore[union-attr]
    called = {value.__module__ for value in vars(module).values() if is_jitted(value)}
    for name in sorted(called - {module_name}):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()[:8]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view
