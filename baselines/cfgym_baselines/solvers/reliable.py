"""The best weighted sum rate at which every device truly meets its error target."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cfgym import Problem
from cfgym.arrays import FloatArray
from cfgym.config.checks import flag
from cfgym.fading.packet_errors import FULL, QUICK, Simulation
from cfgym.problem import with_batch
from cfgym.progress import note_progress
from cfgym.radio.precoders import find_precoder
from cfgym.radio.rate import rate_from_sinr
from cfgym_baselines.solvers.fast import solve_fast
from cfgym_baselines.solvers.solution import Solution

ROUNDS = 14
AIM = 0.4
"""The share of its target that a device's error is aimed at, so that the check will pass."""

SMALL_LOSS = 0.03
"""Links are given up only if keeping them fails, or costs more than this share of the score."""

_CHECK = 1  # the stream of fades for checks; searches take the next ones, `packet_error` zero


def solve_reliable(
    problem: Problem, *, receiver: str = "mean", seed: int = 0, keep_links: bool = False
) -> Solution:
    """Raise the required SINRs of devices whose errors are too high, and solve again.

    The status is "optimal" only if, on fresh fades, every device's whole 95% interval is within
    its target, or its estimate is below a hundredth of it. It is "infeasible" if `fast` finds
    even the paper's problem so, and else "failed".

    Args:
        keep_links: Do not let LZF APs serve fewer devices, which thins the tails of their beams.
    """
    best, enough = None, (1 - SMALL_LOSS) * _score(problem, solve_fast(problem))
    for candidate in [problem] if flag("keep_links", keep_links) else _with_fewer_links(problem):
        found = _search(candidate, receiver, seed)
        rank = found.status == "optimal", -len(found.short), _score(candidate, found)
        serving = None if candidate is problem else candidate.serving
        found = replace(found, serving=serving, problem=candidate)
        if best is None or rank > best[0]:
            best = rank, found
        elif best[0][0]:
            break
        if best[0][0] and best[0][2] >= enough:
            break
    assert best is not None
    return best[1]


def _score(problem: Problem, solution: Solution) -> float:
    return problem.evaluate(solution.power_w).score


def _with_fewer_links(problem: Problem) -> Iterator[Problem]:
    """The problem, and then under a falling limit on each AP's devices. No link is added."""
    yield problem
    if find_precoder(problem.scenario.precoder).links_cost_antennas:
        batch, load = problem.batch, int(problem.serving.sum(axis=1).max())
        while (load := min(load - 1, int(0.8 * load))) > 0:
            limited = replace(problem.scenario, max_devices_per_ap=load)
            serving = batch.valid_links(limited, batch.serving, priority=batch.gain * batch.serving)
            if (serving.any(axis=1) != batch.serving.any(axis=1)).any():
                return
            yield with_batch(problem, batch.with_links(problem.scenario, serving))


def _search(problem: Problem, receiver: str, seed: int) -> Solution:
    needed, solution = problem.required_sinr, solve_fast(problem)
    asked = needed.copy()
    safe = np.where(needed > 0, np.inf, 0)  # from this SINR up, a device was far from its target
    for turn in range(ROUNDS if solution.status == "optimal" else 0):
        note_progress(f"Solving: round {turn + 1}, on {problem.serving.sum()} links")
        simulation = Simulation(problem, solution.power_w, receiver, seed, QUICK, _CHECK + 1 + turn)
        sinr, factors = problem.evaluate(solution.power_w).sinr, np.zeros(len(asked))
        for k in np.flatnonzero(sinr < safe).tolist():
            factors[k] = _lacking(problem, simulation, k)
            if factors[k] < 0.5:
                safe[k] = 0.8 * sinr[k]
        # A device that was raised too far comes down again, but only at first, so as to settle.
        overshot = (asked > needed) & (sinr < 1.01 * asked) & (factors > 0) & (factors < 0.85)
        moved = (factors > 1) | (overshot & (turn < ROUNDS // 2))
        wanted = np.where(moved, np.maximum(1.03 * sinr * factors, needed), asked)
        if not moved.any():
            if not (short := list(_short(problem, solution.power_w, receiver, seed + turn))):
                return solution
            wanted[short], safe[short] = 1.08 * sinr[short], np.inf
        if (step := _towards(problem, np.minimum(sinr, wanted), wanted)) is None:
            break
        asked, solution = step
    missing = _short(problem, solution.power_w, receiver, seed + ROUNDS)
    status = "failed" if missing and solution.status == "optimal" else solution.status
    return Solution(solution.power_w, status, solution.history, short=missing)


def _towards(
    problem: Problem, reached: FloatArray, wanted: FloatArray
) -> tuple[FloatArray, Solution] | None:
    """The optimum for SINRs as far from those `reached` to those `wanted` as is feasible."""
    batch = problem.batch
    for share in (1, 0.6, 0.3):
        asked = reached + share * (wanted - reached)
        rates = rate_from_sinr(asked[None], batch.backoff, batch.payload_share)
        harder = batch.asking(required_rate=np.maximum(rates, batch.required_rate))
        if (found := solve_fast(with_batch(problem, harder))).status == "optimal":
            return asked, found
    return None


def _lacking(problem: Problem, simulation: Simulation, device: int) -> float:
    """The factor by which a device's SINR should rise; at most one if it need not."""
    aim, needed = AIM * simulation.targets[device], problem.required_rate[device]
    reached = simulation.curve(device, aim / 10).rate_at(aim)
    factor = float(np.expm1(needed * np.log(2)) / max(np.expm1(reached * np.log(2)), 1e-9))
    return min(factor, 2.0)


def _short(problem: Problem, power_w: FloatArray, receiver: str, seed: int) -> tuple[int, ...]:
    """Only devices that a quick look finds near their target get a full one."""
    quick, full = (
        Simulation(problem, power_w, receiver, seed, each, _CHECK) for each in (QUICK, FULL)
    )
    short = []
    for k, (rate, target) in enumerate(zip(problem.required_rate, quick.targets, strict=True)):
        error = quick.curve(k, target / 10, rate).errors(rate).mean()
        is_close = target / 100 < error < 10 * target
        if is_close:
            *_, error, _ = full.curve(k, target / 10, rate).estimate(rate)
        if error > target:
            short.append(k)
    return tuple(short)
