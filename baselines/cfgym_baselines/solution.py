"""What every method returns."""

from dataclasses import dataclass
from typing import Literal

from cfgym import Problem
from cfgym.arrays import BoolArray, FloatArray

Status = Literal["optimal", "infeasible", "failed"]


@dataclass(frozen=True, eq=False)
class Solution:
    """An allocation. Get its figures from `solution.problem.evaluate(solution.power_w)`.

    Attributes:
        power_w: (aps, devices). Finite and within every budget, whatever the status.
        status: "optimal": the method finished, and its powers meet every requirement.
            "infeasible": from an optimiser, no allocation meets them; from a fixed rule, its
            own does not. "failed": the method did not converge.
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
