"""`relaxed` with less time, to compare with the links agent. docs/results.md has the command."""

import numpy as np

from cfgym import Problem
from cfgym_baselines import select_links
from cfgym_baselines.links.ascent import Ascent

BEST_TOP_COUNT = {"inf_dh": 4, "inf_dl": 3}
"""How many devices all APs serve at the start: the best of 3, 4 and 5 on the suite's own drops."""


def one_start(problem: Problem) -> Problem:
    """A single start of 400 steps, which takes about as long as the agent."""
    top_count = BEST_TOP_COUNT[str(problem.scenario.channel)]
    all_awake = np.ones(problem.scenario.num_aps, bool)
    (serving,) = Ascent(problem.scenario, problem.batch).links(all_awake, top_count, steps=400)
    return problem.with_links(serving)


def steps_100(problem: Problem) -> Problem:
    return select_links(problem, "relaxed", steps=100)


def steps_200(problem: Problem) -> Problem:
    return select_links(problem, "relaxed", steps=200)
