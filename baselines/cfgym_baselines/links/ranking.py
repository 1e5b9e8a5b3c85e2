"""Rank candidate links by the score that `fast` reaches on them.

Sweeps alone would be quicker, but they stall in dense halls and then prefer the wrong links.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cfgym import Scenario
from cfgym.batch import Batch
from cfgym.support.arrays import BoolArray, FloatArray
from cfgym_baselines.solvers.fast import solve_arrays

CROSSTALK_WORK = 2e9
"""With shared pilots a solve costs the cube of its links. This is the budget of one ranking."""


def best_of(scenario: Scenario, batch: Batch, candidates: Iterable[BoolArray]) -> BoolArray:
    """For each drop, the candidate with the highest `link_score`. Ties go to the first."""
    by_drop = np.stack(list(candidates), axis=1)
    return np.array([_best(scenario, batch[i : i + 1], each) for i, each in enumerate(by_drop)])


def link_score(linked: Batch) -> FloatArray:
    """The score of `fast`; or where it misses a requirement, the negated total shortfall."""
    outcomes = linked.evaluate(solve_arrays(linked)[0])
    shortfall = np.maximum(linked.required_rate - outcomes.rates, 0).sum(axis=1)
    return np.where(outcomes.feasible, outcomes.score, -shortfall)


def without_crosstalk(linked: Batch) -> Batch:
    """The problem without pilot crosstalk, whose score is a quick upper bound."""
    return replace(linked, form=linked.form.relaxed())


def _best(scenario: Scenario, drop: Batch, candidates: BoolArray) -> BoolArray:
    """The best candidate. With shared pilots, solve them by falling bound until none can win."""
    distinct = list({each.tobytes(): each[None] for each in candidates}.values())
    linked = (drop.with_links(scenario, each) for each in distinct)
    bounds = np.array([link_score(without_crosstalk(each))[0] for each in linked])
    ranked = np.argsort(-bounds, kind="stable").tolist()
    best, best_score, work = ranked[0], -np.inf, 0.0
    for index in () if drop.form.relaxed() is drop.form else ranked:
        work += float(distinct[index].sum()) ** 3
        if bounds[index] <= best_score or work > CROSSTALK_WORK:
            break
        if (found := link_score(drop.with_links(scenario, distinct[index]))[0]) > best_score:
            best, best_score = index, found
    return distinct[best][0]
