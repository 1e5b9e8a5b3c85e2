"""The packets task's baselines. Each gives one episode's powers, as shares of the APs' budgets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfgym.support.arrays import FloatArray
from cfgym.support.checks import check_options, real
from cfgym.tasks.base import BaseTask
from cfgym_baselines.method import Decision, Method
from cfgym_baselines.packets.actions import MOST_FALL, MOST_RISE
from cfgym_baselines.packets.control import prediction
from cfgym_baselines.packets.control.allocation import allocate
from cfgym_baselines.packets.control.tracking import squared
from cfgym_baselines.packets.episode import Episode
from cfgym_baselines.packets.task import PacketTask, local_fades
from cfgym_baselines.packets.view import Prediction

GENIE_STEPS, BALANCING_STEPS = 150, 20
LOOP_RANGE = 1.0
"""`closed_loop` keeps its log factors within this of zero, which is more than actions can."""


@dataclass(kw_only=True, eq=False)
class PacketRule(Method):
    """A function `rule(episode, *, options)`.

    Attributes:
        sets_factors: Its powers are the static ones times a factor for each device.
    """

    task: type[BaseTask] = PacketTask
    function: Callable[..., FloatArray]
    sets_factors: bool = False

    def decide(self, task: BaseTask) -> Decision:
        assert isinstance(task, PacketTask)
        shares = np.array([self.function(each, **self.options) for each in task.episodes])
        return Decision(task.seen.batch.form.powers(shares, task.seen.batch.budget_w))

    def check_options(self, options: Mapping[str, Any]) -> None:
        check_options(self.function, options, self.name)
        for name, value in options.items():
            real("[0, 100]")(name, value)


def static(episode: Episode) -> FloatArray:
    return episode.statistics.static**2


def closed_loop(
    episode: Episode, *, gain: float = 0.6, trend: float = 0.25, backoff: float = 0.1
) -> FloatArray:
    """Raise each device by `gain` times what its margin lacks of the median, by the reports.

    Args:
        trend: How much of the margin's last change is expected again.
        backoff: All log factors are lowered by this, which leaves the APs room.
    """
    expected = episode.expected_margin(trend)
    logs = gain * (np.median(expected) - expected) - backoff
    return static(episode) * np.exp(logs.clip(-LOOP_RANGE, LOOP_RANGE))


def predicted_factors(
    episode: Episode, *, level: float = 0.3, turning: float = prediction.TURNING
) -> FloatArray:
    """Factors in the actions' range, which move each predicted SINR to their quantile `level`."""
    known, (mean, variance) = episode.statistics, prediction.combined(episode.view(), turning)
    amplitude = known.static[:, None]
    heard = squared((mean * amplitude).sum(axis=0))
    signal = np.diagonal(heard) + 1e-12
    noise = heard + (variance * amplitude**2).sum(axis=0)
    np.fill_diagonal(noise, 0)
    noise += known.distortion.T @ known.static**2
    logs = np.zeros(len(signal))
    for _ in range(BALANCING_STEPS):
        factors = np.exp(logs)
        log_sinr = np.log(signal * factors / (1 + noise @ factors))
        goal = np.sort(log_sinr)[int(min(level, 1) * (len(logs) - 1))]
        logs = (logs + goal - log_sinr).clip(-MOST_FALL, MOST_RISE)
    return static(episode) * np.exp(logs)


def stale(episode: Episode, *, caution: float = 1.0) -> FloatArray:
    """Optimise every link for the latest report. `caution` multiplies the error's variance."""
    return _optimised(episode, prediction.stale(episode.view()), caution)


def predicted(
    episode: Episode, *, caution: float = 1.0, turning: float = prediction.TURNING
) -> FloatArray:
    """Optimise every link for the predicted fade."""
    return _optimised(episode, prediction.combined(episode.view(), turning), caution)


def genie(episode: Episode) -> FloatArray:
    """Optimise every link for the true fade."""
    true = episode.in_budgets(episode.cycle.precoded())
    return allocate(episode.statistics, Prediction(true, np.zeros(true.shape)), GENIE_STEPS) ** 2


def per_ap(
    episode: Episode,
    *,
    signal: float = 0.0,
    harm: float = 0.25,
    margin: float = 0.75,
    sharpness: float = 2.0,
    backoff: float = 0.0,
) -> FloatArray:
    """Each AP follows its own fresh fade. The first three options are exponents of `Changes`."""
    changes = local_fades(episode).changes(sharpness)
    logs = signal * changes.signal - harm * changes.harm - margin * changes.margin - backoff
    return (episode.statistics.static * np.exp(logs)) ** 2


def _optimised(episode: Episode, expected: Prediction, caution: float) -> FloatArray:
    return allocate(episode.statistics, Prediction(expected.mean, caution * expected.variance)) ** 2
