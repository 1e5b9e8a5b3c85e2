"""SciPy's SLSQP over all link amplitudes with exact gradients, as an independent check."""

import math

import numpy as np
import scipy  # its optimisers load at their first use

from cfgym import InputError, Problem
from cfgym.arrays import FloatArray
from cfgym.radio.rate import nats, nats_slopes
from cfgym_baselines.rules.heuristics import equal
from cfgym_baselines.solvers.convex import Links, summing
from cfgym_baselines.solvers.solution import Solution

MAX_BYTES = 2.5e9


def solve_slsqp(problem: Problem) -> Solution:
    """Start from equal powers. It cannot prove infeasibility, so it reports "failed" there."""
    links = Links(problem)
    if not len(links.ap):
        return Solution(equal(problem), "failed" if problem.required_sinr.any() else "optimal")
    _check_size(links)
    by_ap = links.by_ap.toarray()
    root_gain = links.by_device.toarray() * np.sqrt(links.signal)
    leak = links.interference[links.group].T
    constrained, root_target = problem.required_sinr > 0, np.sqrt(problem.required_sinr)
    weights, backoff = problem.weights / (problem.weights.max() or 1), problem.batch.backoff[0]
    scale = 1 / np.sqrt(links.typical_noise)

    crosstalk = links.crosstalk.toarray()
    by_receiver = summing(links.receiver, len(weights)).toarray()

    def noise_at(amplitude: FloatArray) -> FloatArray:
        noise = 1 + leak @ amplitude**2
        return noise + by_receiver @ (crosstalk @ amplitude) ** 2 if len(crosstalk) else noise

    def half_noise_jacobian(amplitude: FloatArray) -> FloatArray:
        of_totals = leak * amplitude
        return (
            of_totals + by_receiver * (crosstalk @ amplitude) @ crosstalk
            if len(crosstalk)
            else of_totals
        )

    def loss(amplitude: FloatArray) -> tuple[float, FloatArray]:
        signal, noise = root_gain @ amplitude + 1e-100, noise_at(amplitude)
        pairs = list(zip(signal**2 / noise, backoff, strict=True))
        rates = np.array([nats(*pair) for pair in pairs])
        slope = weights * (rates > 0) * [nats_slopes(*pair)[0] for pair in pairs]
        gradient = 2 * (slope / signal @ root_gain - slope / noise @ half_noise_jacobian(amplitude))
        return -weights @ rates / math.log(2), -gradient / math.log(2)

    def slack(amplitude: FloatArray) -> FloatArray:
        excess = root_gain @ amplitude - root_target * np.sqrt(noise_at(amplitude))
        return np.concatenate([(scale * excess)[constrained], 1 - by_ap @ amplitude**2])

    def slack_jacobian(amplitude: FloatArray) -> FloatArray:
        factor = root_target / np.sqrt(noise_at(amplitude))
        pull = factor[:, None] * half_noise_jacobian(amplitude)
        return np.vstack(
            [(scale[:, None] * (root_gain - pull))[constrained], -2 * by_ap * amplitude]
        )

    found = scipy.optimize.minimize(
        loss,
        np.sqrt(links.shares(equal(problem))),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(links.ap),
        constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
        options={"maxiter": 500},
    )
    power_w = links.power_w(found.x**2)
    result = problem.evaluate(power_w)
    return Solution(power_w, "optimal" if found.success and result.feasible else "failed")


def _check_size(links: Links) -> None:
    """SciPy's workspace is about eight dense matrices of links × links."""
    count, constraints = len(links.ap), links.by_ap.shape[0] + links.by_device.shape[0]
    needed = 8 * count * (8.5 * count + 8 * constraints + len(links.receiver))
    if needed > MAX_BYTES:
        raise InputError(
            f"slsqp would need {needed / 1e9:.1f} GB for the {count:,} links of this drop, over "
            f"its limit of {MAX_BYTES / 1e9:g} GB. Use fast, or fewer links: set "
            "max_devices_per_ap, or lower selection_threshold."
        )
