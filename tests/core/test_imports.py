"""What importing and compiling may cost."""

import subprocess
import sys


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

    from cfgym.arrays import kernel

    def refuse(locator):
        raise PermissionError

    def double(value):
        return 2 * value

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    compiled = kernel(double)
    assert (compiled(2), compiled.stats.cache_path) == (4, None)
