"""The result of a solver."""

import copy
import pickle
from dataclasses import dataclass, replace
from typing import Any, Literal

from cfgym import InputError, Problem, Scenario
from cfgym.objectives import SUM_RATE
from cfgym.radio.precoders import CUSTOM_MOMENTS
from cfgym.support.arrays import BoolArray, FloatArray

Status = Literal["optimal", "infeasible", "failed"]


@dataclass(frozen=True, eq=False)
class Solution:
    """An allocation. Get its rates and score from `solution.problem.evaluate(solution.power_w)`.

    Attributes:
        power_w: (aps, devices). Finite and within every budget, whatever the status.
        status: "optimal": the method finished, and its powers meet every requirement.
            "infeasible": from an optimiser, no allocation meets them; from a fixed rule, this
            one does not. "failed": the method did not converge.
        history: The objective at the start and after each iteration of `gp`; the final value
            alone for `fast`. Empty where nothing was optimised.
        serving: From `reliable`, if it changed the links: those that the powers are for.
        short: From `reliable`: the devices that are not shown to meet their error target.
        problem: The problem that the powers are for: the given one, or from `reliable` the same
            drop with other links. Every method of cfgym sets it.
    """

    power_w: FloatArray
    status: Status
    history: tuple[float, ...] = ()
    serving: BoolArray | None = None
    short: tuple[int, ...] = ()
    problem: Problem = None  # type: ignore[assignment]

    def __copy__(self) -> "Solution":
        """A copy in memory loses nothing, unlike a pickle."""
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Solution":
        return replace(self, **copy.deepcopy(vars(self), memo))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out custom functions that cannot be pickled. A finished drop doesn't need them."""
        if self.problem is None or _can_pickle(self.problem.scenario):
            return vars(self)
        problem, scenario = copy.copy(self.problem), self.problem.scenario
        changes: dict[str, Any] = {"serving": None}
        if callable(scenario.channel):
            changes["channel"] = Scenario.channel
        if not _can_pickle(scenario.precoder):  # only its moments are left
            changes |= {"precoder": CUSTOM_MOMENTS}
            problem._has_beams = False
        problem.scenario = replace(scenario, **changes)
        return vars(self) | {"problem": problem}


def _can_pickle(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def require_sum_rate(name: str, scenario: Scenario) -> None:
    """Refuse another objective, for a method that knows only the sum rate."""
    if scenario.objective != SUM_RATE:
        raise InputError(
            f"{name} is an algorithm for the sum rate, but objective="
            f"{scenario.objective!r}. Use the method fast or slsqp, which solve every objective."
        )


def solution_of(problem: Problem, power_w: FloatArray) -> Solution:
    """Wrap powers in a solution, whose status says whether they meet the requirements."""
    status: Status = "optimal" if problem.evaluate(power_w).feasible else "infeasible"
    return Solution(power_w, status, problem=problem)


def no_worse_than(start_w: FloatArray, solution: Solution) -> Solution:
    """The solution, or its start in its place if that is feasible and better."""
    start, found = (solution.problem.evaluate(each) for each in (start_w, solution.power_w))
    if not start.feasible or (found.feasible and found.score >= start.score):
        return solution
    if solution.status != "optimal":
        return replace(solution, power_w=start_w, status="failed")
    return replace(solution, power_w=start_w, history=(start.score,) if solution.history else ())
