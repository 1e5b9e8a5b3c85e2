"""Time this checkout and an earlier commit in turns, so that a slow spell affects them alike.

Each runs in a process of its own, and is called only through the public interface.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Annotated, Any, NamedTuple

import typer

from cfgym import Scenario, draw_problems, packet_error
from cfgym_baselines import solve, solve_batch

Call = Callable[[], Any]


def first_solve() -> Call:
    def run() -> None:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", "import cfgym_cli; cfgym_cli.main()", "solve"]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            quietly: dict[str, Any] = {"capture_output": True, "cwd": cache}
            subprocess.run([*command, "--method=fast"], env=environment, check=True, **quietly)

    return run


def in_batch() -> Call:
    return partial(solve_batch, draw_problems(Scenario(), 1000), workers=1)


def one_by_one(method: str, drops: int, preset: str, **options: Any) -> Call:
    problems = draw_problems(Scenario.preset(preset, **options), drops)
    return lambda: [solve(problem, method) for problem in problems]


def errors() -> Call:
    (problem,) = draw_problems(Scenario.preset("inf_dh", precoder="mmse"), 1)
    return partial(packet_error, problem, solve(problem, "fast").power_w)


class Wait(NamedTuple):
    prepare: Callable[[], Call]
    turns: int
    warm_up: Callable[[], Call] | None = None  # a smaller job that compiles the same code


_LARGE = {"num_aps": 1024, "num_devices": 512, "block_duration_s": 1e-3, "required_rate": 0.01}
_SMALL_MMSE = partial(one_by_one, "reliable", 1, "paper", precoder="mmse", num_devices=2)
WAITS = {
    "first_solve": Wait(first_solve, 3, warm_up=in_batch),
    "batch": Wait(in_batch, 51),
    "large": Wait(partial(one_by_one, "fast", 1, "paper", precoder="mrt", **_LARGE), 5),
    "urban": Wait(partial(one_by_one, "fast", 20, "urban"), 15),
    "max_min": Wait(partial(one_by_one, "fast", 50, "inf_dh", objective="max_min"), 31),
    "fair": Wait(partial(one_by_one, "fast", 50, "inf_dh", objective="proportional_fair"), 31),
    "packet_error": Wait(errors, 1, _SMALL_MMSE),
    "reliable": Wait(partial(one_by_one, "reliable", 2, "inf_dh", precoder="mmse"), 1, _SMALL_MMSE),
}


def serve(name: str) -> None:
    """Do the job for each line of input, and print its seconds."""
    wait = WAITS[name]
    call = wait.prepare()
    (wait.warm_up() if wait.warm_up else call)()
    print("ready", flush=True)
    for _ in sys.stdin:
        started = time.perf_counter()
        call()
        print(time.perf_counter() - started, flush=True)


def install(commit: str) -> Path:
    """A folder with that commit's packages, which keeps their compiled code for the next run."""
    root = Path(__file__).resolve().parents[1]
    if not (folder := root / "build" / commit).exists():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*pip, folder, f"git+{root.as_uri()}@{commit}"], check=True)
    return folder


def seconds_in_turns(name: str, paths: list[Path | str]) -> list[tuple[float, ...]]:
    """For each turn, the seconds with each of these folders first on Python's path."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, __file__, "--serve", name]
    environments = (
        os.environ | {"PYTHONPATH": str(each), "OMP_NUM_THREADS": "1"} for each in paths
    )
    workers = [subprocess.Popen(command, env=each, **pipes) for each in environments]

    def ask(worker: Any) -> float:
        print(file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    try:
        for worker in workers:
            assert worker.stdout is not None
            worker.stdout.readline()
        return [tuple(map(ask, workers)) for _ in range(WAITS[name].turns)]
    finally:
        for worker in workers:
            worker.communicate()


def main(commit: str, waits: Annotated[list[str] | None, typer.Argument()] = None) -> None:
    folder = install(commit)
    for name in waits or WAITS:
        turns = seconds_in_turns(name, [folder, ""])
        before, now = map(median, zip(*turns, strict=True))
        ratio = median(second / first for first, second in turns)
        print(f"{name}: {now:.3g} s, against {before:.3g} s. The ratio is {ratio:.2f}", flush=True)


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1:2] == ["--serve"] else typer.run(main)
