"""The metrics that a task reports for each method."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from cfgym.objectives import OBJECTIVES
from cfgym.objectives.sum_rate import SumRate
from cfgym.support.arrays import FloatArray

Record = dict[str, np.ndarray]
"""One method's results by name. The first axis counts episodes."""


@dataclass(frozen=True)
class Metric:
    """A quantity that evaluations, sweeps and the dashboard show, with its interval.

    Attributes:
        name: Its column. By default the metric is the mean of `info[name]` over the steps.
        label: Its name in tables and on axes.
        key: The key of `info` to use in place of `name`.
        out_of: Keys of `info` that make it a ratio: the sum of `key` over the sum of these.
        lower_is_better: Whether checkpoints and tuned baselines should minimise it.
    """

    name: str
    label: str
    _: KW_ONLY
    key: str = ""
    out_of: tuple[str, ...] = ()
    lower_is_better: bool = False


class RareRate(Metric):
    """How often something happens that a run may never see.

    `info[key]` is the expected number of such events. Where a whole run expects less than one,
    only a bound is shown.
    """

    def from_rate(self, rate: Any) -> Any:
        """The metric's value at this rate of events."""
        return rate


class Complement(RareRate):
    """The share of trials without the event."""

    def from_rate(self, rate: Any) -> Any:
        return 1 - rate


class TimeBetween(RareRate):
    """The mean time between events, where `out_of` is a time."""

    def from_rate(self, rate: Any) -> Any:
        return 1 / rate if rate else np.nan


def is_share(metric: Metric) -> bool:
    """Whether the metric is a fraction of a whole, and so shown in percent."""
    return (metric.key or metric.name) in metric.out_of


def numerator_and_denominator(metric: Metric, record: Record) -> tuple[FloatArray, FloatArray]:
    """Each episode's contribution to the metric's numerator and denominator."""
    numerator = record[metric.key or metric.name].astype(float)
    if not metric.out_of:
        return numerator, np.ones_like(numerator)
    return numerator, np.sum([record[key] for key in metric.out_of], axis=0)


def by_episode(metric: Metric, record: Record) -> FloatArray:
    numerator, denominator = numerator_and_denominator(metric, record)
    return numerator / np.where(denominator == 0, 1, denominator)


def value_of(metric: Metric, record: Record) -> float:
    numerator, denominator = numerator_and_denominator(metric, record)
    ratio = float(numerator.sum() / (denominator.sum() or 1))
    return metric.from_rate(ratio) if isinstance(metric, RareRate) else ratio


def signed_value(metric: Metric, record: Record) -> float:
    """The metric's value, signed so that higher is better."""
    return -value_of(metric, record) if metric.lower_is_better else value_of(metric, record)


class Distribution(NamedTuple):
    """One panel of a comparison's plot: the CDF of `values`."""

    label: str
    population: str
    values: np.ndarray
    weights: np.ndarray | None = None


class Score(Metric):
    """The scenario's objective where every constraint holds, and else zero."""


SCORE = Score("score", SumRate.label)
CONSUMED_POWER = Metric("consumed_power_w", "Consumed (W)", lower_is_better=True)
APS_AWAKE = Metric("aps_awake", "APs awake", lower_is_better=True)


def for_objective(metrics: Sequence[Metric], name: str) -> tuple[Metric, ...]:
    """A task's metrics with the score in the objective's unit.

    Every objective but the paper's also reports what the APs consume.
    """
    if name == SumRate.name:
        return tuple(metrics)
    score = Score(SCORE.name, OBJECTIVES[name].label)
    own = {each.name: score if each is SCORE else each for each in metrics}
    return *own.values(), *(each for each in (CONSUMED_POWER, APS_AWAKE) if each.name not in own)
