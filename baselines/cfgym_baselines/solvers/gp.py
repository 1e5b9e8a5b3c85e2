"""Algorithm 1 of Peng et al.: successive geometric programs, solved in log variables."""

import cvxpy as cp
import numpy as np

from cfgym import Problem
from cfgym.radio.rate import nats_slopes
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import integer, real
from cfgym.support.progress import report_progress
from cfgym_baselines.failures import report_failures
from cfgym_baselines.solvers.cone import feasible_power
from cfgym_baselines.solvers.convex import Links, NumericalError, attempts, links_of, summing
from cfgym_baselines.solvers.heuristics import equal
from cfgym_baselines.solvers.solution import Solution, require_sum_rate

TANGENT_SINR = (17**0.5 - 3) / 4
"""The paper's bound on the dispersion term holds from this SINR upwards."""

MIN_LOG_SHARE = -60.0
"""Keeps a program bounded when a link is best switched off."""


def solve_gp(problem: Problem, *, tolerance: float = 0.01, max_iterations: int = 200) -> Solution:
    """Iterate until the weighted sum rate rises by less than `tolerance`, relatively."""
    require_sum_rate("gp", problem.scenario)
    tolerance = real("(0, 1)")("tolerance", tolerance)
    max_iterations = integer(1)("max_iterations", max_iterations)
    links, power_w = links_of(problem), equal(problem)
    history: list[float] = []
    try:
        start = _feasibility_stage(problem, links, power_w)
        if start is None:
            return Solution(power_w, "infeasible")
        power_w = start
        history.append(problem.evaluate(power_w).weighted_sum_rate)
        for _ in range(max_iterations):
            power_w = _ascend(problem, links, power_w)
            history.append(problem.evaluate(power_w).weighted_sum_rate)
            report_progress(f"Solving: {history[-1]:.4f} bit/s/Hz at iteration {len(history) - 1}")
            if history[-1] - history[-2] <= tolerance * history[-2]:
                return Solution(power_w, "optimal", tuple(history))
    except NumericalError:
        pass
    report_failures()
    return Solution(power_w, "failed", tuple(history))


def _feasibility_stage(problem: Problem, links: Links, power_w: FloatArray) -> FloatArray | None:
    """The paper's first GP: maximise the factor φ by which all SINRs exceed their targets."""
    if problem.required_sinr[~links.reached].any():
        return None
    # A device with a low requirement starts, if possible, at an SINR where the bounds hold.
    target = np.maximum(problem.required_sinr, TANGENT_SINR * (problem.weights > 0))
    devices = np.flatnonzero(target * links.reached)
    if not len(devices):
        return power_w
    log_factor, log_target = cp.Variable(), np.log(target[devices])
    log_share, constraints = _inner_bounds(links, power_w, devices, log_factor + log_target)
    try:
        next(attempts(cp.Problem(cp.Maximize(log_factor), constraints)))
        power_w = links.power_w(np.exp(log_share.value))
    except NumericalError:
        pass
    if (problem.evaluate(power_w).sinr >= problem.required_sinr).all():
        return power_w
    # That GP is an inner approximation, so φ < 1 proves nothing. The cone program is exact.
    return feasible_power(problem)


def _ascend(problem: Problem, links: Links, power_w: FloatArray) -> FloatArray:
    """One iteration: maximise Π χ_k^ŵ_k, the lower bound that is tight at `power_w`."""
    current = problem.evaluate(power_w)
    exponents, backoff = np.zeros(len(current.sinr)), problem.batch.backoff[0]
    for k in np.flatnonzero(current.rates):
        exponents[k] = problem.weights[k] * nats_slopes(current.sinr[k], backoff[k])[0]
    if not exponents.any():
        return power_w
    devices = np.flatnonzero(exponents + problem.required_sinr)
    log_sinr = cp.Variable(len(devices))
    log_share, constraints = _inner_bounds(links, power_w, devices, log_sinr)
    # A small margin over the requirement absorbs rounding, if the current point allows it.
    floor = np.minimum(problem.required_sinr * (1 + 1e-6), current.sinr)[devices]
    if floor.any():
        constraints.append(log_sinr[floor > 0] >= np.log(floor[floor > 0]))
    objective = exponents[devices] / exponents.sum() @ log_sinr
    for _ in attempts(cp.Problem(cp.Maximize(objective), constraints)):
        proposal = links.power_w(np.exp(log_share.value))
        if problem.evaluate(proposal).feasible:
            break
    # Below TANGENT_SINR the bound fails and a full step can lose. Shorter steps in log power
    # stay feasible, as the GP is convex there.
    for _ in range(12):
        if problem.evaluate(proposal).score >= current.score:
            return proposal
        proposal = np.sqrt(proposal * power_w)
    return power_w


def _inner_bounds(
    links: Links, power_w: FloatArray, devices: np.ndarray, log_sinr: cp.Expression
) -> tuple[cp.Variable, list[cp.Constraint]]:
    """Budgets, and SINR constraints with Theorem 4's monomial in place of each signal θ."""
    log_share = cp.Variable(len(links.device))
    log_power, budgets = links.log_budgets(log_share)
    shares = np.maximum(links.shares(power_w), np.exp(MIN_LOG_SHARE))
    amplitudes = np.sqrt(links.signal * shares)
    by_device = links.by_device[devices]
    theta = by_device @ amplitudes
    exponents = by_device * amplitudes / theta[:, None]
    log_signal = 2 * np.log(theta) + exponents @ (log_share - np.log(shares))

    # Each posynomial is written as terms that sum to at most one, in a single vector constraint:
    # cvxpy compiles that far sooner than a log-sum-exp for each device.
    log_room = cp.Variable(len(devices))
    gain = links.interference[:, devices]
    group, receiver = np.nonzero(gain)
    heard = cp.exp(np.log(gain[group, receiver]) + log_power[group] - log_room[receiver])
    noise = cp.exp(-log_room) + summing(receiver, len(devices)) @ heard
    constraints = [
        log_sinr + log_room <= log_signal,
        log_share >= MIN_LOG_SHARE,
        *budgets,
    ]
    if len(pairs := np.flatnonzero(np.isin(links.receiver, devices))):
        # Where terms differ in sign, their magnitudes give a posynomial that bounds the crosstalk.
        terms, log_crosstalk = abs(links.crosstalk[pairs]).tocoo(), cp.Variable(len(pairs))
        ratios = cp.exp(np.log(terms.data) + log_share[terms.col] / 2 - log_crosstalk[terms.row])
        constraints.append(summing(terms.row, len(pairs)) @ ratios <= 1)
        receiver = np.searchsorted(devices, links.receiver[pairs])
        noise += summing(receiver, len(devices)) @ cp.exp(2 * log_crosstalk - log_room[receiver])
    constraints.insert(1, noise <= 1)
    return log_share, constraints
