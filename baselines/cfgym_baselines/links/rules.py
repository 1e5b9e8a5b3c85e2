"""Rules for choosing links, each for a batch of drops. All give valid links."""

from collections.abc import Iterable, Iterator

import numpy as np

from cfgym import Scenario
from cfgym.arrays import BoolArray, FloatArray, IntArray
from cfgym.batch import Batch
from cfgym.checks import real, whole
from cfgym.radio.selection import select_aps
from cfgym.tasks.state import State
from cfgym_baselines.fast.sweep import rough_powers
from cfgym_baselines.links.task import TRAINING_SWEEPS, most_links

SHORTFALL_PENALTY = 10.0
MOST_COUNTS = 9
"""A rule that tries counts of devices tries this many, spread up to what an AP may serve."""


def given(batch: Batch, state: State) -> BoolArray:
    """The scenario's own links."""
    return batch.serving


def threshold(batch: Batch, state: State, *, value: float | None = None) -> BoolArray:
    """The paper's rule: each device takes the strongest APs that hold this share of its gain."""
    value = state.scenario.selection_threshold if value is None else real("(0, 1]")("value", value)
    return batch.valid_links(state.scenario, select_aps(batch.gain, value))


def strongest(batch: Batch, state: State, *, count: int = 4) -> BoolArray:
    """Each device takes its `count` strongest APs."""
    return batch.valid_links(state.scenario, _ranks(batch.gain, axis=1) < whole(1)("count", count))


def protect(batch: Batch, state: State) -> BoolArray:
    """Every AP serves the J heaviest devices and its L best others; the best J and L are kept.

    The best are those with the largest weight times the AP's share of their gain.
    """
    claim = _gain_shares(batch) * (batch.weights[:, None] + 1e-9)
    return best_of(state.scenario, batch, _protecting(state.scenario, batch, claim))


def weighted(batch: Batch, state: State) -> BoolArray:
    return protect(batch, state)


def _protecting(scenario: Scenario, batch: Batch, claim: FloatArray) -> Iterator[BoolArray]:
    capacity, heaviness = most_links(scenario), _ranks(batch.weights, axis=1)[:, None]
    for heavy in _counts(capacity):
        protected = heaviness < heavy
        ranks = _ranks(np.where(protected, 0, claim), axis=2)
        for others in _counts(capacity - heavy):
            wanted = protected | (ranks < others)
            yield batch.valid_links(scenario, wanted, priority=claim + protected * claim.max())


def best_of(scenario: Scenario, batch: Batch, candidates: Iterable[BoolArray]) -> BoolArray:
    """For each drop, the candidate of most `worth`."""
    best, best_worth = batch.serving.copy(), np.full(len(batch), -np.inf)
    for serving in candidates:
        better = (found := worth(scenario, batch, serving)) > best_worth
        best[better], best_worth[better] = serving[better], found[better]
    return best


def worth(scenario: Scenario, batch: Batch, serving: BoolArray) -> FloatArray:
    """A quick estimate of the score that `fast` would reach with these links."""
    linked = batch.with_links(scenario, serving)
    outcomes = linked.evaluate(rough_powers(linked, TRAINING_SWEEPS))
    shortfall = np.maximum(batch.required_rate - outcomes.rates, 0).sum(axis=1)
    scale = np.maximum(batch.weights.max(axis=1), 1e-100)
    return outcomes.weighted_sum_rate / scale - SHORTFALL_PENALTY * shortfall


def _gain_shares(batch: Batch) -> FloatArray:
    return batch.gain / np.maximum(batch.gain.sum(axis=1, keepdims=True), 1e-100)


def _ranks(values: FloatArray, axis: int) -> IntArray:
    """0 for the largest along the axis."""
    return np.argsort(np.argsort(-values, axis, kind="stable"), axis)


def _counts(most: int) -> list[int]:
    return np.unique(np.linspace(0, most, MOST_COUNTS).round().astype(int)).tolist()
