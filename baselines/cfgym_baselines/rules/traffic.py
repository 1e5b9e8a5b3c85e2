"""Baselines of the traffic task."""

import numpy as np

from cfgym.batch import Batch
from cfgym.radio.rate import rate_from_sinr
from cfgym.support.arrays import BoolArray, FloatArray
from cfgym.support.checks import real
from cfgym.tasks.base import BaseTask
from cfgym.tasks.queues import urgent_messages
from cfgym.tasks.state import State
from cfgym.tasks.traffic import TrafficTask
from cfgym_baselines.method import Decision, Method
from cfgym_baselines.solvers.fast import OPTIMAL, solve_arrays

MARGIN = 2e-3
"""Added to each needed rate, in bit/s/Hz: actions round, and one missing bit loses a message."""

_EXPONENT = real("[0, 16]")
_FACTOR = real("(0, 1e9]")


def backlogged(batch: Batch, state: State, *, weight_exponent: float = 0.75) -> FloatArray:
    """Run `fast` for the devices that have data."""
    return _serve(batch, _weights(batch, state.queue_bits.any(axis=2), weight_exponent))


def max_weight(
    batch: Batch, state: State, *, exponent: float = 0.5, weight_exponent: float = 0.5
) -> FloatArray:
    """Run `fast` with weights that rise with the backlog, to the power `exponent`."""
    backlog = state.queue_bits.sum(axis=2)
    priority = (backlog > 0) * backlog ** _EXPONENT("exponent", exponent)
    return _serve(batch, _weights(batch, priority, weight_exponent))


def urgency(
    batch: Batch,
    state: State,
    *,
    exponent: float = 0.75,
    weight_exponent: float = 0.5,
    relative: float = 3.0,
    give_up: float = 1.0,
) -> FloatArray:
    """Run `fast` with weights that rise with the rate needed to meet the deadlines.

    Args:
        relative: The need is divided by the device's best rate to this power.
        give_up: A message that needs more than this many times the best rate adds no urgency.
    """
    needs, best = needed_rates(state), rate_alone(batch) + 1e-9
    need = (needs * _is_reachable(needs, best, give_up)).max(axis=1)
    priority = _urgency_priority(state, need, best, exponent, relative)
    return _serve(batch, _weights(batch, priority, weight_exponent))


def admission(
    batch: Batch,
    state: State,
    *,
    exponent: float = 1.5,
    weight_exponent: float = 0.75,
    relative: float = 3.0,
    give_up: float = 1.0,
    strain_exponent: float = 1.0,
) -> FloatArray:
    """Run `fast` with each `useful_need` as a required rate, and with the weights of `urgency`.

    While that is infeasible, one more device loses its requirement: the one with the largest (need
    / best rate) ** strain_exponent / weight.
    """
    best = rate_alone(batch) + 1e-9
    need = useful_need(needed_rates(state), best, give_up)
    priority = _urgency_priority(state, need, best, exponent, relative)
    weights = _weights(batch, priority, weight_exponent)
    strain = (need / best) ** _EXPONENT("strain_exponent", strain_exponent)
    return admit(batch, weights, with_margin(need, best), strain / (batch.weights + 1e-12), weights)


def with_margin(need: FloatArray, best: FloatArray) -> FloatArray:
    return need + (need > 0) * ((best - need) / 2).clip(0, MARGIN)


def admit(
    batch: Batch,
    weights: FloatArray,
    need: FloatArray,
    strain: FloatArray,
    weights_if_refused: FloatArray,
) -> FloatArray:
    """Find powers that meet the needs. While none do, refuse the device with most `strain`."""
    power_w, open_drops = np.empty(batch.signal.shape), np.arange(len(batch))
    weights, need = weights.copy(), need.copy()
    while len(open_drops):
        demands = {"weights": weights[open_drops], "required_rate": need[open_drops]}
        demanding = batch[open_drops].with_demands(**demands)
        power_w[open_drops], status = solve_arrays(demanding)
        open_drops = open_drops[(status != OPTIMAL) & need[open_drops].any(axis=1)]
        worst = np.where(need[open_drops] > 0, strain[open_drops], -np.inf).argmax(axis=1)
        need[open_drops, worst] = 0
        weights[open_drops, worst] = weights_if_refused[open_drops, worst]
    return power_w


def useful_need(needs: FloatArray, best: FloatArray, give_up: float = 1.0) -> FloatArray:
    """Each device's largest needed rate that is within `give_up` times its best rate.

    Messages behind one that cannot be delivered need nothing yet, since that one gets all bits
    sent.
    """
    is_useful = np.logical_and.accumulate(_is_reachable(needs, best, give_up), axis=1)
    return (needs * is_useful).max(axis=1)


def rate_alone(batch: Batch) -> FloatArray:
    """Each device's rate if its APs gave it all their power and the others were silent."""
    budget_w = batch.budget_w[:, :, None]
    noise = 1 + (batch.form.mean_interference() * batch.serving * budget_w).sum(axis=1)
    sinr = np.sqrt(batch.signal * budget_w).sum(axis=1) ** 2 / noise
    return rate_from_sinr(sinr, batch.backoff, batch.payload_share)


class ServedAlone(Method):
    """An upper bound that no powers reach: every device gets its `rate_alone` at once."""

    def decide(self, task: BaseTask) -> Decision:
        assert isinstance(task, TrafficTask)
        task.forced_rates = rate_alone(task.truth.batch)
        return Decision(np.zeros(task.seen.batch.signal.shape))


def needed_rates(state: State) -> FloatArray:
    """The rate that delivers a message and all before it, (episodes, messages, devices)."""
    return urgent_messages(state.queue_bits)[0] / state.scenario.blocklength


def _is_reachable(needs: FloatArray, best: FloatArray, give_up: float) -> BoolArray:
    return needs <= _FACTOR("give_up", give_up) * best[:, None]


def _urgency_priority(
    state: State, need: FloatArray, best: FloatArray, exponent: float, relative: float
) -> FloatArray:
    priority = (need / best ** _EXPONENT("relative", relative)) ** _EXPONENT("exponent", exponent)
    return (priority + 1e-9) * state.queue_bits.any(axis=2)


def _weights(batch: Batch, priority: np.ndarray, weight_exponent: float) -> FloatArray:
    return priority * batch.weights ** _EXPONENT("weight_exponent", weight_exponent)


def _serve(batch: Batch, weights: FloatArray) -> FloatArray:
    return solve_arrays(batch.with_demands(weights=weights, required_rate=0.0))[0]
