"""How fast the solvers and environments are, and how that grows with the network."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from cfgym import Problem, Scenario, draw_problems, packet_error, read_site
from cfgym_baselines.evaluation.bench.meter import Call, figure, in_turns, peak_bytes, seconds
from cfgym_baselines.evaluation.reports.rows import Row
from cfgym_baselines.solvers.fast.sweep import rough_powers
from cfgym_baselines.solving import solve, solve_batch

STATIC = "cfgym/PowerAllocation-v0"
BATCH = 256
SWEEPS = 100
LARGE: dict[str, Any] = {"num_aps": 160, "num_devices": 100}
ALLOWED_GROWTH = 100 * math.log(160) / math.log(16)


def solve_seconds(problems: Sequence[Problem], method: str) -> float:
    """The median over problems, each solved once, as a user would."""
    solve(problems[0], method)
    return float(np.median([seconds(partial(solve, each, method)) for each in problems]))


def solvers(drops: int) -> Iterator[Row]:
    problems, methods = draw_problems(Scenario(), drops), ("fast", "slsqp", "gp")
    turns = [[solve_seconds(problems[i::5], method) for method in methods] for i in range(5)]
    fast, slsqp, gp = np.median(turns, axis=0)
    many = draw_problems(Scenario(), 25 * drops)
    batched = in_turns({"": (partial(solve_batch, many), 1)}, 3)[""] / len(many)
    yield figure("fast", fast * 1e6, "µs")
    yield figure("fast in a batch, on all cores", batched * 1e6, "µs")
    yield figure("SLSQP", slsqp * 1e3, "ms")
    yield figure("gp", gp * 1e3, "ms")
    yield figure("SLSQP over fast", slsqp / fast, "×", least=50)
    yield figure("gp over fast", gp / fast, "×", least=1000)


def _stepper(env: Any, reset_first: bool = False) -> Call:
    env.reset(seed=0)
    env.action_space.seed(0)
    action = 0.2 * env.action_space.sample()
    return (lambda: (env.reset(), env.step(action))) if reset_first else partial(env.step, action)


def environments(rounds: int) -> Iterator[Row]:
    """A turn of a task over time is one whole episode, so its reset is counted."""
    batched: dict[str, tuple[str, dict[str, Any], int, float]] = {
        # the steps of a turn, and the most that one may cost
        "static": (STATIC, {}, 20, 0.25),
        "hall": (STATIC, {"preset": "inf_dh"}, 3, 2),
        "mobile": ("cfgym/MobilePowerAllocation-v0", {}, 50, 1),
        "traffic": ("cfgym/DeadlineTraffic-v0", {}, 200, 1),
    }
    calls = {
        name: (_stepper(gymnasium.make_vec(env_id, BATCH, **options)), steps)
        for name, (env_id, options, steps, _) in batched.items()
    }
    calls["single"] = _stepper(gymnasium.make(STATIC), reset_first=True), 500
    calls["pendulum"] = _stepper(gymnasium.make("Pendulum-v1")), 1000
    times = in_turns(calls, rounds)
    unit = times["pendulum"]
    yield figure("Pendulum-v1 step", unit * 1e6, "µs")
    yield figure("reset and step, over Pendulum", times["single"] / unit, "×", most=3)
    for name, (*_, most) in batched.items():
        what = f"{name} step, one of {BATCH}, over Pendulum"
        yield figure(what, times[name] / BATCH / unit, "×", most=most)


def scaling(rounds: int) -> Iterator[Row]:
    small, large = (draw_problems(Scenario(**size), rounds) for size in ({}, LARGE))
    pairs: dict[str, list[Call]] = {
        "step": [
            _stepper(gymnasium.make(STATIC, **size), reset_first=True) for size in ({}, LARGE)
        ],
        "batched step": [_stepper(gymnasium.make_vec(STATIC, 64, **size)) for size in ({}, LARGE)],
        "solver sweep": [partial(rough_powers, each[0].batch, SWEEPS) for each in (small, large)],
    }
    for name, (before, after) in pairs.items():
        times = in_turns({"before": (before, 30), "after": (after, 3)}, rounds)
        yield figure(f"{name}: time", times["after"] / times["before"], "×", most=ALLOWED_GROWTH)
        growth = peak_bytes(after) / peak_bytes(before)
        yield figure(f"{name}: memory", growth, "×", most=ALLOWED_GROWTH)
    fast, gp = solve_seconds(large, "fast"), solve_seconds(small, "gp")
    yield figure("fast on 160 × 100", fast * 1e3, "ms")
    yield figure("the same over gp on 16 × 10", fast / gp, "×", most=1)
    yield from _reading(500 if rounds < 5 else 5400)


def packet_errors(drops: int) -> Iterator[Row]:
    problems = draw_problems(Scenario(), drops)
    calls = [partial(packet_error, each, solve(each, "fast").power_w) for each in problems]
    credited = problems[0].evaluate(solve(problems[0], "fast").power_w).rates
    (common := partial(calls[0], credited))()
    cost = np.median([seconds(call) for call in calls]) / solve_seconds(problems, "gp")
    yield figure("all devices of a drop, over a gp solve", cost, "×", most=50)
    growth = peak_bytes(calls[0]) / peak_bytes(common)
    yield figure("memory for rare errors, over that for common ones", growth, "×", most=1.1)


def large_network(aps: int) -> Iterator[Row]:
    options: dict[str, Any] = {"precoder": "mrt", "block_duration_s": 1e-3, "required_rate": 0.01}
    (problem,) = draw_problems(Scenario(num_aps=aps, num_devices=aps // 2, **options), 1)
    gp = solve_seconds(draw_problems(Scenario(), 5), "gp")
    fast = seconds(partial(solve, problem, "fast"))
    yield figure(f"fast on {aps:,} × {aps // 2}, MRT", fast, "s")
    yield figure("the same over gp on 16 × 10", fast / gp, "×")


def _reading(rows: int) -> Iterator[Row]:
    lines = {
        "long table": ("ap,device,loss_db", lambda i: f"ap{i % 20},ue{i // 20},{70 + i % 37}.5"),
        "matrix": ("ap,a,b,c", lambda i: f"ap{i},{70 + i % 37}.5,{60 + i % 23}.25,{80 + i % 7}.5"),
    }
    with tempfile.TemporaryDirectory() as folder:
        for kind, (header, line) in lines.items():
            calls = {}
            for name, count in (("few", rows), ("many", 10 * rows)):
                (path := Path(folder, f"{name}.csv")).write_text(
                    "\n".join([header, *map(line, range(count))])
                )
                calls[name] = partial(read_site, path), 1
            times = in_turns(calls, 3)
            what = f"reading a {kind} of {10 * rows:,} rows, over {rows:,}"
            yield figure(what, times["many"] / times["few"], "×", most=12)
