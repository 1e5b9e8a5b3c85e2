"""Progress callbacks for long solves. Without a callback, nothing is printed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_callbacks: list[Callable[[str], None]] = []


def report_progress(text: str) -> None:
    """Pass a status line to every active callback."""
    for callback in _callbacks:
        callback(text)


@contextmanager
def progress_callback(callback: Callable[[str], None]) -> Iterator[None]:
    """Send status lines to this callback while the context is open."""
    _callbacks.append(callback)
    try:
        yield
    finally:
        _callbacks.remove(callback)
