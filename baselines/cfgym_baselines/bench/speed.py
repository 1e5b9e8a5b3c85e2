"""How fast the solvers and environments are, and how that grows with the network."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from cfgym import Problem, Scenario, draw_problems
from cfgym_baselines.bench.meter import Call, figure, in_turns, peak_bytes, seconds
from cfgym_baselines.comparison.summary import Row
from cfgym_baselines.fast.model import cold_start, reduce
from cfgym_baselines.fast.sweep import sweep
from cfgym_baselines.methods import solve, solve_batch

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
    batched = {STATIC: 20, "cfgym/MobilePowerAllocation-v0": 50, "cfgym/DeadlineTraffic-v0": 200}
    calls = {name: (_stepper(gymnasium.make_vec(name, BATCH)), n) for name, n in batched.items()}
    calls["single"] = _stepper(gymnasium.make(STATIC), reset_first=True), 500
    calls["pendulum"] = _stepper(gymnasium.make("Pendulum-v1")), 1000
    times = in_turns(calls, rounds)
    unit = times["pendulum"]
    yield figure("Pendulum-v1 step", unit * 1e6, "µs")
    yield figure("reset and step, over Pendulum", times["single"] / unit, "×", most=4)
    for name, task, most in zip(batched, ("static", "mobile", "traffic"), (0.5, 1, 1), strict=True):
        what = f"{task} step, one of {BATCH}, over Pendulum"
        yield figure(what, times[name] / BATCH / unit, "×", most=most)


def _sweeper(problem: Problem) -> Call:
    batch = problem.batch
    arrays = batch.signal, batch.interference, batch.weights, batch.backoff, batch.required_sinr
    signal, interference, weights, backoff, required_sinr = (array[0] for array in arrays)

    def run() -> None:
        net = reduce(signal, interference, weights, backoff, required_sinr, batch.budget_w[0])[0]
        sweep(net, cold_start(net, 1.0), SWEEPS, False)

    return run


def scaling(rounds: int) -> Iterator[Row]:
    small, large = (draw_problems(Scenario(**size), rounds) for size in ({}, LARGE))
    pairs = {
        "step": [
            _stepper(gymnasium.make(STATIC, **size), reset_first=True) for size in ({}, LARGE)
        ],
        "batched step": [_stepper(gymnasium.make_vec(STATIC, 64, **size)) for size in ({}, LARGE)],
        "solver sweep": [_sweeper(small[0]), _sweeper(large[0])],
    }
    for name, (before, after) in pairs.items():
        times = in_turns({"before": (before, 30), "after": (after, 3)}, rounds)
        yield figure(f"{name}: time", times["after"] / times["before"], "×", most=ALLOWED_GROWTH)
        growth = peak_bytes(after) / peak_bytes(before)
        yield figure(f"{name}: memory", growth, "×", most=ALLOWED_GROWTH)
    fast, gp = solve_seconds(large, "fast"), solve_seconds(small, "gp")
    yield figure("fast on 160 × 100", fast * 1e3, "ms")
    yield figure("the same over gp on 16 × 10", fast / gp, "×", most=1)
