"""The fast solver for central beams, in one unknown for each device."""

from dataclasses import replace
from functools import partial

import numpy as np

from cfgym.batch import Batch
from cfgym.radio.forms import Streams
from cfgym.support.arrays import FloatArray, IntArray, Packed, read_only
from cfgym_baselines.solvers.fast.central.search import solve_drops
from cfgym_baselines.solvers.fast.choices import Solved, may_leave_unserved, with_best_choices
from cfgym_baselines.solvers.fast.monitoring import OPTIMAL
from cfgym_baselines.solvers.fast.objectives import Maximise
from cfgym_baselines.solvers.fast.utility import RATE, Goal, goal_for


def solve_streams(
    batch: Batch, goal: Goal, warm_w: FloatArray | None, max_steps: int, monitor: IntArray
) -> Solved:
    """Each drop's powers and status, from the powers `warm_w` if given."""
    ascend = partial(_ascend, max_steps, monitor)
    if not may_leave_unserved(batch).any():
        return ascend(batch, goal, warm_w)
    solved = _from_two_starts(ascend, batch, goal, warm_w)
    if goal.utility != RATE:  # `RATIO` has this search with every precoder
        return solved
    return with_best_choices(partial(_for_sum_rate, ascend), batch, solved)


def _for_sum_rate(ascend: Maximise, batch: Batch) -> Solved:
    return _from_two_starts(ascend, batch, goal_for(batch, RATE), None)


def _from_two_starts(
    ascend: Maximise, batch: Batch, goal: Goal, warm_w: FloatArray | None
) -> Solved:
    """Also start from the optimum of the Shannon rates, since a rate of zero has no slope."""
    power_w, status = ascend(batch, goal, warm_w)
    shannon_w, _ = ascend(replace(batch, backoff=read_only(0 * batch.backoff)), goal, None)
    other_w, other_status = ascend(batch, goal, shannon_w)
    gains = batch.evaluate(other_w).score > batch.evaluate(power_w).score
    is_better = (other_status == OPTIMAL) & (gains | (status != OPTIMAL))
    power_w[is_better], status[is_better] = other_w[is_better], OPTIMAL
    return power_w, status


def _ascend(
    max_steps: int, monitor: IntArray, batch: Batch, goal: Goal, warm_w: FloatArray | None
) -> Solved:
    form, status = batch.form, np.empty(len(batch), np.int64)
    assert isinstance(form, Streams)
    device_w = np.zeros(form.own.shape) if warm_w is None else warm_w.sum(axis=1)
    solve_drops(stream_arrays(form, batch), tuple(goal), device_w, status, max_steps, monitor)
    return form.of_devices(device_w), status


def stream_arrays(form: Streams, batch: Batch) -> Packed:
    """The fields of `StreamArrays`."""
    demands = batch.weights, batch.backoff, batch.required_sinr, batch.budget_w
    return form.own, form.interference, form.shares, *demands
