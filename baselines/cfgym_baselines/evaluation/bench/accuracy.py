"""How accurate the fast solver is, against other solvers and the exact feasibility test."""

import time
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from cfgym import Problem, Scenario, Site, draw_problems
from cfgym.drops import DropSampler, Stream
from cfgym.radio.halls import HALLS
from cfgym.radio.precoders import PAPER_PRECODERS
from cfgym_baselines.evaluation.bench.meter import result_row, seconds
from cfgym_baselines.evaluation.bench.speed import solve_seconds_in_turns
from cfgym_baselines.evaluation.cases.suites import V1_SCENARIOS
from cfgym_baselines.evaluation.episodes import concatenate_records
from cfgym_baselines.evaluation.jobs import Arrays, Workers, run_jobs
from cfgym_baselines.evaluation.reports.rows import Row
from cfgym_baselines.solving import solve

DENSE = (("mrt", 16), ("fzf", 32), ("lzf", 16), ("lzf", 32))
SHARED: dict[str, Any] = {"num_devices": 30, "num_pilots": 10}
RANDOM_STARTS = 20
CHUNK = 10


def _score(problem: Problem, method: str, **options: Any) -> tuple[float, str]:
    solution = solve(problem, method, **options)
    return problem.evaluate(solution.power_w).score, solution.status


def _best_of_random_starts(problem: Problem, rng: np.random.Generator) -> tuple[float, str]:
    levels = 10 ** rng.uniform(-6, 0, (RANDOM_STARTS, problem.scenario.num_aps, 1))
    starts = [level * solve(problem, "random", seed=rng).power_w for level in levels]
    return max(_score(problem, "fast", warm_start=each) for each in starts)


def _compare(scenario: Scenario, indices: range, rivals: Sequence[str]) -> Arrays:
    """Run `fast`, the cone test and the rivals: other methods, or "starts" for random restarts."""
    from cfgym_baselines.solvers.cone import feasible_power

    rows, problems = [], DropSampler(scenario).problems(indices, 0, Stream.EVALUATION)
    for index, problem in zip(indices, problems, strict=True):
        possible, (fast, status) = feasible_power(problem) is not None, _score(problem, "fast")
        is_wrong = status != ("optimal" if possible else "infeasible")
        row = {"fast": fast, "wrong": is_wrong, "infeasible": not possible}
        for rival in rivals:
            if not possible:
                row[rival], status = 0.0, "infeasible"
            elif rival == "starts":
                row[rival], status = _best_of_random_starts(problem, np.random.default_rng(index))
            else:
                row[rival], status = _score(problem, rival)
            row[f"{rival}_failed"] = status == "failed"
        rows.append({name: np.array([value]) for name, value in row.items()})
    return concatenate_records(rows, len(rows))


def against_rivals(
    scenarios: Mapping[str, Scenario], drops: int, rivals: Sequence[str]
) -> dict[str, Arrays]:
    chunks = [range(drops)[first : first + CHUNK] for first in range(0, drops, CHUNK)]
    jobs = {
        f"{name} {chunk}": partial(_compare, scenario, chunk, rivals)
        for name, scenario in scenarios.items()
        for chunk in chunks
    }
    done = run_jobs(jobs, None, Workers(progress=False), "")
    return {
        name: concatenate_records([done[f"{name} {chunk}"] for chunk in chunks], drops)
        for name in scenarios
    }


def worst_percent(found: Arrays, rivals: Sequence[str]) -> float:
    best = np.max([found[rival] for rival in rivals], axis=0)
    return 100 * min(found["fast"][best > 0] / best[best > 0], default=np.nan)


def verdict_row(found: Mapping[str, Arrays]) -> Row:
    wrong = sum(results["wrong"].sum() for results in found.values())
    return result_row("fast's verdict differs from the cone test", wrong, "drops", maximum=0)


def random_drops(drops: int) -> Iterator[Row]:
    scenarios = {
        f"{precoder.upper()}, rate {rate}": Scenario(**V1_SCENARIOS[precoder], required_rate=rate)
        for precoder, rate in product(PAPER_PRECODERS, (0.5, 2))
    }
    found = against_rivals(scenarios, drops, rivals := ("gp", "slsqp"))
    for name, results in found.items():
        what = f"{name}: fast's worst drop, of the better rival"
        yield result_row(what, worst_percent(results, rivals), "%", minimum=99.99)
    every = concatenate_records(list(found.values()), len(found) * drops)
    both = (every["gp"] > 0) & (every["slsqp"] > 0)
    share = 100 * every["gp"][both].sum() / every["slsqp"][both].sum()
    yield result_row("gp's mean, of SLSQP's", share, "%")
    yield result_row(f"infeasible, of {len(both):,}", every["infeasible"].sum(), "drops")
    yield verdict_row(found)
    yield result_row("gp fails", every["gp_failed"].sum(), "drops", maximum=0)


def halls(drops: int) -> Iterator[Row]:
    scenarios = {name: Scenario.preset(name) for name in HALLS}
    found = against_rivals(scenarios, drops, rivals := ("gp", "starts"))
    for name, results in found.items():
        what = f"{name}: fast's worst drop, of the best of gp and {RANDOM_STARTS} random starts"
        yield result_row(what, worst_percent(results, rivals), "%", minimum=99.9)
    yield verdict_row(found)


def shared_pilots(drops: int, timed_drops: int) -> Iterator[Row]:
    scenarios = {name.upper(): Scenario(**V1_SCENARIOS[name], **SHARED) for name in PAPER_PRECODERS}
    for name, scenario in scenarios.items():
        gp_s, fast_s = solve_seconds_in_turns(draw_problems(scenario, timed_drops), ["gp", "fast"])
        yield result_row(f"{name}: gp's time over fast's", gp_s / fast_s, "×", minimum=100)
    found = against_rivals(scenarios, drops, ["gp"])
    for name, results in found.items():
        fast, gp = results["fast"][results["gp"] > 0], results["gp"][results["gp"] > 0]
        share = 100 * fast.sum() / gp.sum()
        yield result_row(f"{name}: fast's mean, of gp's", share, "%", minimum=99.5)
        yield result_row(f"{name}: its worst drop", worst_percent(results, ["gp"]), "%", minimum=98)
    yield verdict_row(found)


def dense(site: Site, quick: bool) -> Iterator[Row]:
    counts = [10] if quick else range(10, min(site.num_positions or 0, 30) + 1, 5)
    for precoder, antennas in DENSE:
        shares, gains = [], []
        for devices in counts:
            size = {"num_aps": site.num_aps, "antennas_per_ap": antennas, "num_devices": devices}
            scenario = Scenario.pick(size | {"precoder": precoder})
            (problem,) = draw_problems(scenario, 1, site=site, split="all")
            started = time.perf_counter()
            gp, slow = _score(problem, "gp")[0], time.perf_counter() - started
            shares.append(_score(problem, "fast")[0] / gp if gp else np.nan)
            gains.append(slow / seconds(partial(solve, problem, "fast"), 3))
        name, worst, median = (
            f"{precoder.upper()}, N = {antennas}",
            np.min(shares),
            np.median(gains),
        )
        yield result_row(f"{name}: fast's worst case, of gp", 100 * worst, "%", minimum=99.9)
        yield result_row(f"{name}: gp's time over fast's, median", median, "×", minimum=100)
        yield result_row(f"{name}: the same, least", min(gains), "×")
