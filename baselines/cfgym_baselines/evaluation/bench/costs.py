"""What the first call costs, and the memory in use. Each is measured in a new process."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from cfgym_baselines.evaluation.bench.meter import result_row, seconds
from cfgym_baselines.evaluation.reports.rows import Row

_PROBE = """
import sys, time, warnings, gymnasium, cfgym, cfgym_baselines
warnings.filterwarnings("ignore", ".*-v0 is out of date")
start = time.perf_counter()
env = gymnasium.make_vec("cfgym/PowerAllocation-v0", 256)
env.reset(seed=0)
env.step(env.action_space.sample())
stepped = time.perf_counter()
cfgym_baselines.solve_batch(env.problems)
print([stepped - start, time.perf_counter() - stepped])
if sys.platform == "linux":  # getrusage would count the parent's memory too
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
_COMMAND = "from cfgym_cli import main; main()"


def _run_probe(**environment: str) -> list[str]:
    command = [sys.executable, "-c", _PROBE]
    return subprocess.check_output(command, env=os.environ | environment, text=True).splitlines()


def start_up(compile_afresh: bool) -> Iterator[Row]:
    _run_probe()  # fills the cache, which is empty after a new install
    runs = {"from the cache": _run_probe()}
    if compile_afresh:
        with tempfile.TemporaryDirectory() as empty:
            runs["compiling"] = _run_probe(NUMBA_CACHE_DIR=empty)
        with tempfile.TemporaryDirectory() as empty:
            command = [sys.executable, "-c", _COMMAND, "solve", "--method", "fast"]
            run = partial(subprocess.run, command, capture_output=True, check=True)
            first = seconds(partial(run, env=os.environ | {"NUMBA_CACHE_DIR": empty}))
        yield result_row("cfgym solve --method fast, compiling", first, "s")
    for how, (times, *peak_kb) in runs.items():
        for what, value in zip(("first step", "first solve"), json.loads(times), strict=True):
            yield result_row(f"{what}, {how}", value, "s")
        if peak_kb:
            yield result_row(f"peak memory, {how}", int(peak_kb[0]) / 1024, "MB")
