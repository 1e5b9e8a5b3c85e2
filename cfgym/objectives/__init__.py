"""What an allocation is judged by. A new objective is a module and a line in `_CLASSES`."""

from cfgym.objectives.base import Objective
from cfgym.support.plugins import import_plugin

SUM_RATE = "sum_rate"

_CLASSES = (
    "cfgym.objectives.sum_rate:SumRate",
    "cfgym.objectives.max_min:MaxMin",
    "cfgym.objectives.proportional_fair:ProportionalFair",
    "cfgym.objectives.energy_efficiency:EnergyEfficiency",
    "cfgym.objectives.min_power:MinPower",
)
OBJECTIVES: dict[str, type[Objective]] = {each.name: each for each in map(import_plugin, _CLASSES)}
