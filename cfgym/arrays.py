"""Array types, and the decorator that compiles functions of them."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from inspect import isfunction
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


_INNER: set[Callable[..., Any]] = set()
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile with Numba, releasing the GIL and caching on disk wherever that is writable."""
    # Numba checks only the function's own file for changes. A digest in the cache's name also
    # expires it when a kernel that it calls in another file changes.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inner(function: Function) -> Function:
    """A part of kernels, which compiles far sooner. From Python it runs as plain Python."""
    return register_jitable(no_cpython_wrapper=True, **_OPTIONS)(_remembered(function))


def leaf(function: Function) -> Function:
    """An `inner` kernel that makes no array, and so need not count references to any."""
    return register_jitable(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(_remembered(function))


def inlined(function: Function) -> Function:
    """An `inner` kernel for a large function with one caller: at each level of calls, all the
    code below is optimised again, and this saves a level.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def _remembered(function: Function) -> Function:
    _INNER.add(function)
    return function


@cache
def _source_digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(module.__loader__.get_data(module.__file__))  # type: ignore[union-attr]
    functions = [value for value in vars(module).values() if is_jitted(value) or isfunction(value)]
    called = {each.__module__ for each in functions if is_jitted(each) or each in _INNER}
    for name in sorted(called - {module_name}):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()[:8]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view
