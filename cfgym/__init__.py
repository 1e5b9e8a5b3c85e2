"""Power allocation in the downlink of a cell-free massive MIMO factory with URLLC."""

from cfgym.batch import RATE_TOLERANCE
from cfgym.checks import InputError
from cfgym.drops import draw_problems
from cfgym.problem import Problem, Result
from cfgym.scenario import Scenario
from cfgym.sites.site import Site
