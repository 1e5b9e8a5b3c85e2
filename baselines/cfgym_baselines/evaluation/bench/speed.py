"""How fast the solvers and environments are, and how that grows with the network."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from cfgym import Problem, Scenario, draw_problems, packet_error, read_site
from cfgym_baselines.evaluation.bench.meter import peak_bytes, result_row, seconds, time_interleaved
from cfgym_baselines.evaluation.reports.rows import Row
from cfgym_baselines.solvers.fast import approximate_powers
from cfgym_baselines.solving import solve, solve_batch

STATIC = "cfgym/PowerAllocation-v0"
BATCH = 256
SWEEPS = 100
TURNS = 5
LARGE: dict[str, Any] = {"num_aps": 160, "num_devices": 100}
ALLOWED_GROWTH = 100 * math.log(160) / math.log(16)


def solve_seconds(problems: Sequence[Problem], method: str) -> float:
    """The median over problems, each solved once, as a user would."""
    solve(problems[0], method)
    return float(np.median([seconds(partial(solve, each, method)) for each in problems]))


def solve_seconds_in_turns(problems: Sequence[Problem], methods: Sequence[str]) -> list[float]:
    """`solve_seconds` for each method. They take turns, so that a slow spell affects all alike."""
    groups = [problems[i::TURNS] for i in range(min(TURNS, len(problems)))]
    times = [[solve_seconds(group, method) for method in methods] for group in groups]
    return list(np.median(times, axis=0))


def solvers(drops: int) -> Iterator[Row]:
    problems = draw_problems(Scenario(), drops)
    fast, slsqp, gp = solve_seconds_in_turns(problems, ["fast", "slsqp", "gp"])
    many = draw_problems(Scenario(), 25 * drops)
    batched = time_interleaved({"": (partial(solve_batch, many), 1)}, 3)[""] / len(many)
    yield result_row("fast", fast * 1e6, "µs")
    yield result_row("fast in a batch, on all cores", batched * 1e6, "µs")
    yield result_row("SLSQP", slsqp * 1e3, "ms")
    yield result_row("gp", gp * 1e3, "ms")
    yield result_row("SLSQP over fast", slsqp / fast, "×", minimum=50)
    yield result_row("gp over fast", gp / fast, "×", minimum=1000)


def _stepper(env: Any, reset_first: bool = False) -> Callable[[], Any]:
    env.reset(seed=0)
    env.action_space.seed(0)
    action = 0.2 * env.action_space.sample()
    return (lambda: (env.reset(), env.step(action))) if reset_first else partial(env.step, action)


def environments(rounds: int) -> Iterator[Row]:
    """Time steps against Pendulum. A task over time runs whole episodes, so resets count."""
    batched: dict[str, tuple[str, dict[str, Any], int, float]] = {
        # id, options, steps in one timing, and the target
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
    times = time_interleaved(calls, rounds)
    unit = times["pendulum"]
    yield result_row("Pendulum-v1 step", unit * 1e6, "µs")
    yield result_row("reset and step, over Pendulum", times["single"] / unit, "×", maximum=3)
    for name, (*_, maximum) in batched.items():
        what = f"{name} step, one of {BATCH}, over Pendulum"
        yield result_row(what, times[name] / BATCH / unit, "×", maximum=maximum)
    yield from _aids(rounds)


def _aids(rounds: int) -> Iterator[Row]:
    steps_of = {"PowerAllocation": 10, "MobilePowerAllocation": 50, "DeadlineTraffic": 200}
    for name, steps in (steps_of | {"LinkSelection": 1}).items():
        envs = {v: gymnasium.make_vec(f"cfgym/{name}-{v}", BATCH) for v in ("v0", "v1")}
        times = time_interleaved({v: (_stepper(env), steps) for v, env in envs.items()}, rounds)
        yield result_row(f"{name}-v1 step, over -v0", times["v1"] / times["v0"], "×", maximum=3)
    pooled = gymnasium.make("cfgym/PowerAllocation-v1", preset="urban", drop_pool=8)
    for seed in range(100):  # fills the pool
        pooled.reset(seed=seed)
    fresh = gymnasium.make(STATIC, preset="urban")
    calls = {"pooled": (_stepper(pooled, reset_first=True), 100)}
    times = time_interleaved(calls | {"fresh": (_stepper(fresh, reset_first=True), 5)}, rounds)
    ratio = times["pooled"] / times["fresh"]
    yield result_row("urban step from a pool, over a fresh drop's", ratio, "×", maximum=0.05)


def scaling(rounds: int) -> Iterator[Row]:
    sizes: list[dict[str, Any]] = [{}, LARGE]
    small, large = (draw_problems(Scenario(**size), rounds) for size in sizes)
    pairs: dict[str, list[Any]] = {
        "step": [_stepper(gymnasium.make(STATIC, **size), reset_first=True) for size in sizes],
        "batched step": [_stepper(gymnasium.make_vec(STATIC, 64, **size)) for size in sizes],
        "solver sweep": [partial(approximate_powers, p[0].batch, SWEEPS) for p in (small, large)],
    }
    for name, (before, after) in pairs.items():
        times = time_interleaved({"before": (before, 30), "after": (after, 3)}, rounds)
        growth = times["after"] / times["before"]
        yield result_row(f"{name}: time", growth, "×", maximum=ALLOWED_GROWTH)
        growth = peak_bytes(after) / peak_bytes(before)
        yield result_row(f"{name}: memory", growth, "×", maximum=ALLOWED_GROWTH)
    fast, gp = solve_seconds(large, "fast"), solve_seconds(small, "gp")
    yield result_row("fast on 160 × 100", fast * 1e3, "ms")
    yield result_row("the same over gp on 16 × 10", fast / gp, "×", maximum=1)
    yield from _reading(500 if rounds < 5 else 5400)


def packet_errors(drops: int) -> Iterator[Row]:
    problems = draw_problems(Scenario(), drops)
    calls = [partial(packet_error, each, solve(each, "fast").power_w) for each in problems]
    nominal = problems[0].evaluate(solve(problems[0], "fast").power_w).rates
    (common := partial(calls[0], nominal))()
    cost = np.median([seconds(call) for call in calls]) / solve_seconds(problems, "gp")
    yield result_row("all devices of a drop, over a gp solve", cost, "×", maximum=50)
    growth = peak_bytes(calls[0]) / peak_bytes(common)
    yield result_row("memory for rare errors, over that for common ones", growth, "×", maximum=1.1)


def large_network(aps: int) -> Iterator[Row]:
    options: dict[str, Any] = {"precoder": "mrt", "block_duration_s": 1e-3, "required_rate": 0.01}
    (problem,) = draw_problems(Scenario(num_aps=aps, num_devices=aps // 2, **options), 1)
    gp = solve_seconds(draw_problems(Scenario(), 5), "gp")
    fast = seconds(partial(solve, problem, "fast"))
    yield result_row(f"fast on {aps:,} × {aps // 2}, MRT", fast, "s")
    yield result_row("the same over gp on 16 × 10", fast / gp, "×")


def _reading(rows: int) -> Iterator[Row]:
    lines = {
        "long table": ("ap,device,loss_db", lambda i: f"ap{i % 20},ue{i // 20},{70 + i % 37}.5"),
        "matrix": ("ap,a,b,c", lambda i: f"ap{i},{70 + i % 37}.5,{60 + i % 23}.25,{80 + i % 7}.5"),
    }
    with tempfile.TemporaryDirectory() as folder:
        for kind, (header, line) in lines.items():
            calls = {}
            for name, count in (("few", rows), ("many", 10 * rows)):
                path = Path(folder, f"{name}.csv")
                path.write_text("\n".join([header, *map(line, range(count))]))
                calls[name] = partial(read_site, path), 1
            times = time_interleaved(calls, 3)
            what = f"reading a {kind} of {10 * rows:,} rows, over {rows:,}"
            yield result_row(what, times["many"] / times["few"], "×", maximum=12)
