"""Every way of choosing links, by name."""

from collections.abc import Callable
from typing import Any

from cfgym import Problem
from cfgym.arrays import BoolArray
from cfgym.config.checks import check_options, one_of
from cfgym.problem import require_channel, with_batch
from cfgym.tasks.state import State
from cfgym_baselines.links import rules
from cfgym_baselines.links.annealing import anneal
from cfgym_baselines.links.relaxed import relaxed

LINK_METHODS: dict[str, Callable[..., BoolArray]] = {
    "relaxed": relaxed,
    "threshold": rules.threshold,
    "strongest": rules.strongest,
    "protect": rules.protect,
    "weighted": rules.weighted,
    "anneal": anneal,
}


def select_links(problem: Problem, method: str = "relaxed", **options: Any) -> Problem:
    """The same drop with the links that a method chooses, within every AP's limits.

    Options:
        relaxed: `steps`.
        threshold: `value`, by default the scenario's.
        strongest: `count`.
        anneal: `steps` or `seconds`, and `seed`.
    """
    require_channel(problem, "Choosing links")
    method = one_of(*LINK_METHODS)("method", method)
    check_options(LINK_METHODS[method], options, method)
    scenario, batch = problem.scenario, problem.batch
    serving = LINK_METHODS[method](batch, State(scenario=scenario), **options)
    return with_batch(problem, batch.with_links(scenario, serving))
