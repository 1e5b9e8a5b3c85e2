"""Digests of a user's code, which change with its module and with everything that it imports."""

import ast
import hashlib
import inspect
import sys
import uuid
from collections.abc import Iterator
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from cfgym.support.plugins import name_of
from cfgym_baselines.user_code import OURS, is_library


def code_digest(plugin: Any) -> str:
    """The digest of a plug-in. One that cannot be imported by name gets a new one every time.

    cfgym's own classes get an empty one, so that an upgrade does not count as a change.
    """
    module, _, name = name_of(plugin).partition(":")
    if module.partition(".")[0] in OURS:
        return ""
    file = getattr(sys.modules.get(module), "__file__", None)
    if "<" in name or file is None:
        return uuid.uuid4().hex
    files, digest = {module: Path(file)}, hashlib.sha256()
    for current in (waiting := [module]):
        digest.update(source := files[current].read_bytes())
        for imported in _imports(source, current, files[current]):
            if imported not in files and (found := _user_file(imported)) is not None:
                files[imported] = found
                waiting.append(imported)
    return digest.hexdigest()


def stable_digest(plugin: Any) -> str | None:
    """A digest that is the same in every later process, or None if there is no such digest.

    A library may be upgraded, and a script must be edited to resume its run. So a plug-in from a
    library has no digest, and for one in the main script only its own source counts.
    """
    module, _, name = name_of(plugin).partition(":")
    if "<" in name:
        return None
    if module != "__main__":
        file = getattr(sys.modules.get(module), "__file__", None)
        is_installed = file is None or is_library(file)
        return None if is_installed or module.partition(".")[0] in OURS else code_digest(plugin)
    try:
        return hashlib.sha256(inspect.getsource(plugin).encode()).hexdigest()
    except (OSError, TypeError):
        return None


def _imports(source: bytes, module: str, file: Path) -> Iterator[str]:
    """Yield every module that the source may import, also inside functions, and their parents."""
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):  # a compiled extension
        return
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(package and package.split(".")):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{alias.name}" for alias in node.names]
    for name in names:
        steps = name.split(".")
        yield from (".".join(steps[: i + 1]) for i in range(len(steps)))


def _user_file(module: str) -> Path | None:
    """A module's file, or None if it belongs to cfgym or a library. Nothing is imported."""
    if module.partition(".")[0] in OURS:
        return None
    spec, folders = None, sys.path
    for step in module.split("."):
        if (spec := PathFinder.find_spec(step, folders)) is None:
            return None
        folders = list(spec.submodule_search_locations or ())
    if spec is None or spec.origin is None:
        return None
    return None if is_library(spec.origin) else Path(spec.origin)
