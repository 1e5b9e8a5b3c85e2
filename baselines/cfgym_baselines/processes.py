"""Local worker processes."""

import os
import sys
import threading
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from joblib import parallel_config


def local_workers() -> Any:
    """The context in which `joblib.Parallel` uses them.

    joblib keeps workers between calls, and starts new ones when these arguments change.
    """
    arguments = os.getpid(), Path.cwd(), tuple(sys.path)
    return parallel_config("loky", initializer=_start_worker, initargs=arguments)


def _start_worker(parent: int, *where_modules_are_found: Any) -> None:
    def end_with_parent() -> None:
        wait_for_parent(parent)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def wait_for_parent(parent: int, platform: str = sys.platform) -> None:
    """Return when the process that started this one has ended."""
    if platform != "win32":
        while os.getppid() == parent:
            time.sleep(0.5)
        return
    windows = import_module("_winapi")  # there, `getppid` stays the same after the parent's end
    try:
        handle = windows.OpenProcess(windows.SYNCHRONIZE, False, parent)
    except OSError:
        return
    windows.WaitForSingleObject(handle, windows.INFINITE)
