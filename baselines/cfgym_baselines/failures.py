"""Count the solves that do not converge, however deep inside a method they are."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from cfgym.support.checks import NoticeWarning


@dataclass
class Failures:
    count: int = 0


_OPEN: ContextVar[tuple[Failures, ...]] = ContextVar("failures", default=())


def report_failures(count: int = 1) -> None:
    """Every optimiser calls this when it gives up."""
    for failures in _OPEN.get():
        failures.count += count


@contextmanager
def counting_failures() -> Iterator[Failures]:
    failures = Failures()
    token = _OPEN.set((*_OPEN.get(), failures))
    try:
        yield failures
    finally:
        _OPEN.reset(token)


@contextmanager
def warning_of_failures(name: str) -> Iterator[None]:
    """For a caller that has no status to return, and whose own caller may count nothing."""
    with counting_failures() as failures:
        yield
    if failures.count and not _OPEN.get():
        message = f"A solver did not converge in {name}, so its result may be far from optimal."
        warnings.warn(message, NoticeWarning, stacklevel=4)
