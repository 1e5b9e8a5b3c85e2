"""In amplitudes √p the feasible set is a second-order cone: the exact test, and projection."""

import cvxpy as cp
import numpy as np

from cfgym import Problem
from cfgym.arrays import FloatArray
from cfgym_baselines.solvers.convex import Links, attempts, padding


def feasible_power(problem: Problem) -> FloatArray | None:
    """An allocation that meets every requirement, or None if there is none."""
    links = Links(problem)
    if not problem.required_sinr.any():
        return np.zeros(problem.serving.shape)
    if problem.required_sinr[~links.reached].any():
        return None
    amplitude, margin = cp.Variable(len(links.ap), nonneg=True), cp.Variable()
    program = cp.Problem(cp.Maximize(margin), _constraints(problem, links, amplitude, margin))
    for _ in attempts(program):
        power_w = links.power_w(amplitude.value**2)
        if margin.value < -1e-9 and program.status == cp.OPTIMAL:
            return None
        if problem.evaluate(power_w).feasible:
            break
    return power_w


def nearest_feasible_power(problem: Problem, power_w: FloatArray) -> FloatArray:
    """The feasible allocation closest in √(p / budget). One must exist."""
    links = Links(problem)
    amplitude = cp.Variable(len(links.ap), nonneg=True)
    distance = cp.norm(amplitude - np.sqrt(links.shares(power_w)))
    program = cp.Problem(cp.Minimize(distance), _constraints(problem, links, amplitude, 0.0))
    for _ in attempts(program):
        nearest = links.power_w(amplitude.value**2)
        if problem.evaluate(nearest).feasible:
            break
    return nearest


def _constraints(
    problem: Problem, links: Links, amplitude: cp.Variable, margin: cp.Variable | float
) -> list[cp.Constraint]:
    aps = len(links.interference)
    level = cp.Variable(aps)  # at least √P_m
    by_ap, width = padding(links.ap, aps)

    needy = np.flatnonzero(problem.required_sinr)
    gain = links.interference[:, needy].T
    scale = 1 / np.sqrt(1 + gain.sum(axis=1))
    signal = links.by_device[needy] * np.sqrt(links.signal) @ amplitude
    room = cp.multiply(scale / np.sqrt(problem.required_sinr[needy]), signal) - margin
    noise = cp.hstack([scale[:, None], scale[:, None] * np.sqrt(gain) @ cp.diag(level)])
    if len(links.hearer):
        by_hearer, rivals = padding(links.hearer, devices := len(problem.weights))
        heard = cp.reshape(by_hearer @ links.crosstalk @ amplitude, (devices, rivals), order="C")
        noise = cp.hstack([noise, cp.multiply(scale[:, None], heard[needy])])
    return [
        cp.SOC(room, noise, axis=1),
        cp.SOC(level, cp.reshape(by_ap @ amplitude, (aps, width), order="C"), axis=1),
        level <= 1,
    ]
