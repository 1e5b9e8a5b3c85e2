"""The weighted MMSE algorithm of Shi, Razaviyayn, Luo and He, on amplitudes under AP budgets.

Each iteration takes every device's MMSE receiver and the weight 1 + SINR. The weighted sum of the
squared errors is then a convex quadratic in the amplitudes, and lowering it raises the sum rate.
"""

from functools import partial

import numpy as np

from cfgym import Problem
from cfgym.radio.forms import Streams
from cfgym.support.arrays import FloatArray, IntArray
from cfgym.support.checks import integer, real
from cfgym_baselines.failures import report_failures
from cfgym_baselines.solvers.fast import central, general
from cfgym_baselines.solvers.fast.general.links import links_of
from cfgym_baselines.solvers.fast.monitoring import run_monitored
from cfgym_baselines.solvers.fast.utility import RATE, goal_for
from cfgym_baselines.solvers.heuristics import equal
from cfgym_baselines.solvers.repair import repair
from cfgym_baselines.solvers.solution import Solution, require_sum_rate
from cfgym_baselines.solvers.wmmse.beams import iterate_on_beams
from cfgym_baselines.solvers.wmmse.links import iterate_on_links


def solve_wmmse(
    problem: Problem, *, tolerance: float = 1e-7, max_iterations: int = 100_000
) -> Solution:
    """Iterate from equal powers, until the sum rate rises by less than `tolerance`, relatively.

    The algorithm knows neither short packets nor required rates. So it climbs the weighted sum of
    the Shannon rates, and powers that miss a requirement are then repaired.
    """
    require_sum_rate("wmmse", problem.scenario)
    limits = real("(0, 1)")("tolerance", tolerance), integer(1)("max_iterations", max_iterations)
    iterate = _on_beams if isinstance(problem.batch.form, Streams) else _on_links
    ((power_w, has_converged),) = run_monitored(
        [partial(iterate, problem, *limits)], 1, "iterations"
    )
    repaired = repair(problem, power_w)
    if has_converged or repaired.status != "optimal":
        return repaired
    report_failures()
    return Solution(repaired.power_w, "failed")


def _on_beams(
    problem: Problem, tolerance: float, max_iterations: int, monitor: IntArray
) -> tuple[FloatArray, bool]:
    batch, form, device_w = problem.batch, problem.batch.form, equal(problem).sum(axis=0)
    assert isinstance(form, Streams)
    arrays, goal = central.stream_arrays(form, batch), tuple(goal_for(batch, RATE))
    has_converged = iterate_on_beams(arrays, goal, device_w, tolerance, max_iterations, monitor)
    return form.of_devices(device_w[None])[0], has_converged


def _on_links(
    problem: Problem, tolerance: float, max_iterations: int, monitor: IntArray
) -> tuple[FloatArray, bool]:
    batch, power_w = problem.batch, np.zeros(problem.serving.shape)
    general.check_links(int(problem.serving.sum()), len(power_w), len(problem.weights))
    if not (found := links_of(batch, goal_for(batch, RATE), 0)):
        return power_w, True
    links, ap, device = found
    x = np.sqrt(equal(problem)[ap, device] / problem.budget_w[ap])
    has_converged = iterate_on_links(links, x, tolerance, max_iterations, monitor)
    power_w[ap, device] = problem.budget_w[ap] * x**2
    return power_w, has_converged
