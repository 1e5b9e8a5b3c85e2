"""Solvers and rules to compare agents with, and the code that runs comparisons."""

from cfgym_baselines.as_policy import policy
from cfgym_baselines.packets.control.own_prediction import packet_powers
from cfgym_baselines.scheduler import Schedule, round_robin
from cfgym_baselines.solvers.repair import repair
from cfgym_baselines.solvers.solution import Solution
from cfgym_baselines.solving import METHODS, select_links, solve, solve_batch

__all__ = [
    "METHODS",
    "Schedule",
    "Solution",
    "packet_powers",
    "policy",
    "repair",
    "round_robin",
    "select_links",
    "solve",
    "solve_batch",
]
