"""Central precoding: the cost of its moments, and `fast` beside SLSQP for every objective."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cfgym import Problem, Scenario, draw_problems
from cfgym.objectives import OBJECTIVES
from cfgym.radio.antennas.central import CentralUnit
from cfgym.radio.antennas.estimation import channels_of
from cfgym.radio.antennas.vectors import PHASORS, polar_normals
from cfgym.scenario import radio_of
from cfgym.support.arrays import FloatArray
from cfgym_baselines.evaluation.bench.meter import peak_bytes, result_row, time_interleaved
from cfgym_baselines.evaluation.bench.speed import solve_seconds_in_turns
from cfgym_baselines.evaluation.reports.rows import Row
from cfgym_baselines.solving import solve

RANDOM_STARTS = {"fast": 10, "slsqp": 1}
LEAST_POWER_RATE = 2.0
"""`book` requires no rate, so for `min_power` it gets this one."""

_SMALL: dict[str, Any] = {"num_aps": 6, "num_devices": 4, "num_pilots": 4}


def costs(quick: bool) -> Iterator[Row]:
    size, drops = (_SMALL, 1) if quick else ({}, 200)
    book = draw_problems(Scenario.preset("book", **size), drops)
    rng = np.random.Generator(np.random.SFC64(0))
    compiled, in_numpy = partial(_compiled_moments, book[0]), partial(numpy_moments, book[0], rng)
    times = time_interleaved({"compiled": (compiled, 1), "NumPy": (in_numpy, 1)}, 1 if quick else 7)
    yield result_row("a book drop's moments", times["compiled"], "s")
    ratio = times["NumPy"] / times["compiled"]
    yield result_row("vectorised NumPy's time over that", ratio, "×", minimum=2)
    yield result_row("their memory", peak_bytes(compiled) / 1e6, "MB")
    hall = draw_problems(Scenario.preset("inf_dh", precoder="central_mmse", **size), drops)
    for name, problems in (("book", book), ("inf_dh", hall)):
        for objective in OBJECTIVES:
            yield from _against_slsqp(
                f"{objective}, {name}", [_for(objective, each) for each in problems]
            )


def _compiled_moments(problem: Problem) -> Any:
    batch = problem.batch
    return CentralUnit(radio_of(problem.scenario), batch.channel, batch.serving).moments()


def numpy_moments(
    problem: Problem, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """P-MMSE's a, b and s by the same method, with all fades in each of NumPy's calls."""
    radio, serving = radio_of(problem.scenario), problem.serving
    channels, fades = channels_of(radio, problem.batch.channel), radio.fading_samples
    (aps, pilots, antennas, _), devices = channels.whitener.shape, serving.shape[1]
    magnitudes, phases = polar_normals(rng, (aps, pilots, antennas, fades))
    received = magnitudes * (PHASORS / np.sqrt(2))[phases]
    estimates = (channels.estimator @ received[:, channels.pilots]).transpose(0, 2, 3, 1).copy()
    own, power, shares = np.zeros(devices), np.zeros((devices, devices)), np.zeros(serving.shape)
    for t in range(devices):
        used = np.flatnonzero(serving[:, t])
        weights, errors = (
            radio.pilot_power_w * serving[used].any(axis=0),
            channels.error_covariance[used],
        )
        blocks = np.linalg.inv(np.tensordot(weights, errors, (0, 1)) + np.eye(antennas))
        of_aps = estimates[used]
        divided = blocks @ of_aps.reshape(len(used), antennas, -1)
        divided = divided.reshape(-1, fades, devices).swapaxes(0, 1)
        gram = of_aps.reshape(-1, fades, devices).conj().transpose(1, 2, 0) @ divided
        identity = np.eye(devices)
        combination = np.linalg.solve(identity + weights[:, None] * gram, identity[:, t : t + 1])
        beam = (divided @ combination).reshape(fades, len(used), antennas).swapaxes(0, 1)
        heard, outer = (gram @ combination)[:, :, 0], beam.conj().mT @ beam / fades
        own[t], shares[used, t] = heard[:, t].real.mean(), np.trace(outer, axis1=1, axis2=2).real
        power[:, t] = (np.abs(heard) ** 2).mean(axis=0) + np.einsum(
            "mkab,mab->k", errors, outer
        ).real
    total = shares.sum(axis=0)
    return own / np.sqrt(total), (power - np.diag(own**2)) / total, shares / total


def _for(objective: str, problem: Problem) -> Problem:
    scenario = replace(problem.scenario, objective=objective)
    if objective == "min_power" and not problem.required_rate.any():
        scenario = replace(scenario, required_rate=LEAST_POWER_RATE)
    return Problem.from_streams(*problem.streams, problem.weights, scenario)


def _against_slsqp(name: str, problems: list[Problem]) -> Iterator[Row]:
    slsqp_s, fast_s = solve_seconds_in_turns(problems, ["slsqp", "fast"])
    yield result_row(f"{name}: fast", fast_s * 1e6, "µs")
    yield result_row(f"{name}: SLSQP over fast", slsqp_s / fast_s, "×", minimum=20)
    rng, shares, failures = np.random.default_rng(0), [], 0
    for problem in problems:
        found, equal_w = solve(problem, "fast"), solve(problem, "equal").power_w
        rivals = [solve(problem, "slsqp")]
        for method, count in RANDOM_STARTS.items():
            factors = 10 ** rng.uniform(-4, 0, (count, len(problem.weights)))
            rivals += [solve(problem, method, warm_start=equal_w * each) for each in factors]
        ours, *others = (problem.evaluate(each.power_w).score for each in (found, *rivals))
        shares.append(ours / max(others) if max(others) else 1.0)
        failures += found.status == "failed"
    what = f"{name}: fast's worst drop, of the best of SLSQP and random starts"
    yield result_row(what, 100 * min(shares), "%", minimum=99.9)
    yield result_row(f"{name}: fast fails", failures, "drops", maximum=0)
