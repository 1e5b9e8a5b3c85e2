"""Baselines of the mobile task."""

import numpy as np

from cfgym.arrays import FloatArray
from cfgym.batch import Batch
from cfgym.config.checks import real
from cfgym.tasks.state import State
from cfgym_baselines.solvers.fast import OPTIMAL, solve_arrays


def optimum(batch: Batch, state: State) -> FloatArray:
    """The powers of `fast`. On the true channel, under the observed links, this is `genie`."""
    return solve_arrays(batch)[0]


def margin(batch: Batch, state: State, *, rate_margin: float = 1.75) -> FloatArray:
    """Run `fast` on the observed channel, with `rate_margin` added to every required rate.

    Where that is infeasible the margin shrinks by quarters, down to none.
    """
    rate_margin = real("[0, 100]")("rate_margin", rate_margin)
    power_w, open_drops = np.empty(batch.signal.shape), np.arange(len(batch))
    for extra in np.linspace(rate_margin, 0, 5):
        remaining = batch[open_drops]
        stricter = remaining.with_demands(
            required_rate=remaining.required_rate + extra * (remaining.required_rate > 0)
        )
        power_w[open_drops], status = solve_arrays(stricter)
        if not len(open_drops := open_drops[status != OPTIMAL]):
            break
    return power_w
