"""The result of a solver."""

import copy
import pickle
from dataclasses import dataclass, replace
from typing import Any, Literal

from cfgym import Problem, Scenario
from cfgym.arrays import BoolArray, FloatArray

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
        serving: From `reliable`, if it gave up links: those that the powers are for.
        short: From `reliable`: the devices that are not shown to meet their error target.
        problem: The problem that the powers are for: the given one, or from `reliable` the same
            drop with fewer links. Every method of cfgym sets it.
    """

    power_w: FloatArray
    status: Status
    history: tuple[float, ...] = ()
    serving: BoolArray | None = None
    short: tuple[int, ...] = ()
    problem: Problem = None  # type: ignore[assignment]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out custom functions that cannot be pickled. A finished drop doesn't need them."""
        try:
            pickle.dumps(self.problem and self.problem.scenario)
        except (pickle.PicklingError, AttributeError, TypeError):
            problem = copy.copy(self.problem)
            default_channel = (
                {"channel": Scenario.channel} if callable(problem.scenario.channel) else {}
            )
            problem.scenario = replace(problem.scenario, serving=None, **default_channel)  # type: ignore[arg-type]
            return vars(self) | {"problem": problem}
        return vars(self)


def solution_of(problem: Problem, power_w: FloatArray) -> Solution:
    """Wrap powers in a solution, whose status says whether they meet the requirements."""
    status: Status = "optimal" if problem.evaluate(power_w).feasible else "infeasible"
    return Solution(power_w, status, problem=problem)
