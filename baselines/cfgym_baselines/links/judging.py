"""Rank candidate links by the score that `fast` reaches on them.

Sweeps alone would be quicker, but they stall in dense halls and then prefer the wrong links.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from cfgym import Scenario
from cfgym.arrays import BoolArray, FloatArray
from cfgym.batch import Batch
from cfgym_baselines.solvers.fast import solve_arrays

CROSSTALK_WORK = 2e9
"""With shared pilots a solve costs the cube of its links. One ranking may spend this much."""


def best_of(scenario: Scenario, batch: Batch, candidates: Iterable[BoolArray]) -> BoolArray:
    """For each drop, the candidate with the highest `merit`; of equals, the first."""
    by_drop = np.stack(list(candidates), axis=1)
    return np.array([_best(scenario, batch[i : i + 1], own) for i, own in enumerate(by_drop)])


def merit(linked: Batch) -> FloatArray:
    """The score of `fast`; or where it misses a requirement, the negated total shortfall."""
    outcomes = linked.evaluate(solve_arrays(linked)[0])
    shortfall = np.maximum(linked.required_rate - outcomes.rates, 0).sum(axis=1)
    return np.where(outcomes.feasible, outcomes.score, -shortfall)


def without_crosstalk(linked: Batch) -> Batch:
    """A quick upper bound for shared pilots. With orthogonal ones it is the same problem."""
    return replace(linked, coherent=None)


def _best(scenario: Scenario, drop: Batch, candidates: BoolArray) -> BoolArray:
    """With shared pilots, candidates are solved in order of their bounds while one may win."""
    distinct = list({each.tobytes(): each[None] for each in candidates}.values())
    bounds = np.array(
        [merit(without_crosstalk(drop.with_links(scenario, each)))[0] for each in distinct]
    )
    ranked = np.argsort(-bounds, kind="stable").tolist()
    best, best_merit, work = ranked[0], -np.inf, 0.0
    for index in ranked if drop.coherent is not None else ():
        work += float(distinct[index].sum()) ** 3
        if bounds[index] <= best_merit or work > CROSSTALK_WORK:
            break
        if (found := merit(drop.with_links(scenario, distinct[index]))[0]) > best_merit:
            best, best_merit = index, found
    return distinct[best][0]
