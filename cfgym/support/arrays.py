"""Array types, and the decorators that compile functions with Numba."""

import hashlib
import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from inspect import isfunction, ismodule
from operator import attrgetter
from types import NoneType
from typing import Any, ClassVar, Self, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted, register_jitable
from numpy.typing import NDArray

from cfgym.support.pipelines import HELPER_COMPILER, KERNEL_COMPILER, share_last_helper

FloatArray = NDArray[np.float64]
Float32Array = NDArray[np.float32]
ComplexArray = NDArray[np.complex128]
Complex64Array = NDArray[np.complex64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

Packed = tuple[Any, ...]
"""The fields of a named tuple as a plain tuple, which the kernel that gets it names again.

Numba takes three times as long to call a kernel with a named tuple, which would slow a single
environment's step by about 11%.
"""

Function = TypeVar("Function", bound=Callable[..., Any])


_INNER: set[Callable[..., Any]] = set()
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_OF_HELPERS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": HELPER_COMPILER}


class _RepairingCache(FunctionCache):
    """Numba's cache, except that a damaged file causes a recompilation and not an error."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a cut file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):  # a full or read-only disk
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    # Numba checks only the function's own file for changes. A digest in the cache's name also
    # expires it when a kernel, a constant or a named tuple of another file changes.
    function.__qualname__ += "_" + _source_digest(function.__module__)
    compiled = numba.njit(pipeline_class=KERNEL_COMPILER, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable
        compiled._cache = _RepairingCache(function)
    return compiled


def inner(function: Function) -> Function:
    """Mark a helper that kernels call.

    It compiles far faster than a `kernel`. Called from Python, it runs as plain Python.
    """
    return register_jitable(**_OF_HELPERS)(_registered(function))


def leaf(function: Function) -> Function:
    """Mark an `inner` helper that allocates no array, so that Numba can skip reference counting."""
    register_jitable(_nrt=False, **_OF_HELPERS)(_registered(function))
    share_last_helper()
    return function


def _registered(function: Function) -> Function:
    _INNER.add(function)
    return function


@cache
def _source_digest(module_name: str) -> str:
    module = sys.modules[module_name]
    digest = hashlib.sha256(module.__loader__.get_data(module.__file__))  # type: ignore[union-attr]
    digest.update(_constants(module).encode())
    functions = [value for value in vars(module).values() if is_jitted(value) or isfunction(value)]
    called = {each.__module__ for each in functions if is_jitted(each) or each in _INNER}
    modules = (each for each in vars(module).values() if ismodule(each))
    called |= {each.__name__ for each in modules if each.__name__.startswith("cfgym")}
    for name in sorted(called - {module_name}):
        digest.update(_source_digest(name).encode())
    return digest.hexdigest()[:8]


def _constants(module: Any) -> str:
    """The constants that Numba may freeze into a module's kernels, as text."""
    values = vars(module).items()
    texts = {(name, _constant_text(value)) for name, value in values if not name.startswith("__")}
    return repr(sorted(each for each in texts if each[1]))


def _constant_text(value: Any) -> str:
    """A constant as text; empty for anything else."""
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, tuple):
        return ",".join(map(_constant_text, value))
    if isinstance(value, type):
        return _constant_text(getattr(value, "_fields", None))
    return repr(value) if isinstance(value, int | float | str) else ""


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


class Stacked:
    """The base of dataclasses whose arrays count drops on their first axis. They may be nested.

    Attributes:
        _read_only: The fields that batches of one scenario share. Copies are read-only too, since
            Numba would compile each kernel again for writable arrays.
    """

    _read_only: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(**fields | {name: read_only(fields[name]) for name in cls._read_only})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All drops of the parts. Other fields are the first's, or None if any part has None."""
        fields = dict(vars(parts[0]))
        for name, first in fields.items():
            values = list(map(attrgetter(name), parts))
            if NoneType in map(type, values):
                fields[name] = None
            elif isinstance(first, np.ndarray):
                fields[name] = np.concatenate(values)
            elif isinstance(first, Stacked):
                fields[name] = first.join(values)
        return cls.from_fields(fields)

    def __getitem__(self, drops: Any) -> Self:
        """A copy of the drops in a slice or an index array."""
        fields = dict(vars(self))
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                fields[name] = value[drops].copy()
            elif isinstance(value, Stacked):
                fields[name] = value[drops]
        return self.from_fields(fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_fields, (vars(self),)
