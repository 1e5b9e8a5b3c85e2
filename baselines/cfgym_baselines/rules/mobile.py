"""Baselines of the mobile task."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cfgym.batch import Batch
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import Settings, check_names, real, setting
from cfgym.tasks.base import BaseTask
from cfgym.tasks.state import State
from cfgym_baselines.method import Decision, Method
from cfgym_baselines.solvers.fast import OPTIMAL, solve_arrays

JUMP_DEVIATIONS = 4.0
"""A filter starts afresh on a link that moves further than this, as when it comes into sight."""

_MARGIN = real("[0, 100]")
_NO_GAIN = 1e-100


def optimum(batch: Batch, state: State) -> FloatArray:
    """The powers of `fast`. On the true channel, under the observed links, this is `genie`."""
    return solve_arrays(batch)[0]


def margin(batch: Batch, state: State, *, rate_margin: float = 1.75) -> FloatArray:
    """Run `fast` on the observed channel, with `rate_margin` added to every required rate.

    Where that is infeasible the margin shrinks by quarters, down to none.
    """
    return _with_margins(batch, np.full(batch.weights.shape, _MARGIN("rate_margin", rate_margin)))


def _with_margins(batch: Batch, rate_margins: FloatArray) -> FloatArray:
    power_w, open_drops = np.empty(batch.signal.shape), np.arange(len(batch))
    for share in np.linspace(1, 0, 5):
        remaining = batch[open_drops]
        extra = share * rate_margins[open_drops] * (remaining.required_rate > 0)
        stricter = remaining.with_demands(required_rate=remaining.required_rate + extra)
        power_w[open_drops], status = solve_arrays(stricter)
        if not len(open_drops := open_drops[status != OPTIMAL]):
            break
    return power_w


@dataclass(frozen=True, kw_only=True)
class FilterOptions(Settings):
    rate_margin: float = setting(1.5, _MARGIN, "The margin of a device that one AP serves.")
    drift_db: float = setting(1.5, real("(0, 1000]"), "How far a link's loss moves in a step.")
    diversity: float = setting(
        0.3, real("[0, 10]"), "The margin falls with the effective number of APs to this power."
    )


class _Estimate(NamedTuple):
    """A Kalman filter's state after the observation `seen`, which it got at `step`."""

    gain_db: FloatArray
    variance: float
    step: int
    seen: Batch


@dataclass(kw_only=True, eq=False)
class Filtered(Method):
    """`margin` on a Kalman estimate of each link's gain, which it models as a random walk in dB.

    The errors of a device's links average out, so one with many APs gets a smaller margin.
    """

    filters_channel: bool = True
    _estimate: _Estimate | None = field(default=None, init=False)

    def decide(self, task: BaseTask) -> Decision:
        options, seen = FilterOptions(**self.options), task.seen.batch
        self._estimate = _updated(self._estimate, task, options.drift_db)
        gain = 10 ** (self._estimate.gain_db / 10) * (seen.gain > 0)
        batch = task.drops.on_channel(seen, replace(seen.channel, gain=gain))
        shares = batch.signal / batch.signal.sum(axis=1, keepdims=True).clip(min=_NO_GAIN)
        concentration = (shares**2).sum(axis=1)  # one over the effective number of APs
        margins = options.rate_margin * concentration**options.diversity
        return Decision(_with_margins(batch, margins))

    def check_options(self, options: Mapping[str, Any]) -> None:
        check_names(options, FilterOptions.names(), f"option of {self.name}")
        FilterOptions(**options)


def _updated(last: _Estimate | None, task: BaseTask, drift_db: float) -> _Estimate:
    seen, step, noise = task.seen.batch, task.elapsed or 0, task.settings.measurement_error_db**2
    observed_db = 10 * np.log10(seen.gain.clip(min=_NO_GAIN))
    if last is None or last.seen.weights is not seen.weights:  # each episode draws its own
        return _Estimate(observed_db, noise, step, seen)
    if last.seen is seen:
        return last
    variance = last.variance + (step - last.step) * drift_db**2
    surprise_db, trust = observed_db - last.gain_db, variance / (variance + noise)
    has_jumped = np.abs(surprise_db) > JUMP_DEVIATIONS * np.sqrt(variance + noise)
    gain_db = np.where(has_jumped, observed_db, last.gain_db + trust * surprise_db)
    return _Estimate(gain_db, trust * noise, step, seen)
