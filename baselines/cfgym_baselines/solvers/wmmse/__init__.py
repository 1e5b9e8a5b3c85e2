"""The weighted MMSE algorithm of Shi, Razaviyayn, Luo and He, on amplitudes under AP budgets.

Each iteration takes every device's MMSE receiver and the weight 1 + SINR. The weighted sum of the
squared errors is then a convex quadratic in the amplitudes, and lowering it raises the sum rate.
"""

import numpy as np

from cfgym import Problem
from cfgym.radio.forms import Streams
from cfgym.support.checks import integer, real
from cfgym_baselines.failures import report_failures
from cfgym_baselines.solvers.fast import central, general
from cfgym_baselines.solvers.fast.general.links import links_of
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
    batch, power_w, has_converged = problem.batch, equal(problem), True
    goal = goal_for(batch, RATE)
    if isinstance(form := batch.form, Streams):
        device_w = power_w.sum(axis=0)
        has_converged = iterate_on_beams(
            central.stream_arrays(form, batch), tuple(goal), device_w, *limits
        )
        (power_w,) = form.of_devices(device_w[None])
    else:
        general.check_links(int(problem.serving.sum()), *power_w.shape)
        start_w, power_w = power_w, np.zeros(power_w.shape)
        if found := links_of(batch, goal, 0):
            links, ap, device = found
            x = np.sqrt(start_w[ap, device] / problem.budget_w[ap])
            has_converged = iterate_on_links(links, x, *limits)
            power_w[ap, device] = problem.budget_w[ap] * x**2
    repaired = repair(problem, power_w)
    if has_converged or repaired.status != "optimal":
        return repaired
    report_failures()
    return Solution(repaired.power_w, "failed")
