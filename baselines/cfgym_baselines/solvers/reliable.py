"""The best score at which every device truly meets its error target."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cfgym import Problem
from cfgym.fading.packet_errors import FULL, QUICK, Effort, Simulation
from cfgym.problem import with_batch
from cfgym.radio.rate import rate_from_sinr
from cfgym.scenario import radio_of
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import boolean
from cfgym.support.progress import report_progress
from cfgym_baselines.solvers.fast import solve_fast
from cfgym_baselines.solvers.solution import Solution

ROUNDS = 14
AIMED_ERROR_SHARE = 0.4
"""The search aims at this fraction of each error target, so that the final check passes."""

SMALL_LOSS = 0.03
"""Links are changed only if keeping them fails, or costs more than this share of the score."""

SAFE_FACTOR, SAFE_SINR_SHARE = 0.5, 0.8
"""A device that needs under the first share of its SINR is safe while it keeps the second."""

BINDING, OVERSHOT_FACTOR = 1.01, 0.85
"""A raised target that binds is lowered again if the device needs under this share of its SINR."""

STEP_MARGIN, RETRY_MARGIN = 1.03, 1.08
"""Factors on a new target: the first always, the second after a device has failed the check."""

_CHECK_STREAM = 1  # `packet_error` uses stream 0, and the search those above this


class _Rank(NamedTuple):
    """Orders solutions: higher is better, and earlier fields matter more."""

    is_optimal: bool
    devices_met: int
    score: float


def solve_reliable(
    problem: Problem, *, receiver: str = "mean", seed: int = 0, keep_links: bool = False
) -> Solution:
    """Raise the required SINRs of devices whose errors are too high, and solve again.

    The status is "optimal" only if, on fresh fades, every device's whole 95% interval is within
    its target, or its estimate is below a hundredth of it. It is "infeasible" if even the
    paper's problem is infeasible, and otherwise "failed".

    Args:
        keep_links: Keep the links. Otherwise LZF APs may serve fewer devices, which makes strong
            interference from their beams rarer. With moments, APs may serve more, so that no device
            depends on the fade of a single AP.
    """
    enough = (1 - SMALL_LOSS) * _score(problem, solve_fast(problem))
    candidates = [problem] if boolean("keep_links", keep_links) else _with_other_links(problem)
    best, best_solution = _Rank(False, -1, 0.0), None
    for candidate in candidates:
        found = _search(candidate, receiver, seed)
        devices_met = len(problem.weights) - len(found.short)
        rank = _Rank(found.status == "optimal", devices_met, _score(candidate, found))
        is_better = rank > best
        if is_better:
            serving = None if candidate is problem else candidate.serving
            best, best_solution = rank, replace(found, serving=serving, problem=candidate)
        if best.is_optimal and (best.score >= enough or not is_better):
            break
    assert best_solution is not None
    return best_solution


def _score(problem: Problem, solution: Solution) -> float:
    return problem.evaluate(solution.power_w).score


def _with_other_links(problem: Problem) -> Iterator[Problem]:
    """Yield the problem, and then with all links (moments) or with fewer and fewer (LZF)."""
    yield problem
    batch, radio = problem.batch, radio_of(problem.scenario)
    if radio.needs_antennas:
        priority = batch.gain + batch.gain.max() * batch.serving  # no present link is lost
        serving = batch.valid_links(problem.scenario, batch.gain > 0, priority)
        if (serving != batch.serving).any():
            yield with_batch(problem, batch.with_links(problem.scenario, serving))
    elif radio.precoder.links_cost_antennas:
        load = int(problem.serving.sum(axis=1).max())
        while (load := min(load - 1, int(0.8 * load))) > 0:
            limited = replace(problem.scenario, max_devices_per_ap=load)
            serving = batch.valid_links(limited, batch.serving, priority=batch.gain * batch.serving)
            if (serving.any(axis=1) != batch.serving.any(axis=1)).any():
                return
            yield with_batch(problem, batch.with_links(problem.scenario, serving))


def _search(problem: Problem, receiver: str, seed: int) -> Solution:
    """Adjust each device's target SINR on fixed links, until the true errors are low enough."""
    solution, target = solve_fast(problem), problem.required_sinr.copy()
    safe_above = np.where(target > 0, np.inf, 0)  # a device above this SINR needs no simulation
    for round_index in range(ROUNDS if solution.status == "optimal" else 0):
        report_progress(f"Solving: round {round_index + 1}, on {problem.serving.sum()} links")
        effort, stream = _search_effort(problem), _CHECK_STREAM + 1 + round_index
        simulation = Simulation(problem, solution.power_w, receiver, seed, effort, stream)
        sinr, factors = problem.evaluate(solution.power_w).sinr, np.zeros(len(target))
        for k in np.flatnonzero(sinr < safe_above).tolist():
            factors[k] = _needed_factor(problem, simulation, k)
            if factors[k] < SAFE_FACTOR:
                safe_above[k] = SAFE_SINR_SHARE * sinr[k]

        moves = factors > 1
        if round_index < ROUNDS // 2:  # later, targets only rise, so that the search converges
            is_binding = (target > problem.required_sinr) & (sinr < BINDING * target)
            moves |= is_binding & (factors > 0) & (factors < OVERSHOT_FACTOR)
        moved_target = np.maximum(STEP_MARGIN * sinr * factors, problem.required_sinr)
        next_target = np.where(moves, moved_target, target)
        if not moves.any():
            short = list(_short_devices(problem, solution.power_w, receiver, seed + round_index))
            if not short:
                return solution
            next_target[short], safe_above[short] = RETRY_MARGIN * sinr[short], np.inf

        step = _towards(problem, np.minimum(sinr, next_target), next_target)
        if step is None:
            break
        target, solution = step
    missing = _short_devices(problem, solution.power_w, receiver, seed + ROUNDS)
    status = "failed" if missing and solution.status == "optimal" else solution.status
    return Solution(solution.power_w, status, solution.history, short=missing)


def _search_effort(problem: Problem) -> Effort:
    """Fades over explicit antennas cost several times more, so a search takes fewer of them."""
    return Effort(2, 640, least_runs=1) if radio_of(problem.scenario).needs_antennas else QUICK


def _towards(
    problem: Problem, reached: FloatArray, wanted: FloatArray
) -> tuple[FloatArray, Solution] | None:
    """Solve for SINRs that move from `reached` towards `wanted`, as far as is feasible."""
    batch = problem.batch
    for share in (1, 0.6, 0.3):
        demanded = reached + share * (wanted - reached)
        rates = rate_from_sinr(demanded[None], batch.backoff, batch.payload_share)
        harder = batch.with_demands(required_rate=np.maximum(rates, batch.required_rate))
        if (found := solve_fast(with_batch(problem, harder))).status == "optimal":
            return demanded, found
    return None


def _needed_factor(problem: Problem, simulation: Simulation, device: int) -> float:
    """The factor by which a device's SINR should rise; at most one if it need not."""
    aimed_error = AIMED_ERROR_SHARE * simulation.targets[device]
    needed = problem.required_rate[device]
    reached = simulation.curve(device, aimed_error / 10, safe_rate=needed).rate_at(aimed_error)
    factor = float(np.expm1(needed * np.log(2)) / max(np.expm1(reached * np.log(2)), 1e-9))
    return min(factor, 2.0)


def _short_devices(
    problem: Problem, power_w: FloatArray, receiver: str, seed: int
) -> tuple[int, ...]:
    """The devices that miss their target. A quick simulation picks those that need a full one."""
    quick, full = (
        Simulation(problem, power_w, receiver, seed, effort, _CHECK_STREAM)
        for effort in (_search_effort(problem), FULL)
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
