"""The solver in halls and with shared pilots, the cost of packet errors, and large networks."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from cfgym import Problem, Scenario, draw_problems, packet_error
from cfgym.drops import Drops, Stream
from cfgym.radio.halls import HALLS
from cfgym.scenario import PRECODERS
from cfgym_baselines.bench.meter import figure, peak_bytes, seconds
from cfgym_baselines.bench.speed import solve_seconds
from cfgym_baselines.comparison.suites import V1_SCENARIOS
from cfgym_baselines.comparison.summary import Row
from cfgym_baselines.episodes import join
from cfgym_baselines.jobs import Arrays, Workers, run_jobs
from cfgym_baselines.methods import solve

SHARED: dict[str, Any] = {"num_devices": 30, "num_pilots": 10}
RANDOM_STARTS = 20
CHUNK = 10


def _score(problem: Problem, method: str, **options: Any) -> float:
    return problem.evaluate(solve(problem, method, **options).power_w).score


def _against_rivals(scenario: Scenario, indices: range, starts: int) -> Arrays:
    """`fast` beside `gp`, its own best from random starts, and the cone test."""
    from cfgym_baselines.cone import feasible_power

    rows = []
    for i, problem in enumerate(Drops(scenario).problems(indices, 0, Stream.EVALUATION)):
        possible, rng = feasible_power(problem) is not None, np.random.default_rng(indices[i])
        levels = 10 ** rng.uniform(-6, 0, (starts, scenario.num_aps, 1))
        powers = [level * solve(problem, "random", seed=rng).power_w for level in levels]
        row = {
            "fast": _score(problem, "fast"),
            "gp": _score(problem, "gp") if possible else 0.0,
            "starts": max((_score(problem, "fast", warm_start=each) for each in powers), default=0),
            "wrong": solve(problem, "fast").status != ("optimal" if possible else "infeasible"),
        }
        rows.append({name: np.array([value]) for name, value in row.items()})
    return join(rows, len(rows))


def _measure(scenarios: dict[str, Scenario], drops: int, starts: int) -> dict[str, Arrays]:
    parts = [range(drops)[first : first + CHUNK] for first in range(0, drops, CHUNK)]
    jobs = {
        f"{name} {part}": partial(_against_rivals, scenario, part, starts)
        for name, scenario in scenarios.items()
        for part in parts
    }
    done = run_jobs(jobs, None, Workers(progress=False), "")
    return {name: join([done[f"{name} {part}"] for part in parts], drops) for name in scenarios}


def _verdicts(found: dict[str, Arrays]) -> Row:
    wrong = sum(own["wrong"].sum() for own in found.values())
    return figure("fast's verdict differs from the cone test", wrong, "drops", most=0)


def halls(drops: int) -> Iterator[Row]:
    found = _measure({name: Scenario.preset(name) for name in HALLS}, drops, RANDOM_STARTS)
    for name, own in found.items():
        best = np.maximum(own["gp"], own["starts"])
        worst = min(own["fast"][best > 0] / best[best > 0], default=np.nan)
        what = f"{name}: fast's worst drop, of the best of gp and {RANDOM_STARTS} random starts"
        yield figure(what, 100 * worst, "%", least=99.9)
    yield _verdicts(found)


def shared_pilots(drops: int, timed_drops: int) -> Iterator[Row]:
    scenarios = {name.upper(): Scenario(**V1_SCENARIOS[name], **SHARED) for name in PRECODERS}
    for name, scenario in scenarios.items():
        problems = draw_problems(scenario, timed_drops)
        ratio = solve_seconds(problems, "gp") / solve_seconds(problems, "fast")
        yield figure(f"{name}: gp's time over fast's", ratio, "×", least=100)
    found = _measure(scenarios, drops, starts=0)
    for name, own in found.items():
        fast, gp = own["fast"][own["gp"] > 0], own["gp"][own["gp"] > 0]
        yield figure(f"{name}: fast's mean, of gp's", 100 * fast.sum() / gp.sum(), "%", least=99.5)
        yield figure(f"{name}: its worst drop", 100 * min(fast / gp), "%", least=98)
    yield _verdicts(found)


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
