"""Tell the user's modules from libraries, and make workers run their present version."""

import hashlib
import importlib
import os
import pickle
import sys
import sysconfig
import threading
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from cfgym import InputError

OURS = ("cfgym", "cfgym_baselines", "cfgym_agents", "cfgym_cli")
_STANDARD = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
_SCRIPTS = ("__main__", "__mp_main__")

_PROCESS = uuid.uuid4().hex
_LOCK = threading.Lock()
_in_worker: dict[str, str] = {}
"""The digest that each of the user's modules had when this worker imported it."""


@cache
def is_library(file: str) -> bool:
    """Whether a module's file was installed, in this environment or anywhere else."""
    path = Path(file).resolve()
    if any(map(path.is_relative_to, _STANDARD)):
        return True
    if not {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return True
    return any(path.relative_to(root).parts[0] in _installed_in(root) for root in path.parents)


@cache
def _installed_in(folder: Path) -> set[str]:
    """The files and folders that `pip install --target` put here."""
    names = set()
    with suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(errors="replace").splitlines()
            names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    return names


def digests_of_modules() -> dict[str, str]:
    """For each of the user's modules that is imported, a digest of its file as it is now."""
    digests = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not (isinstance(file, str) and file.endswith(".py") and Path(file).is_absolute()):
            continue
        if name.partition(".")[0] not in (*OURS, *_SCRIPTS) and not is_library(file):
            try:
                digests[name] = hashlib.sha256(Path(file).read_text("latin-1").encode()).hexdigest()
            except OSError:
                digests[name] = ""
    return digests


@dataclass(frozen=True)
class WithCurrentCode:
    """A job that gets the user's present code, also in a worker that imported an older version.

    Attributes:
        digests: The caller's `digests_of_modules`.
    """

    job: Callable[[], Any]
    digests: Mapping[str, str]

    def __call__(self) -> Any:
        return self.job()

    def __reduce__(self) -> tuple[Any, ...]:
        """Unpickling a job imports its plug-ins, so that must wait until the old ones are gone."""
        return _SentJob, (cloudpickle.dumps(self.job), self.digests, (_PROCESS, os.getpid()))


@dataclass(frozen=True)
class _SentJob:
    pickled: bytes
    digests: Mapping[str, str]
    sender: tuple[str, int]

    def __call__(self) -> Any:
        if self.sender == (_PROCESS, os.getpid()):  # a cluster of threads
            return pickle.loads(self.pickled)()
        with _LOCK:
            _forget_edited_modules()
            job = pickle.loads(self.pickled)
        try:
            self._check_modules()
            result = job()
        finally:
            self._check_modules()  # the job may have imported more
        return result

    def _check_modules(self) -> None:
        with _LOCK:
            for name, digest in digests_of_modules().items():
                if _in_worker.setdefault(name, digest) != (
                    self.digests.get(name) or _in_worker[name]
                ):
                    raise InputError(
                        f"A worker has another version of the module {name}. Give every machine "
                        "the same file, and do not edit it while jobs run."
                    )


def _forget_edited_modules() -> None:
    """If one module has changed, forget all of the user's: the others may hold its old contents."""
    now = digests_of_modules()
    if edited := [name for name in now if _in_worker.get(name, now[name]) != now[name]]:
        for name in edited:  # Python would miss an edit within a second that keeps the size
            with suppress(OSError):
                Path(getattr(sys.modules[name], "__cached__", None) or "").unlink()
        for name in now:
            del sys.modules[name]
        _in_worker.clear()
    importlib.invalidate_caches()
