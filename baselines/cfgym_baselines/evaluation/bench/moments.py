"""Simulated precoders: the cost of their moments, solves and packet errors, and their accuracy."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cfgym import Problem, Scenario, draw_problems, packet_error
from cfgym.problem import transmitters_of, with_scenario
from cfgym.radio.antennas.moments import moments_of
from cfgym.radio.antennas.vectors import PHASORS, polar_normals
from cfgym.scenario import FADING_SAMPLES
from cfgym.support.arrays import ComplexArray, FloatArray
from cfgym_baselines.evaluation.bench.meter import peak_bytes, result_row, time_interleaved
from cfgym_baselines.evaluation.reports.rows import Row
from cfgym_baselines.solving import solve

PUBLISHED = {
    "mrt": {"equal": 12.68, "square_root": 28.54, "fast": 37.63},
    "rzf": {"equal": 32.16, "square_root": 41.35, "fast": 48.48},
}
"""Mean sum rates from the code of Zaher et al., whose WMMSE stands beside `fast`.

They are from github.com/nguyendung149/cell-free, over 1,000 drops.
"""

FRESH_FADES = 2000


def costs(quick: bool) -> Iterator[Row]:
    problems = draw_problems(Scenario.preset("urban"), 1 if quick else 20)
    compiled = partial(_compiled_moments, problems[0])
    in_numpy = partial(numpy_moments, problems[0], np.random.Generator(np.random.SFC64(0)))
    calls = {"compiled": (compiled, 1), "NumPy": (in_numpy, 1)}
    times = time_interleaved(calls, 1 if quick else 30)
    yield result_row("an urban drop's moments", 1e3 * times["compiled"], "ms")
    ratio = times["NumPy"] / times["compiled"]
    yield result_row("vectorised NumPy's time over that", ratio, "×", minimum=5)
    yield from _against_slsqp(problems)
    yield from _packet_errors({"num_aps": 2, "num_devices": 2} if quick else {}, 1 if quick else 3)
    yield _many_shared_links(8 if quick else 64, 12 if quick else 100)
    devices = 40 if quick else 200
    scenarios = (Scenario.preset("urban", num_devices=count) for count in (20, devices))
    small, large = (peak_bytes(partial(draw_problems, each, 1)) for each in scenarios)
    what = f"memory with {devices} devices, over 20"
    yield result_row(what, large / small, "×", maximum=(devices / 20) ** 2)


def _compiled_moments(problem: Problem) -> Any:
    return moments_of(transmitters_of(problem))


def numpy_moments(problem: Problem, rng: np.random.Generator) -> tuple[ComplexArray, FloatArray]:
    """RZF's moments by the same method, with all fades and APs in each of NumPy's calls."""
    scenario = problem.scenario
    channels = transmitters_of(problem).channels
    aps, pilots, antennas, _ = channels.whitener.shape
    magnitudes, phases = polar_normals(rng, (aps, pilots, antennas, FADING_SAMPLES))
    received = magnitudes * (PHASORS / np.sqrt(2))[phases]
    estimates = (channels.estimator @ received[:, channels.pilots]).transpose(0, 3, 2, 1).copy()
    conjugate = estimates.conj().mT
    gram = np.multiply(scenario.pilot_power_w, estimates) @ conjugate
    beams = np.linalg.solve(gram + np.eye(antennas), estimates)
    beams /= np.linalg.norm(beams, axis=2, keepdims=True)
    heard, by_stream = conjugate @ beams, beams.transpose(0, 3, 2, 1)
    mean, outer = heard.mean(axis=1), by_stream.conj() @ by_stream.mT / FADING_SAMPLES
    flat = aps, scenario.num_devices, -1
    of_errors = (channels.error_covariance.reshape(flat) @ outer.reshape(flat).mT).real
    return mean, (heard.real**2 + heard.imag**2).mean(axis=1) - np.abs(mean) ** 2 + of_errors


def _against_slsqp(problems: list[Problem]) -> Iterator[Row]:
    solve(problems[0], "fast")
    times, scores = np.empty((2, len(problems), 2))
    for i, problem in enumerate(problems):
        for j, method in enumerate(("fast", "slsqp")):
            started = time.perf_counter()
            power_w = solve(problem, method).power_w
            times[i, j] = time.perf_counter() - started
            scores[i, j] = problem.evaluate(power_w).score
    fast, slsqp = np.median(times, axis=0)
    yield result_row("fast in urban", 1e3 * fast, "ms")
    yield result_row("slsqp's time over that", slsqp / fast, "×", minimum=100)
    share = 100 * scores[:, 0].sum() / scores[:, 1].sum()
    yield result_row("fast's score, of slsqp's", share, "%", minimum=99.999)


def _packet_errors(size: dict[str, Any], rounds: int) -> Iterator[Row]:
    calls = {}
    for precoder in ("lzf", "mmse"):
        (problem,) = draw_problems(Scenario(precoder=precoder, **size), 1)
        calls[precoder] = partial(packet_error, problem, solve(problem, "fast").power_w), 1
    times = time_interleaved(calls, rounds)
    ratio = times["mmse"] / times["lzf"]
    yield result_row("packet_error with mmse, over LZF", ratio, "×", maximum=10)


def _many_shared_links(aps: int, devices: int) -> Row:
    size = {"num_aps": aps, "num_devices": devices, "num_pilots": 5}
    (problem,) = draw_problems(Scenario.preset("inf_dh", required_rate=0, **size), 1)
    times = time_interleaved({"": (partial(solve, problem, "fast"), 1)}, 3)
    return result_row(f"fast with LZF, {aps} × {devices} on 5 pilots in inf_dh", times[""], "s")


def urban(drops: int) -> Iterator[Row]:
    for precoder, published in PUBLISHED.items():
        scores, optimism = {name: list[float]() for name in published}, []
        scenario = Scenario.preset("urban", precoder=precoder)
        for i, problem in enumerate(draw_problems(scenario, drops)):
            powers_w = {name: solve(problem, name).power_w for name in published}
            for name, power_w in powers_w.items():
                scores[name].append(problem.evaluate(power_w).score)
            if i % 5 == 0:
                fresh = with_fresh_fades(problem).evaluate(powers_w["fast"]).score
                optimism.append(100 * (scores["fast"][-1] / fresh - 1))
        name = precoder.upper()
        for method in ("equal", "square_root"):
            yield result_row(f"{name}: {method}", float(np.mean(scores[method])), "bit/s/Hz")
            gap = 100 * abs(np.mean(scores[method]) / published[method] - 1)
            yield result_row(f"{name}: off the published mean", gap, "% off", maximum=4)
        mean = float(np.mean(scores["fast"]))
        yield result_row(f"{name}: fast", mean, "bit/s/Hz", minimum=published["fast"])
        gap = float(np.mean(optimism))
        yield result_row(f"{name}: fast, above its score on fresh fades", gap, "% off", None, 0.5)


def with_fresh_fades(problem: Problem) -> Problem:
    """The same drop with moments from other fades, and more of them."""
    scenario = replace(problem.scenario, fading_samples=FRESH_FADES)
    return with_scenario(problem, scenario, serving=problem.serving, pilots=problem.pilots)
