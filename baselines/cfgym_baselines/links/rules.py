"""Rules for choosing links, each for a batch of drops. All give valid links."""

from collections.abc import Iterator

import numpy as np

from cfgym import Scenario
from cfgym.arrays import BoolArray, FloatArray, IntArray
from cfgym.batch import Batch
from cfgym.config.checks import real, whole
from cfgym.radio.selection import select_aps
from cfgym.tasks.state import State
from cfgym_baselines.links.judging import best_of, without_crosstalk
from cfgym_baselines.links.task import most_links
from cfgym_baselines.solvers.fast import solve_arrays

REVISIONS = 3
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
    return batch.valid_links(state.scenario, ranks(batch.gain, axis=1) < whole(1)("count", count))


def protect(batch: Batch, state: State) -> BoolArray:
    """Every AP serves the J heaviest devices and its L best others; the best J and L are kept.

    The best are those with the largest weight times the AP's share of their gain.
    """
    claim = gain_shares(batch) * relative_weights(batch)
    return best_of(state.scenario, batch, _protecting(state.scenario, batch, claim))


def weighted(batch: Batch, state: State) -> BoolArray:
    """Every AP serves the devices with the largest claims, under the best of several weightings.

    A claim is the AP's share of the device's gain, times a power of its weight, times a boost
    for the heaviest. The best links are then revised by what each is seen to do.
    """
    scenario = state.scenario
    serving = best_of(scenario, batch, _claiming(scenario, batch))
    for _ in range(REVISIONS):
        claim = _claims_at_work(scenario, batch, serving)
        serving = best_of(scenario, batch, [serving, *_largest(scenario, batch, claim)])
    return serving


def _claiming(scenario: Scenario, batch: Batch) -> Iterator[BoolArray]:
    shares, weights = gain_shares(batch), relative_weights(batch)
    heaviness = ranks(batch.weights, axis=1)[:, None]
    yield from _protecting(scenario, batch, shares * weights)
    for exponent, boost in ((0, 100), (2, 10)):
        for heavy in some_counts(most_links(scenario)):
            claim = shares * weights**exponent * np.where(heaviness < heavy, boost, 1)
            yield from _largest(scenario, batch, claim)
    for exponent in (4, 8):
        yield from _largest(scenario, batch, shares * weights**exponent)


def _claims_at_work(scenario: Scenario, batch: Batch, serving: BoolArray) -> FloatArray:
    """What a null takes off the logarithm of the device's noise, and its share of the signal."""
    linked, weights = batch.with_links(scenario, serving), relative_weights(batch)
    power_w = solve_arrays(without_crosstalk(linked))[0]
    total_w = power_w.sum(axis=2, keepdims=True)
    noise = 1 + (linked.interference * total_w).sum(axis=1, keepdims=True)
    exposure = batch.gain * total_w
    nulled = np.log1p(exposure / np.maximum(noise - exposure * ~serving, 1))
    amplitude = np.sqrt(linked.signal * power_w)
    share = amplitude / np.maximum(amplitude.sum(axis=1, keepdims=True), 1e-100)
    return weights * nulled + 2 * share * np.maximum(weights, 0.2)


def _largest(scenario: Scenario, batch: Batch, claim: FloatArray) -> Iterator[BoolArray]:
    """Every AP serves as many as it may, or one fewer, which doubles an LZF AP's array gain."""
    places, capacity = ranks(claim, axis=2), most_links(scenario)
    for count in (capacity - 1, capacity):
        yield batch.valid_links(scenario, places < count, priority=claim + 1e-200)


def _protecting(scenario: Scenario, batch: Batch, claim: FloatArray) -> Iterator[BoolArray]:
    capacity, heaviness = most_links(scenario), ranks(batch.weights, axis=1)[:, None]
    for heavy in some_counts(capacity):
        protected = heaviness < heavy
        places = ranks(np.where(protected, 0, claim), axis=2)
        for others in some_counts(capacity - heavy):
            wanted = protected | (places < others)
            yield batch.valid_links(scenario, wanted, priority=claim + protected * claim.max())


def gain_shares(batch: Batch) -> FloatArray:
    return batch.gain / np.maximum(batch.gain.sum(axis=1, keepdims=True), 1e-100)


def relative_weights(batch: Batch) -> FloatArray:
    """Positive and at most one, (drops, 1, devices)."""
    weights = batch.weights / np.maximum(batch.weights.max(axis=1, keepdims=True), 1e-100)
    return np.maximum(weights, 1e-6)[:, None]


def ranks(values: FloatArray, axis: int) -> IntArray:
    """0 for the largest along the axis."""
    return np.argsort(np.argsort(-values, axis, kind="stable"), axis)


def some_counts(most: int) -> list[int]:
    return np.unique(np.linspace(0, most, MOST_COUNTS).round().astype(int)).tolist()
