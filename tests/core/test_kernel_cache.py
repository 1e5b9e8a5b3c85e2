"""Compiled kernels are never stale, and survive a damaged cache."""

import os
import subprocess
import sys

KERNEL = """
from cfgym.support.arrays import kernel
from constants import FACTOR

@kernel
def scaled(value):
    return FACTOR * value
"""


def test_a_changed_constant_or_a_cut_file_compiles_again(tmp_path):
    def run():
        program = "from kernels import scaled; print(scaled(2), len(scaled.stats.cache_hits))"
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=settings, text=True).split()

    (tmp_path / "kernels.py").write_text(KERNEL)
    (tmp_path / "constants.py").write_text("FACTOR = 2")
    assert run() == ["4", "0"]
    (tmp_path / "constants.py").write_text("FACTOR = 3")
    assert run() == ["6", "0"]
    for ending, kept in (("nbi", 0), ("nbc", 100)):
        for path in tmp_path.rglob(f"*.{ending}"):
            path.write_bytes(path.read_bytes()[:kept])
        assert run() == ["6", "0"]
    assert run() == ["6", "1"]
