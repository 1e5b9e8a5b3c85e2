"""Plug-ins: the functions and classes that users supply, and how they are named and checked."""

import inspect
import re
import sys
from collections.abc import Callable, Hashable
from functools import partial, reduce, update_wrapper
from importlib import import_module
from typing import Any

import numpy as np

from cfgym.support.arrays import FloatArray
from cfgym.support.checks import Check, InputError, one_of, with_metavar

_REFERENCE = re.compile(r"[\w.]+:[\w.<>]+")
_IMPORTED: dict[str, Any] = {}
"""Remembers the names of imported objects that do not know their own, such as partials."""


def is_import_path(value: Any) -> bool:
    """Whether this is text of the form module:name."""
    return isinstance(value, str) and bool(_REFERENCE.fullmatch(value))


def name_of(plugin: Any) -> str:
    """A plug-in's module:name. If it cannot be imported again, like a lambda, the name is in <>."""
    for reference, imported in _IMPORTED.items():
        if imported is plugin:
            return reference
    named = plugin if hasattr(plugin, "__qualname__") else type(plugin)
    module, name = named.__module__, named.__qualname__
    found = reduce(lambda at, key: getattr(at, key, None), name.split("."), sys.modules.get(module))
    return f"{module}:{name}" if found is plugin else f"{module}:<{named.__name__.strip('<>')}>"


def import_plugin(reference: str) -> Any:
    """Import the object called module:name."""
    module, _, name = reference.partition(":")
    if "<" in name:
        raise InputError(
            f"{reference} cannot be imported by name. Pass it again from Python, or define it "
            "at the top level of a module."
        )
    try:
        _IMPORTED[reference] = reduce(getattr, name.split("."), import_module(module))
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(
            f"Importing {reference} failed: {error}. Name it as module:name, with the module's "
            "folder on PYTHONPATH."
        ) from error
    return _IMPORTED[reference]


def plugin(
    *built_in: str, takes: tuple[str, ...] | None = None, unlisted: tuple[str, ...] = ()
) -> Check:
    """A check for a setting that is a built-in name, a callable, or a callable's module:name.

    Args:
        takes: The arguments that the callable must accept.
        unlisted: Further built-in names, which are never suggested.
    """

    @with_metavar("name" if built_in else "module:name")
    def check(name: str, value: Any) -> Any:
        if is_import_path(value):
            value = import_plugin(value)
        if not callable(value):
            if built_in:
                return one_of(*built_in, unlisted=unlisted)(name, value)
            raise InputError(f"{name}={value!r} is not allowed: give a function, or module:name.")
        if not isinstance(value, Hashable):  # scenarios are keys of caches
            value = update_wrapper(partial(value), type(value), updated=())
        if takes is not None and not accepts(value, len(takes)):
            raise InputError(
                f"The {name} {name_of(value)} must take the arguments ({', '.join(takes)})."
            )
        return value

    return check


def accepts(function: Callable[..., Any], count: int) -> bool:
    """Whether a function takes this many arguments. One without a signature is assumed to."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        pass
    return True


def as_array(output: Any) -> np.ndarray:
    """What a plug-in returned as an array, which holds None if it cannot be one."""
    try:
        return np.asarray(output.detach().cpu() if hasattr(output, "detach") else output)
    except ValueError:  # rows of different lengths
        return np.array(None)


def checked_output(
    output: Any, shape: tuple[int, ...], source: str, wanted: str, infinite: bool = False
) -> FloatArray:
    """Check what a plug-in returned, and convert it to an array of floats.

    Args:
        source: The plug-in, for the error message: "The channel mine:loss_db".
        wanted: What it should return, in words.
        infinite: Whether infinity is allowed.
    """
    values = as_array(output)
    if values.dtype.kind not in "fiub":
        fault = f"a {type(output).__name__} instead of an array of real numbers"
    elif values.shape != shape:
        fault = f"the shape {values.shape} instead of {shape}"
    elif (bad := np.isnan(values) if infinite else ~np.isfinite(values)).any():
        place = f" at {np.argwhere(bad)[0].tolist()}" if shape else ""
        fault = "NaN" + place if np.isnan(values[bad][0]) else "infinity" + place
    else:
        return values.astype(np.float64, order="C")
    raise InputError(f"{source} returned {fault}: return {wanted}.")
