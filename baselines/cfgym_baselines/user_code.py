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
from typing import Any, NamedTuple

import cloudpickle

from cfgym import InputError

OURS = ("cfgym", "cfgym_baselines", "cfgym_agents", "cfgym_cli")
_STANDARD = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]
_SCRIPTS = ("__main__", "__mp_main__")

_LIBRARIES = ("torch", "numpy", "scipy", "numba", "sympy", "pandas", "jax", "tensorflow")
"""Large packages that count as libraries even if they are a checkout of their source."""

_PROCESS = uuid.uuid4().hex
_LOCK = threading.Lock()
_not_the_users: dict[str, Any] = {}
_imports: dict[str, tuple[Any, str]] = {}
"""The `__spec__` of each of the user's modules, and a token for it. A reload renews both."""


@cache
def is_library(file: str) -> bool:
    """Whether a module's file was installed, in this environment or anywhere else."""
    path = Path(file).resolve()
    if any(map(path.is_relative_to, _STANDARD)):
        return True
    if not {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return True
    if any(each.name in _LIBRARIES and _is_top_package(each) for each in path.parents):
        return True
    return any(path.relative_to(root).parts[0] in _installed_in(root) for root in path.parents)


def _is_top_package(folder: Path) -> bool:
    return (folder / "__init__.py").is_file() and not folder.with_name("__init__.py").is_file()


@cache
def _installed_in(folder: Path) -> set[str]:
    """The files and folders that `pip install --target` put here."""
    names = set()
    with suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(errors="replace").splitlines()
            names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    return names


def _digests_of_modules() -> dict[str, str]:
    """For each of the user's modules that is imported, a digest of its file as it is now."""
    digests = {}
    for name, module in list(sys.modules.items()):
        if _not_the_users.get(name) is module:
            continue
        if (file := _users_file(name, module)) is None:
            _not_the_users[name] = module
            continue
        try:
            digests[name] = hashlib.sha256(file.read_text("latin-1").encode()).hexdigest()
        except OSError:
            digests[name] = ""
    return digests


def _users_file(name: str, module: Any) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    if not (isinstance(file, str) and file.endswith(".py") and Path(file).is_absolute()):
        return None
    return None if name.partition(".")[0] in (*OURS, *_SCRIPTS) or is_library(file) else Path(file)


class CodeVersion(NamedTuple):
    """The user's modules as the caller has them, for one batch of jobs.

    Attributes:
        digests: Of each module's file.
        imports: A token for each module, which changes when it is reloaded. Its file may then be
            the same, but the data that it read on import may not.
    """

    batch: str
    process: tuple[str, int]
    digests: Mapping[str, str]
    imports: Mapping[str, str]

    @classmethod
    def now(cls) -> "CodeVersion":
        digests = _digests_of_modules()
        for name in digests:
            spec = getattr(sys.modules.get(name), "__spec__", None)
            if name not in _imports or _imports[name][0] is not spec:
                _imports[name] = spec, uuid.uuid4().hex
        imports = {name: _imports[name][1] for name in digests}
        return cls(uuid.uuid4().hex, (_PROCESS, os.getpid()), digests, imports)


@dataclass(frozen=True)
class WithCurrentCode:
    """A job that gets the user's present code, also in a worker that imported an older version."""

    job: Callable[[], Any]
    version: CodeVersion

    def __call__(self) -> Any:
        return self.job()

    def __reduce__(self) -> tuple[Any, ...]:
        """Unpickling a job imports its plug-ins, so that must wait until the old ones are gone."""
        return _SentJob, (cloudpickle.dumps(self.job), self.version)


@dataclass(frozen=True)
class _SentJob:
    pickled: bytes
    version: CodeVersion

    def __call__(self) -> Any:
        if self.version.process == (_PROCESS, os.getpid()):  # a cluster of threads
            return pickle.loads(self.pickled)()
        with _LOCK:
            _WORKER.begin(self.version)
            job = pickle.loads(self.pickled)
            _WORKER.check(self.version)
        try:
            return job()
        finally:
            with _LOCK:
                _WORKER.check(self.version)  # the job may have imported more


class _WorkersModules:
    """The user's modules that this process holds. They stay the same through a batch of jobs."""

    def __init__(self) -> None:
        self._batch, self._checked_count = "", 0
        self._digests: dict[str, str] = {}
        self._imports: dict[str, str | None] = {}

    def begin(self, version: CodeVersion) -> None:
        """If one module has changed, forget them all: the others may hold its old contents."""
        if version.batch == self._batch:
            return
        self._batch, self._checked_count, now = version.batch, 0, _digests_of_modules()
        edited = any(self._digests.get(name, digest) != digest for name, digest in now.items())
        if edited or any(version.imports.get(name) != old for name, old in self._imports.items()):
            for name in now:
                del sys.modules[name]
            self._digests, self._imports = {}, {}
        importlib.invalidate_caches()

    def check(self, version: CodeVersion) -> None:
        """Note the modules that were imported since the last check, and compare all."""
        if len(sys.modules) == self._checked_count:
            return
        for name, digest in _digests_of_modules().items():
            # With this bytecode, any worker would miss an edit within a second that keeps the size.
            with suppress(OSError):
                Path(getattr(sys.modules.get(name), "__cached__", None) or "").unlink()
            self._imports.setdefault(name, version.imports.get(name))
            held = self._digests.setdefault(name, digest)
            if held != (version.digests.get(name) or held):
                raise InputError(
                    f"A worker has another version of the module {name}. Give every machine "
                    "the same file, and do not edit it while jobs start."
                )
        self._checked_count = len(sys.modules)


_WORKER = _WorkersModules()
