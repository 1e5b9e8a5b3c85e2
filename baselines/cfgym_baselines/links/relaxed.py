"""The optimiser for links: gradient ascent from several starts, with a search for who sleeps."""

from collections.abc import Iterator

import numpy as np

from cfgym import Scenario
from cfgym.batch import Batch, constants_of
from cfgym.objectives import SUM_RATE
from cfgym.objectives.sum_rate import SumRate
from cfgym.radio.forms import SharedPilots
from cfgym.support.arrays import BoolArray
from cfgym.support.checks import integer
from cfgym.support.progress import report_progress
from cfgym.tasks.state import State
from cfgym_baselines.links.ascent import Ascent
from cfgym_baselines.links.ranking import best_of, link_score, without_crosstalk
from cfgym_baselines.links.rules import spread_counts, threshold, weighted
from cfgym_baselines.links.sleep import AwakeSets, search_from, switch_off_greedily
from cfgym_baselines.links.task import max_links

KEPT_SETS = 3
"""Where sleep pays, this many of the best sets of awake APs get the full ascent."""

QUICK_SHARE = 6
"""In the search for those sets, an ascent takes the steps divided by this."""


def relaxed(batch: Batch, state: State, *, steps: int = 600) -> BoolArray:
    """Optimise links, prices and levels together, for `steps` steps from each start."""
    steps = integer(2, 10**6)("steps", steps)
    drops = (batch[i : i + 1] for i in range(len(batch)))
    return np.concatenate([_optimise(drop, state, steps) for drop in drops])


def _optimise(drop: Batch, state: State, steps: int) -> BoolArray:
    search = _optimise_with_sleep if drop.objective.counts_consumption else _optimise_all_awake
    scenario, best = state.scenario, search(drop, state, steps)
    if drop.objective.name != SUM_RATE and link_score(drop.with_links(scenario, best)) < 0:
        for_sum_rate = _optimise_all_awake(drop.with_objective(SumRate), state, steps)
        return best_of(scenario, drop, [best, for_sum_rate])
    return best


def _optimise_all_awake(drop: Batch, state: State, steps: int) -> BoolArray:
    scenario = state.scenario
    radio, has_room = constants_of(scenario).radio, max_links(scenario) == scenario.num_devices
    links_are_free = has_room and not radio.precoder.depends_on_links
    if links_are_free and not isinstance(drop.form, SharedPilots):
        return drop.gain > 0
    optima = _rounded_optima(scenario, drop, np.ones(scenario.num_aps, bool), steps)
    best = best_of(scenario, drop, [*optima, drop.serving])
    # Rounding can spoil an optimum. Under tight limits a weak device may have relied on partial
    # links. A device that requires no rate may have had no link, and is now given one. And
    # the relaxation takes any precoder with moments for MRT.
    is_infeasible = link_score(without_crosstalk(drop.with_links(scenario, best))) < 0
    is_rough = max_links(scenario) <= 2 or not drop.required_rate.all() or radio.needs_antennas
    if is_infeasible or is_rough:
        return best_of(scenario, drop, [best, weighted(drop, state), threshold(drop, state)])
    return best


def _optimise_with_sleep(drop: Batch, state: State, steps: int) -> BoolArray:
    """Search for the APs to keep awake, under the paper's links and then under optimised ones."""
    scenario = state.scenario
    plain = AwakeSets(scenario, drop)
    awake = search_from(plain, switch_off_greedily(plain))
    serving = plain.links(awake[None])
    linked = drop.with_links(scenario, serving)
    optima = list(_rounded_optima(scenario, linked, awake, steps))
    scores = [link_score(drop.with_links(scenario, each))[0] for each in optima]
    top_count = spread_counts(max_links(scenario))[int(np.argmax(scores))]

    ascent, quick_steps = Ascent(scenario, linked), max(steps // QUICK_SHARE, 2)
    optimised = AwakeSets(scenario, drop, lambda each: ascent.links(each, top_count, quick_steps))
    search_from(optimised, awake)
    kept = optimised.best(KEPT_SETS)
    candidates = [drop.serving, serving, *optima, *optimised.links(kept)[:, None]]
    for each in kept:
        candidates += _rounded_optima(scenario, linked, each, steps)
    return best_of(scenario, drop, candidates)


def _rounded_optima(
    scenario: Scenario, drop: Batch, awake: BoolArray, steps: int
) -> Iterator[BoolArray]:
    """Yield each start's rounded optimum. Starts differ in how many devices all APs serve."""
    ascent, counts = Ascent(scenario, drop), spread_counts(max_links(scenario))
    for turn, top_count in enumerate(counts, 1):
        report_progress(f"Choosing links: start {turn} of {len(counts)}")
        yield ascent.links(awake, top_count, steps)
