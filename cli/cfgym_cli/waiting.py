"""Say what is happening while the user waits."""

import gc
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from cfgym.support.progress import progress_callback
from cfgym_cli.printing import say

QUIET_SECONDS = 2.0
LOG_SECONDS = 5.0
"""The time between status lines, if the output is not a terminal."""


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            say("Compiling what this command needs. That happens once, and is cached.", err=True)
        self.said = True

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say when Numba compiles. Also collect garbage less often, so that it is 10% faster."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        with event.install_listener("numba:compile", _CompileNotice()):
            yield
    finally:
        gc.set_threshold(*thresholds)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Once the work has taken a while, show its latest status and the elapsed time."""
    latest, started, done = ["Working"], time.monotonic(), threading.Event()
    is_terminal = sys.stderr.isatty()

    def show() -> None:
        pause = QUIET_SECONDS
        while not done.wait(pause):
            line = f"{latest[0]} ({time.monotonic() - started:.0f} s)"
            text = f"\r\033[K{line}\r" if is_terminal else f"{line}\n"
            print(text, end="", file=sys.stderr, flush=True)
            pause = 0.3 if is_terminal else LOG_SECONDS
        if is_terminal:
            print("\033[K", end="", file=sys.stderr, flush=True)

    def hear(text: str) -> None:
        latest[0] = text

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        with progress_callback(hear):
            yield
    finally:
        done.set()
        thread.join()
