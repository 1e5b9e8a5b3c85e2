"""The exact feasibility test and projection. In √p the feasible set is a second-order cone."""

import cvxpy as cp
import numpy as np

from cfgym import Problem
from cfgym.support.arrays import FloatArray
from cfgym_baselines.solvers.convex import Links, attempts, links_of, padding


def feasible_power(problem: Problem) -> FloatArray | None:
    """An allocation that meets every requirement, or None if there is none."""
    links = links_of(problem)
    if not problem.required_sinr.any():
        return np.zeros(problem.serving.shape)
    if problem.required_sinr[~links.reached].any():
        return None
    amplitude, margin = cp.Variable(len(links.device), nonneg=True), cp.Variable()
    program = cp.Problem(cp.Maximize(margin), requirements(problem, links, amplitude, margin))
    for _ in attempts(program):
        power_w = links.power_w(amplitude.value**2)
        if margin.value < -1e-9 and program.status == cp.OPTIMAL:
            return None
        if problem.evaluate(power_w).feasible:
            break
    return power_w


def nearest_feasible_power(problem: Problem, power_w: FloatArray) -> FloatArray:
    """The feasible allocation closest in √(p / budget). The problem must be feasible."""
    links = links_of(problem)
    amplitude = cp.Variable(len(links.device), nonneg=True)
    scale = np.sqrt(links.by_ap.sum(axis=0))  # a central beam takes from several budgets
    distance = cp.norm(cp.multiply(scale, amplitude - np.sqrt(links.shares(power_w))))
    program = cp.Problem(cp.Minimize(distance), requirements(problem, links, amplitude, 0.0))
    for _ in attempts(program):
        nearest = links.power_w(amplitude.value**2)
        if problem.evaluate(nearest).feasible:
            break
    return nearest


def requirements(
    problem: Problem, links: Links, amplitude: cp.Expression, margin: cp.Variable | float
) -> list[cp.Constraint]:
    """The required rates and the budgets, as cones in each link's √(p / budget)."""
    root_power, budgets = links.amplitude_budgets(amplitude)
    constrained = np.flatnonzero(problem.required_sinr)
    gain = links.interference[:, constrained].T
    scale = 1 / np.sqrt(links.typical_noise[constrained])
    signal = links.by_device[constrained] * np.sqrt(links.signal) @ amplitude
    room = cp.multiply(scale / np.sqrt(problem.required_sinr[constrained]), signal) - margin
    roots = cp.reshape(root_power, (1, -1), order="C")
    noise = cp.hstack([scale[:, None], cp.multiply(scale[:, None] * np.sqrt(gain), roots)])
    if len(links.receiver):
        by_receiver, others = padding(links.receiver, devices := len(problem.weights))
        heard = cp.reshape(by_receiver @ links.crosstalk @ amplitude, (devices, others), order="C")
        noise = cp.hstack([noise, cp.multiply(scale[:, None], heard[constrained])])
    return [cp.SOC(room, noise, axis=1), *budgets]
