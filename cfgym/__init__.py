"""Power allocation in the downlink of a cell-free massive MIMO factory with URLLC.

Importing this package registers its environments with Gymnasium.
"""

from importlib.metadata import version

import gymnasium

from cfgym.batch import RATE_TOLERANCE
from cfgym.checks import InputError
from cfgym.drops import draw_problems
from cfgym.link_level import ergodic_rates
from cfgym.problem import Problem, Result
from cfgym.scenario import Scenario
from cfgym.sites.loading import read_site
from cfgym.sites.site import Site

__all__ = [
    "RATE_TOLERANCE",
    "InputError",
    "Problem",
    "Result",
    "Scenario",
    "Site",
    "draw_problems",
    "ergodic_rates",
    "read_site",
]
__version__ = version("cfgym")

for _name, _batched in (
    ("PowerAllocation", "BatchedEnv"),
    ("MobilePowerAllocation", "MobileBatchedEnv"),
    ("DeadlineTraffic", "TrafficBatchedEnv"),
):
    gymnasium.register(
        f"cfgym/{_name}-v0",
        entry_point=f"cfgym.envs.single:{_name}Env",
        vector_entry_point=f"cfgym.envs.vector:{_batched}",
    )
