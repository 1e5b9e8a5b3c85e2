"""How modules depend on one another, and what importing and compiling may cost."""

import ast
import subprocess
import sys
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ["cfgym", "cfgym_baselines", "cfgym_agents", "cfgym_cli"]
FOLDERS = [Path(find_spec(name).origin).parent for name in PACKAGES]
MODULES = {
    ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in FOLDERS
    for path in folder.rglob("*.py")
}


def imported_by(module):
    """The project's modules that this one imports, also inside its functions."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else node.module for name in names}
    return found & MODULES.keys()


def test_imports_go_one_way():
    imports = {module: imported_by(module) for module in MODULES}
    assert len(list(TopologicalSorter(imports).static_order())) == len(MODULES)  # no cycle
    rank = {module: PACKAGES.index(module.partition(".")[0]) for module in MODULES}
    assert not [(a, b) for a, used in imports.items() for b in used if rank[b] > rank[a]]


def test_folders_form_floors():
    """Within each folder, modules and subfolders have an order in which none imports upwards."""
    floors = defaultdict(set)
    for module in MODULES:
        for used in imported_by(module):
            mine, theirs = [*module.split("."), "__init__"], [*used.split("."), "__init__"]
            depth = 1 + next(i for i, name in enumerate(mine) if name != theirs[i])
            floors[".".join(mine[:depth])].add(".".join(theirs[:depth]))
    order = list(TopologicalSorter(floors).static_order())  # raises an error that names a cycle
    core = [f"cfgym.{name}" for name in ("support", "radio", "batch", "tasks", "config", "envs")]
    assert sorted(core, key=order.index) == core


def test_no_folder_has_more_than_ten_modules():
    sizes = Counter(path.parent for path in MODULES.values() if path.stem != "__init__")
    assert not [folder for folder, size in sizes.items() if size > 10]


def test_the_core_and_the_help_import_nothing_heavy():
    program = (
        "import sys, gymnasium, cfgym; env = gymnasium.make('cfgym/PowerAllocation-v0');"
        "env.reset(); ours = [m for m in sys.modules if m.startswith('cfgym_')];"
        "import cfgym_cli.commands;"
        "heavy = 'torch', 'cvxpy', 'matplotlib', 'scipy.stats', 'scipy.optimize';"
        "print(ours + [m for m in heavy if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from cfgym.support.arrays import kernel

    def refuse(locator):
        raise PermissionError

    def double(value):
        return 2 * value

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    compiled = kernel(double)
    assert (compiled(2), compiled.stats.cache_path) == (4, None)
