"""A traffic baseline that plans: it tries other admissions against simulated arrivals."""

import numpy as np

from cfgym.batch import RATE_TOLERANCE, Batch
from cfgym.support.arrays import BoolArray, FloatArray, IntArray
from cfgym.support.checks import integer
from cfgym.tasks.queues import serve
from cfgym.tasks.state import State
from cfgym_baselines.rules.traffic import admission, needed_rates, rate_alone, useful_need

CONTENDERS = 2
"""The number of devices that an alternative may put first, or give up."""

SIMULATED_LINKS = 2_000_000
"""The most links that are simulated at once, unless one episode alone has more."""


def rollout(batch: Batch, state: State, *, futures: int = 16) -> FloatArray:
    """Follow `admission`, but where that leaves a need unmet, simulate alternatives.

    Each alternative is followed by `admission` for one and a half deadlines, and the one with the
    fewest misses is taken. All meet the same `futures`, which are drawn from the known arrival
    rates; none is the real future.
    """
    futures = integer(1, 1000)("futures", futures)
    power_w = admission(batch, state)
    best = rate_alone(batch) + 1e-9
    need = useful_need(needed_rates(state), best)
    is_short = batch.evaluate(power_w).rates < need - RATE_TOLERANCE
    contenders = np.argsort(-(is_short + need / best), axis=1)[:, :CONTENDERS]
    contested = np.flatnonzero(is_short.any(axis=1))
    size = max(1, SIMULATED_LINKS // ((1 + 2 * CONTENDERS) * futures * power_w[0].size))
    for first in range(0, len(contested), size):
        drops = contested[first : first + size]
        chunk, seen = batch[drops], _of_episodes(state, drops)
        choices = np.stack([power_w[drops], *_other_choices(chunk, seen, contenders[drops])])
        missed = _simulated_misses(chunk, seen, choices, futures)
        power_w[drops] = choices[missed.argmin(axis=0), np.arange(len(drops))]
    return power_w


def _other_choices(batch: Batch, state: State, contenders: IntArray) -> list[FloatArray]:
    choices = []
    for device in contenders.T:
        is_it = np.arange(batch.weights.shape[1]) == device[:, None]
        put_first = batch.with_demands(weights=batch.weights * np.where(is_it, 1e3, 1))
        given_up = State(scenario=state.scenario, queue_bits=state.queue_bits * ~is_it[:, :, None])
        choices += [admission(put_first, state), admission(batch, given_up)]
    return choices


def _simulated_misses(batch: Batch, state: State, choices: FloatArray, futures: int) -> FloatArray:
    """Weighted misses, (choices, drops), summed over the futures."""
    drops = np.tile(np.arange(len(batch)), len(choices) * futures)
    future = np.tile(np.arange(futures).repeat(len(batch)), len(choices))
    many, seen = batch[drops], _of_episodes(state, drops)
    deadlines = state.deadline_blocks[0].copy()
    power_w = choices.repeat(futures, axis=0).reshape(many.signal.shape)
    queue, missed = seen.queue_bits.copy(), np.zeros(len(drops))
    rng, horizon = np.random.default_rng(0), deadlines.max()
    for block in range(1, horizon + horizon // 2 + 1):
        capacity_bits = state.scenario.blocklength * many.evaluate(power_w).rates
        queue, _, _, dropped_bits, _ = serve(queue, capacity_bits, deadlines)
        missed += (many.weights * (dropped_bits > 0)).sum(axis=1)
        arrives = _arrivals(seen, block, rng.random((futures, len(deadlines)))[future])
        queue[:, np.arange(len(deadlines)), deadlines - 1] = arrives * seen.message_bits
        power_w = admission(many, State(scenario=state.scenario, queue_bits=queue))
    # Rounded, so that a tie goes to the first choice, which is `admission`'s.
    return missed.reshape(len(choices), futures, -1).sum(axis=1).round(9)


def _arrivals(state: State, block: int, chances: FloatArray) -> BoolArray:
    """Who gets a message this many blocks from now, given uniform random numbers."""
    is_due = (block - state.blocks_to_arrival) % np.maximum(state.period_blocks, 1) == 0
    return np.where(state.period_blocks, is_due, chances < state.arrival_probability)


def _of_episodes(state: State, episodes: IntArray) -> State:
    arrays = {name: values[episodes] for name, values in vars(state).items() if name != "scenario"}
    return State(scenario=state.scenario, **arrays)
