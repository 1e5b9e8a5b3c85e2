"""Make Ctrl-C work in compiled code, and in the compiler."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock


class _LostInterrupt(event.Listener):
    is_pending = False

    def on_start(self, _: event.Event) -> None:
        pass

    def on_end(self, _: event.Event) -> None:
        if self.is_pending:
            self.is_pending = False
            raise KeyboardInterrupt


@contextmanager
def recovering_interrupts() -> Iterator[None]:
    """Python drops a Ctrl-C that arrives in a callback from LLVM. Raise it after that pass."""
    lost, before = _LostInterrupt(), sys.unraisablehook

    def note(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is KeyboardInterrupt and global_compiler_lock.is_locked():
            lost.is_pending = True
        else:
            before(dropped)

    sys.unraisablehook = note
    try:
        with event.install_listener("numba:compiler_lock", lost):
            yield
    finally:
        sys.unraisablehook = before


@contextmanager
def unwrapping_interrupts() -> Iterator[None]:
    """Unwrap a Ctrl-C that Numba reports as a SystemError, as while a kernel returns arrays."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


@contextmanager
def default_sigint_handler() -> Iterator[None]:
    """Let Ctrl-C end the process, since external solvers and the compiler may not pass it on."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
