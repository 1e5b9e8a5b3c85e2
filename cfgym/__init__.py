"""Power allocation in the downlink of a cell-free massive MIMO factory with URLLC.

Importing this package registers its environments with Gymnasium.
"""

from importlib.metadata import version
from typing import Any

from cfgym.batch import RATE_TOLERANCE
from cfgym.drops import draw_problems
from cfgym.envs.registration import register_environments, register_task
from cfgym.fading.ergodic import ergodic_rates
from cfgym.fading.packet_errors import PacketError, packet_error, reliable_rates
from cfgym.problem import Problem, Result
from cfgym.scenario import Scenario
from cfgym.sites.loading import read_site
from cfgym.sites.site import Site
from cfgym.support.checks import InputError
from cfgym.tasks.metrics import Metric
from cfgym.tasks.static import Task

__all__ = [
    "RATE_TOLERANCE",
    "InputError",
    "Metric",
    "PacketError",
    "Problem",
    "Result",
    "Scenario",
    "Site",
    "Task",
    "draw_problems",
    "ergodic_rates",
    "packet_error",
    "parallel_env",
    "read_site",
    "register_task",
    "reliable_rates",
]
__version__ = version("cfgym")

register_environments()


def parallel_env(task: Any = "static", **options: Any) -> Any:
    """Make a PettingZoo parallel environment with one agent for each AP.

    It takes the same keywords as the Gymnasium environments.
    """
    try:
        from cfgym.envs.parallel import ParallelPowerEnv
    except ModuleNotFoundError as error:
        mend = 'in the checkout, run pip install ".[multiagent]"'
        raise InputError(f"parallel_env needs PettingZoo: {mend}.") from error
    return ParallelPowerEnv(task=task, **options)
