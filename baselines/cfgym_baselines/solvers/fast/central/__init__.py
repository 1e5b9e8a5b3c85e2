"""The fast solver for central beams, in one unknown for each device."""

import numpy as np

from cfgym.batch import Batch
from cfgym.radio.forms import Streams
from cfgym.support.arrays import FloatArray, IntArray, Packed
from cfgym_baselines.solvers.fast.central.search import solve_drops
from cfgym_baselines.solvers.fast.utility import Goal


def solve_streams(
    batch: Batch, goal: Goal, warm_w: FloatArray | None, max_steps: int, monitor: IntArray
) -> tuple[FloatArray, IntArray]:
    """Each drop's powers and status, from the powers `warm_w` if given."""
    form, status = batch.form, np.empty(len(batch), np.int64)
    assert isinstance(form, Streams)
    device_w = np.zeros(form.own.shape) if warm_w is None else warm_w.sum(axis=1)
    solve_drops(stream_arrays(form, batch), tuple(goal), device_w, status, max_steps, monitor)
    return form.of_devices(device_w), status


def stream_arrays(form: Streams, batch: Batch) -> Packed:
    """The fields of `StreamArrays`."""
    demands = batch.weights, batch.backoff, batch.required_sinr, batch.budget_w
    return form.own, form.interference, form.shares, *demands
