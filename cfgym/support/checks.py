"""How settings are declared and checked, and the errors that bad input raises."""

import dataclasses
import difflib
import inspect
import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np


class InputError(ValueError):
    """Bad input. The message names the cause and how to fix it."""


class UnknownSettingError(InputError, TypeError):
    """A misspelt keyword, which Python callers expect to be a `TypeError`."""


class NoticeWarning(UserWarning):
    """A warning that the command line prints as a notice instead."""


Check = Callable[[str, Any], Any]
"""Takes a setting's name and value, and returns the value in its stored form or raises."""


def with_metavar(values: str, limits: str = "") -> Callable[[Check], Check]:
    """Decorate a check with what it allows, for `--help` and the reference of settings.

    Args:
        values: The type, or the choices.
        limits: The range of a number.
    """

    def decorate(check: Check) -> Check:
        check.values, check.limits = values, limits  # type: ignore[attr-defined]
        return check

    return decorate


def metavar_of(check: Check | None) -> str:
    """The type or the choices that `with_metavar` recorded for a check."""
    return getattr(check, "values", "str")


def limits_of(check: Check | None) -> str:
    """The range that `with_metavar` recorded for a check."""
    return getattr(check, "limits", "")


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known word, or else lists them all."""
    known = list(known)
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def join_names(names: Sequence[str], limit: int = 10) -> str:
    """Join names for a message, and only count those beyond the first `limit`."""
    shown = ", ".join(names[:limit])
    return f"{shown} and {len(names) - limit} more" if len(names) > limit else shown


def check_names(given: Iterable[str], known: Iterable[str], what: str = "setting") -> None:
    known = list(known)
    for name in given:
        if name not in known:
            # TorchRL and others retry without a keyword only if they find Python's own words.
            words = f" (got an unexpected keyword argument {name!r})" if what == "setting" else ""
            raise UnknownSettingError(f"Unknown {what} {name!r}{words}. {suggestion(name, known)}")


def check_options(function: Callable[..., Any], options: Iterable[str], name: str) -> None:
    """Refuse options that are not among a method's keyword-only parameters."""
    if options := list(options):
        parameters = inspect.signature(function).parameters.values()
        if not (known := [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]):
            raise InputError(f"{name} takes no options: remove {', '.join(options)}.")
        check_names(options, known, f"option of {name}")


def one_of(*choices: str, unlisted: Sequence[str] = ()) -> Check:
    """One of these words, in any case. The `unlisted` ones are allowed but never suggested."""

    @with_metavar("|".join(choices))
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in (*choices, *unlisted):
            raise InputError(f"{name}={value!r} is not known. {suggestion(value, choices)}")
        return value.lower()

    return check


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def integer(low: int, high: float = math.inf) -> Check:
    """A check for an integer from `low` to `high`."""

    @with_metavar("int", f"from {low}" if high == math.inf else f"{low} to {high:,}")
    def check(name: str, value: Any) -> int:
        if not _is_number(value) or value != int(value) or value < low:
            raise InputError(f"{name}={value!r} is not allowed: use an integer from {low} up.")
        if value > high:
            raise InputError(
                f"{name}={value!r} exceeds the size limit, which bounds memory and time: "
                f"use at most {high:,}."
            )
        return int(value)

    return check


def real(interval: str) -> Check:
    """A finite number in an interval written as in mathematics, such as "(0, 1]"."""
    low, high = map(float, interval[1:-1].split(","))

    @with_metavar("float", interval)
    def check(name: str, value: Any) -> float:
        if not (
            _is_number(value)
            and (value > low if interval[0] == "(" else value >= low)
            and (value < high if interval[-1] == ")" else value <= high)
        ):
            shown = value.item() if isinstance(value, np.generic) else value
            raise InputError(f"{name}={shown!r} is not allowed: use a number in {interval}.")
        return float(value)

    return check


def one_or_many(check_one: Check) -> Check:
    """One value for all, or a sequence that is stored as a tuple."""

    @with_metavar(f"{metavar_of(check_one)},...", limits_of(check_one))
    def check(name: str, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return check_one(name, value)
        if not value:
            raise InputError(f"{name} is empty: give at least one value.")
        return tuple(check_one(f"{name}[{i}]", item) for i, item in enumerate(value))

    return check


def optional(check_given: Check) -> Check:
    """The same check for a setting that may be left unset."""

    @with_metavar(metavar_of(check_given), limits_of(check_given))
    def check(name: str, value: Any) -> Any:
        return None if value is None else check_given(name, value)

    return check


def boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name}={value!r} is not allowed: use true or false.")
    return value


def optional_boolean(name: str, value: Any) -> bool | None:
    """Check a true-or-false setting that may be left unset."""
    return None if value is None else boolean(name, value)


def optional_text(name: str, value: Any) -> str | None:
    """Check a name, an address or a path that may be left unset."""
    if not isinstance(value, str | os.PathLike | None):
        raise InputError(f"{name} must be text, not {type(value).__name__}: give a name or a path.")
    return None if value is None else str(value)


def name_or_number(name: str, value: Any) -> str | None:
    """Check the name of a column or a sheet, which may be a number."""
    is_number = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return str(value) if is_number else optional_text(name, value)


def setting(default: Any, check: Check, doc: str, *, subject: Any = None) -> Any:
    """Declare a field of `Settings`. Its `doc` is also the help of its command-line flag."""
    metadata = {"check": check, "doc": doc, "subject": subject}
    return dataclasses.field(default=default, metadata=metadata)


class Settings:
    """The base class of frozen dataclasses of settings. Fields made by `setting` are checked."""

    def __new__(cls, *args: Any, **values: Any) -> Self:
        check_names(values, cls.names())
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in self.fields():
            if check := field.metadata.get("check"):
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))

    @classmethod
    def fields(cls) -> tuple[dataclasses.Field[Any], ...]:
        """The dataclass fields of all settings."""
        return dataclasses.fields(cls)  # type: ignore[arg-type]

    @classmethod
    def names(cls) -> list[str]:
        """The names of all settings."""
        return [field.name for field in cls.fields()]

    @classmethod
    def pick(cls, options: dict[str, Any]) -> Self:
        """Make an instance from the `options` that are its fields, and ignore the others."""
        return cls(**{name: options[name] for name in cls.names() if name in options})

    def as_dict(self) -> dict[str, Any]:
        """The fields that are set."""
        values = {name: getattr(self, name) for name in self.names()}
        return {name: value for name, value in values.items() if value is not None}
