"""Rules for choosing links, each for a batch of drops. All give valid links."""

from collections.abc import Iterator

import numpy as np

from cfgym import Scenario
from cfgym.batch import Batch
from cfgym.radio.selection import dcc_links, select_aps
from cfgym.support.arrays import BoolArray, FloatArray, IntArray
from cfgym.support.checks import integer, real
from cfgym.tasks.state import State
from cfgym_baselines.links.ranking import best_of, without_crosstalk
from cfgym_baselines.links.task import max_links
from cfgym_baselines.solvers.fast import solve_arrays

REVISIONS = 3
MAX_COUNTS = 9
"""How many device counts a rule tries. They are spread from zero to what an AP may serve."""


def given(batch: Batch, state: State) -> BoolArray:
    """The links that the scenario chose."""
    return batch.serving


def threshold(batch: Batch, state: State, *, value: float | None = None) -> BoolArray:
    """The paper's rule: each device takes the strongest APs that hold this share of its gain."""
    value = state.scenario.selection_threshold if value is None else real("(0, 1]")("value", value)
    return batch.valid_links(state.scenario, select_aps(batch.gain, value))


def strongest(batch: Batch, state: State, *, count: int = 4) -> BoolArray:
    """Each device takes its `count` strongest APs."""
    return batch.valid_links(state.scenario, ranks(batch.gain, axis=1) < integer(1)("count", count))


def dcc(batch: Batch, state: State) -> BoolArray:
    """The book's rule: each device's strongest AP, and each AP's strongest device on each pilot."""
    return batch.valid_links(state.scenario, dcc_links(batch.gain, batch.pilots))


def protect(batch: Batch, state: State) -> BoolArray:
    """Let every AP serve the J devices of highest weight and L others, for the best J and L.

    An AP picks the others by their weight times its share of their gain.
    """
    priority = gain_shares(batch) * relative_weights(batch)
    return best_of(state.scenario, batch, _protected_links(state.scenario, batch, priority))


def weighted(batch: Batch, state: State) -> BoolArray:
    """Let every AP serve the devices of highest priority, under the best of several weightings.

    A priority is the AP's share of the device's gain, times a power of its weight, times a boost
    for the highest weights. The best links are then revised by their effect at the optimal powers.
    """
    scenario = state.scenario
    serving = best_of(scenario, batch, _weightings(scenario, batch))
    for _ in range(REVISIONS):
        priority = _measured_priorities(scenario, batch, serving)
        serving = best_of(scenario, batch, [serving, *_top_links(scenario, batch, priority)])
    return serving


def _weightings(scenario: Scenario, batch: Batch) -> Iterator[BoolArray]:
    shares, weights = gain_shares(batch), relative_weights(batch)
    weight_rank = ranks(batch.weights, axis=1)[:, None]
    yield from _protected_links(scenario, batch, shares * weights)
    for exponent, boost in ((0, 100), (2, 10)):
        for top_count in spread_counts(max_links(scenario)):
            priority = shares * weights**exponent * np.where(weight_rank < top_count, boost, 1)
            yield from _top_links(scenario, batch, priority)
    for exponent in (4, 8):
        yield from _top_links(scenario, batch, shares * weights**exponent)


def _measured_priorities(scenario: Scenario, batch: Batch, serving: BoolArray) -> FloatArray:
    """Rate links by how much their null lowers the device's log noise, and by signal share."""
    linked, weights = batch.with_links(scenario, serving), relative_weights(batch)
    power_w = solve_arrays(without_crosstalk(linked))[0]
    total_w = power_w.sum(axis=2, keepdims=True)
    noise = 1 + (linked.form.mean_interference() * total_w).sum(axis=1, keepdims=True)
    exposure = batch.gain * total_w
    null_benefit = np.log1p(exposure / np.maximum(noise - exposure * ~serving, 1))
    amplitude = np.sqrt(linked.signal * power_w)
    share = amplitude / np.maximum(amplitude.sum(axis=1, keepdims=True), 1e-100)
    return weights * null_benefit + 2 * share * np.maximum(weights, 0.2)


def _top_links(scenario: Scenario, batch: Batch, priority: FloatArray) -> Iterator[BoolArray]:
    """Let every AP serve as many as it may, or one fewer, which doubles an LZF AP's array gain."""
    position, capacity = ranks(priority, axis=2), max_links(scenario)
    for count in (capacity - 1, capacity):
        yield batch.valid_links(scenario, position < count, priority=priority + 1e-200)


def _protected_links(scenario: Scenario, batch: Batch, priority: FloatArray) -> Iterator[BoolArray]:
    capacity, weight_rank = max_links(scenario), ranks(batch.weights, axis=1)[:, None]
    for top_count in spread_counts(capacity):
        protected = weight_rank < top_count
        position = ranks(np.where(protected, 0, priority), axis=2)
        for others in spread_counts(capacity - top_count):
            wanted = protected | (position < others)
            yield batch.valid_links(scenario, wanted, priority + protected * priority.max())


def gain_shares(batch: Batch) -> FloatArray:
    return batch.gain / np.maximum(batch.gain.sum(axis=1, keepdims=True), 1e-100)


def relative_weights(batch: Batch) -> FloatArray:
    """The weights over the largest, kept above zero, (drops, 1, devices)."""
    weights = batch.weights / np.maximum(batch.weights.max(axis=1, keepdims=True), 1e-100)
    return np.maximum(weights, 1e-6)[:, None]


def ranks(values: FloatArray, axis: int) -> IntArray:
    """The rank of each value along an axis, with 0 for the largest."""
    return np.argsort(np.argsort(-values, axis, kind="stable"), axis)


def spread_counts(limit: int) -> list[int]:
    return np.unique(np.linspace(0, limit, MAX_COUNTS).round().astype(int)).tolist()
