"""What a task reports of a method."""

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from cfgym.arrays import FloatArray

Record = dict[str, np.ndarray]
"""One method's figures. The first axis counts episodes."""


@dataclass(frozen=True)
class Metric:
    """A figure that evaluations, sweeps and the dashboard show, with its interval.

    Attributes:
        name: Its column, and by default the key of `info` whose mean over the steps it is.
        label: For tables and axes.
        key: Another key of `info`.
        out_of: Makes it a ratio: the sum of `key` over the sum of these keys.
    """

    name: str
    label: str
    _: KW_ONLY
    key: str = ""
    out_of: tuple[str, ...] = ()
    lower_is_better: bool = False


def is_share(metric: Metric) -> bool:
    """Whether it is a part of a whole, and so shown in percent."""
    return (metric.key or metric.name) in metric.out_of


def fraction(metric: Metric, record: Record) -> tuple[FloatArray, FloatArray]:
    """Each episode's part in the metric's numerator and denominator."""
    top = record[metric.key or metric.name].astype(float)
    if not metric.out_of:
        return top, np.ones_like(top)
    return top, np.sum([record[key] for key in metric.out_of], axis=0)


def by_episode(metric: Metric, record: Record) -> FloatArray:
    top, bottom = fraction(metric, record)
    return top / np.where(bottom == 0, 1, bottom)


def value_of(metric: Metric, record: Record) -> float:
    top, bottom = fraction(metric, record)
    return float(top.sum() / (bottom.sum() or 1))


def merit(metric: Metric, record: Record) -> float:
    """The value, signed so that higher is better."""
    return -value_of(metric, record) if metric.lower_is_better else value_of(metric, record)


class Distribution(NamedTuple):
    """A panel of a comparison's picture: the CDF of `values`."""

    label: str
    population: str
    values: np.ndarray
    weights: np.ndarray | None = None


SCORE = Metric("score", "Score (bit/s/Hz)")
