"""How each solver treats each objective. An objective without a row is refused."""

from functools import cache
from typing import Any, NamedTuple

from cfgym import InputError
from cfgym.support.plugins import import_plugin


class Row(NamedTuple):
    """One objective's function in each solver's module. Two objectives may share one."""

    fast: str
    slsqp: str
    relaxed: str


_MODULES = Row(
    fast="cfgym_baselines.solvers.fast.objectives",
    slsqp="cfgym_baselines.solvers.slsqp",
    relaxed="cfgym_baselines.links.ascent",
)
TABLE = {
    "sum_rate": Row("solve_sum_rate", "sum_rate_program", "sum_rate_goal"),
    "max_min": Row("solve_max_min", "max_min_program", "max_min_goal"),
    "proportional_fair": Row(
        "solve_proportional_fair", "proportional_fair_program", "proportional_fair_goal"
    ),
    "energy_efficiency": Row(
        "solve_energy_efficiency", "energy_efficiency_program", "energy_efficiency_goal"
    ),
    "min_power": Row("solve_min_power", "min_power_program", "min_power_goal"),
}


@cache
def treatment(solver: str, objective: str) -> Any:
    """The function with which a solver treats an objective."""
    if objective not in TABLE:
        raise InputError(f"{solver} cannot optimise {objective}: give it a row in {__name__}.")
    return import_plugin(f"{getattr(_MODULES, solver)}:{getattr(TABLE[objective], solver)}")
