"""Declared settings and the errors that bad input gets."""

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
    """Bad input. The message names the cause and the mend."""


class UnknownSettingError(InputError, TypeError):
    """A misspelt keyword, which Python callers expect to be a `TypeError`."""


class NoticeWarning(UserWarning):
    """What the command line prints as a notice."""


Check = Callable[[str, Any], Any]
"""Takes a setting's name and value, and returns the value in its stored form or raises."""


def described(check: Check, values: str) -> Check:
    """Record the type or the choices that a check allows, for the command line's help."""
    check.values = values  # type: ignore[attr-defined]
    return check


def value_type(check: Check | None) -> str:
    """What `described` has recorded of a check."""
    return getattr(check, "values", "TEXT")


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def listed(names: Sequence[str], most: int = 10) -> str:
    """The first names, for a message."""
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def check_names(given: Iterable[str], known: Iterable[str], what: str = "setting") -> None:
    known = list(known)
    for name in given:
        if name not in known:
            # TorchRL and others retry without a keyword only if they find Python's own words.
            raise UnknownSettingError(
                f"Unknown {what} {name!r} (got an unexpected keyword argument {name!r}). "
                f"{suggestion(name, known)}"
                if what == "setting"
                else f"Unknown {what} {name!r}. {suggestion(name, known)}"
            )


def check_options(function: Callable[..., Any], options: Iterable[str], name: str) -> None:
    """Refuse options that are not among a method's keyword-only parameters."""
    if options := list(options):
        parameters = inspect.signature(function).parameters.values()
        if not (known := [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]):
            raise InputError(f"{name} takes no options: remove {', '.join(options)}.")
        check_names(options, known, f"option of {name}")


def one_of(*choices: str, unlisted: Sequence[str] = ()) -> Check:
    """One of these words, in any case. The `unlisted` ones are allowed but never suggested."""

    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in (*choices, *unlisted):
            raise InputError(f"{name}={value!r} is not known. {suggestion(value, choices)}")
        return value.lower()

    return described(check, "|".join(choices))


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole(low: int, high: float = math.inf) -> Check:
    def check(name: str, value: Any) -> int:
        if not _is_number(value) or value != int(value) or value < low:
            raise InputError(f"{name}={value!r} is not allowed: use a whole number from {low}.")
        if value > high:
            raise InputError(
                f"{name}={value!r} is past the size limit, which bounds memory and time: "
                f"use at most {high:,}."
            )
        return int(value)

    return described(check, "INTEGER")


def real(interval: str) -> Check:
    """A finite number in an interval written as in mathematics, such as "(0, 1]"."""
    low, high = map(float, interval[1:-1].split(","))

    def check(name: str, value: Any) -> float:
        if not (
            _is_number(value)
            and (value > low if interval[0] == "(" else value >= low)
            and (value < high if interval[-1] == ")" else value <= high)
        ):
            shown = value.item() if isinstance(value, np.generic) else value
            raise InputError(f"{name}={shown!r} is not allowed: use a number in {interval}.")
        return float(value)

    return described(check, "NUMBER")


def one_or_many(check_one: Check) -> Check:
    """One value for all, or a sequence that is stored as a tuple."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return check_one(name, value)
        if not value:
            raise InputError(f"{name} is empty: give at least one value.")
        return tuple(check_one(f"{name}[{i}]", item) for i, item in enumerate(value))

    return described(check, f"{value_type(check_one)},...")


def optional(check_given: Check) -> Check:
    """The same check for a setting that may be left unset."""

    def check(name: str, value: Any) -> Any:
        return None if value is None else check_given(name, value)

    return described(check, value_type(check_given))


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name}={value!r} is not allowed: use true or false.")
    return value


def switch(name: str, value: Any) -> bool | None:
    """A flag that may be left unset."""
    return None if value is None else flag(name, value)


def text(name: str, value: Any) -> str | None:
    """A name, an address or a path, if any is given."""
    if not isinstance(value, str | os.PathLike | None):
        raise InputError(f"{name} must be text, not {type(value).__name__}: give a name or a path.")
    return None if value is None else str(value)


def setting(default: Any, check: Check, doc: str) -> Any:
    """A field of `Settings`. Its `doc` is also the help of its command-line flag."""
    return dataclasses.field(default=default, metadata={"check": check, "doc": doc})


class Settings:
    """Base of frozen dataclasses whose fields are declared with `setting`, or plainly."""

    def __new__(cls, *args: Any, **values: Any) -> Self:
        check_names(values, cls.names())
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in self.fields():
            if check := field.metadata.get("check"):
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))

    @classmethod
    def fields(cls) -> tuple[dataclasses.Field[Any], ...]:
        return dataclasses.fields(cls)  # type: ignore[arg-type]

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in cls.fields()]

    @classmethod
    def pick(cls, options: dict[str, Any]) -> Self:
        """An instance from those of `options` that are its fields."""
        return cls(**{name: options[name] for name in cls.names() if name in options})

    def as_dict(self) -> dict[str, Any]:
        """The fields that are set."""
        values = {name: getattr(self, name) for name in self.names()}
        return {name: value for name, value in values.items() if value is not None}
