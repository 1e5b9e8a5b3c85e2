"""Repair: move any allocation to a nearby one that meets every requirement."""

from numpy.typing import ArrayLike

from cfgym import Problem
from cfgym.objectives.sum_rate import SumRate
from cfgym.problem import checked_power, with_batch
from cfgym_baselines.solvers.fast import solve_fast
from cfgym_baselines.solvers.solution import Solution


def repair(problem: Problem, power_w: ArrayLike) -> Solution:
    """The feasible allocation nearest in √(p / budget); a feasible one comes back unchanged.

    It ignores the weights and the objective, so it does not do the optimiser's work for an agent.
    Where no allocation is feasible, the powers come back with the status "infeasible".
    """
    power = checked_power(problem, power_w)
    if problem.evaluate(power).feasible:
        return Solution(power, "optimal", problem=problem)
    # These import cvxpy, which takes a second.
    from cfgym_baselines.solvers.cone import nearest_feasible_power
    from cfgym_baselines.solvers.convex import NumericalError

    batch = problem.batch
    unweighted = batch.with_objective(SumRate).with_demands(weights=0 * batch.weights)
    fallback = solve_fast(with_batch(problem, unweighted), warm_start=power)
    if fallback.status != "infeasible":
        try:
            return Solution(nearest_feasible_power(problem, power), "optimal", problem=problem)
        except NumericalError:
            if fallback.status == "optimal":
                return Solution(fallback.power_w, "optimal", problem=problem)
    (sent_w,) = batch.form.within_budgets(power[None], batch.budget_w)
    return Solution(sent_w, fallback.status, problem=problem)
