"""Search for whom to serve, among devices that require no rate.

A short packet has no rate below some SINR, so the first power that a device gets is wasted. Where
that power has a cost, each choice of whom to serve therefore has a local optimum of its own.
"""

from collections.abc import Callable

import numpy as np

from cfgym.batch import Batch
from cfgym.support.arrays import BoolArray, FloatArray, IntArray
from cfgym_baselines.solvers.fast.monitoring import OPTIMAL

Solved = tuple[FloatArray, IntArray]
"""Powers, (drops, aps, devices), and statuses."""

CANDIDATES = 3
"""A round of the search tries this many devices for each kind of change."""

MAX_ROUNDS, LEAST_GAIN = 20, 1e-4
WEAK_SINR = 10.0
"""A device above this SINR earns more than its power costs, so it stays served."""


def with_best_choices(solve: Callable[[Batch], Solved], batch: Batch, solved: Solved) -> Solved:
    """Improve the optima in place, by serving a device more or fewer at a time."""
    power_w, status = solved
    if np.count_nonzero(batch.required_rate) < batch.required_rate.size:  # quicker than `all`
        for i in np.flatnonzero(may_leave_unserved(batch).any(axis=1) & (status == OPTIMAL)):
            power_w[i] = _with_best_choice(solve, batch[i : i + 1], power_w[i])
    return solved


def may_leave_unserved(batch: Batch) -> BoolArray:
    """The devices whose service is a choice, (drops, devices)."""
    return (batch.required_rate == 0) & (batch.backoff > 0) & (batch.weights > 0)


def _with_best_choice(
    solve: Callable[[Batch], Solved], drop: Batch, power_w: FloatArray
) -> FloatArray:
    (is_optional,), (weights,) = may_leave_unserved(drop), drop.weights
    strongest_first = np.argsort(-weights * drop.signal[0].sum(axis=0))
    strongest_first = strongest_first[is_optional[strongest_first]]
    alone, tried = np.eye(len(weights), dtype=bool), set[bytes]()
    for _ in range(MAX_ROUNDS):
        outcome = drop.evaluate(power_w[None])
        (sinr,), is_served = outcome.sinr, is_optional & (outcome.rates[0] > 0)
        weak = [k for k in np.argsort(sinr * weights) if is_served[k] and sinr[k] < WEAK_SINR]
        waiting = strongest_first[~is_served[strongest_first]]
        choices = [is_served ^ alone[k] for k in (*weak[:CANDIDATES], *waiting[:CANDIDATES])]
        if choices:
            choices += list(alone[strongest_first[:CANDIDATES]])
        if not (choices := [each for each in choices if each.tobytes() not in tried]):
            break
        tried.update(each.tobytes() for each in choices)
        copies = drop[np.zeros(len(choices), int)]
        found_w, status = solve(copies.with_demands(weights=weights * (choices | ~is_optional)))
        scores = copies.evaluate(found_w).score * (status == OPTIMAL)
        if scores.max() <= (1 + LEAST_GAIN) * outcome.score[0]:
            break
        power_w = found_w[scores.argmax()]
    return power_w
