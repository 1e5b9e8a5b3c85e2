"""What an allocation is judged by. A new objective is a module and a line in `OBJECTIVES`."""

from cfgym.objectives.base import Objective
from cfgym.objectives.energy_efficiency import EnergyEfficiency
from cfgym.objectives.max_min import MaxMin
from cfgym.objectives.min_power import MinPower
from cfgym.objectives.proportional_fair import ProportionalFair
from cfgym.objectives.sum_rate import SumRate

OBJECTIVES: dict[str, type[Objective]] = {
    each.name: each for each in (SumRate, MaxMin, ProportionalFair, EnergyEfficiency, MinPower)
}
SUM_RATE = SumRate.name
