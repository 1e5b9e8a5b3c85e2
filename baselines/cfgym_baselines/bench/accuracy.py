"""How good the fast solver's answers are."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from cfgym import Problem, Scenario, Site, draw_problems
from cfgym.drops import Drops, Stream
from cfgym.scenario import PRECODERS
from cfgym_baselines.bench.meter import figure, seconds
from cfgym_baselines.comparison.suites import V1_SCENARIOS
from cfgym_baselines.comparison.summary import Row
from cfgym_baselines.episodes import join
from cfgym_baselines.jobs import Arrays, Workers, run_jobs
from cfgym_baselines.methods import solve

DENSE = (("mrt", 16), ("fzf", 32), ("lzf", 16), ("lzf", 32))
CHUNK = 50


def _score(problem: Problem, method: str) -> tuple[float, str]:
    solution = solve(problem, method)
    return problem.evaluate(solution.power_w).score, solution.status


def _compare(scenario: Scenario, indices: range) -> Arrays:
    from cfgym_baselines.cone import feasible_power

    rows = []
    for problem in Drops(scenario).problems(indices, 0, Stream.EVALUATION):
        possible, (fast, status) = feasible_power(problem) is not None, _score(problem, "fast")
        rivals = [_score(problem, method) if possible else (0, "") for method in ("gp", "slsqp")]
        wrong = status != ("optimal" if possible else "infeasible")
        rows.append(
            (fast, rivals[0][0], rivals[1][0], wrong, rivals[0][1] == "failed", not possible)
        )
    names = ("fast", "gp", "slsqp", "wrong", "gp_failed", "infeasible")
    return dict(zip(names, np.array(rows).T, strict=True))


def random_drops(drops: int) -> Iterator[Row]:
    starts, cases = range(0, drops, CHUNK), list(product(PRECODERS, (0.5, 2)))
    jobs = {
        f"{precoder} {rate} {i}": partial(
            _compare,
            Scenario(**V1_SCENARIOS[precoder], required_rate=rate),
            range(drops)[i : i + CHUNK],
        )
        for precoder, rate in cases
        for i in starts
    }
    done = run_jobs(jobs, None, Workers(progress=False), "")
    for precoder, rate in cases:
        own = join([done[f"{precoder} {rate} {i}"] for i in starts], drops)
        best = np.maximum(own["gp"], own["slsqp"])
        worst = min(own["fast"][best > 0] / best[best > 0], default=np.nan)
        what = f"{precoder.upper()}, rate {rate}: fast's worst drop, of the better rival"
        yield figure(what, 100 * worst, "%", least=99.99)
    every = join(list(done.values()), len(cases) * drops)
    both = (every["gp"] > 0) & (every["slsqp"] > 0)
    yield figure(
        "gp's mean, of SLSQP's", 100 * every["gp"][both].sum() / every["slsqp"][both].sum(), "%"
    )
    yield figure(f"infeasible, of {len(both):,}", every["infeasible"].sum(), "drops")
    yield figure("fast's verdict differs from the cone test", every["wrong"].sum(), "drops", most=0)
    yield figure("gp fails", every["gp_failed"].sum(), "drops", most=0)


def dense(site: Site, quick: bool) -> Iterator[Row]:
    counts = [
        k for k in ((10,) if quick else (10, 15, 20, 25, 30)) if k <= (site.num_positions or 0)
    ]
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
        name = f"{precoder.upper()}, N = {antennas}"
        yield figure(f"{name}: fast's worst case, of gp", 100 * np.min(shares), "%", least=99.9)
        yield figure(f"{name}: gp's time over fast's, median", np.median(gains), "×", least=100)
        yield figure(f"{name}: the same, least", min(gains), "×")
