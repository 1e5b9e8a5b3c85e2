"""The paper's task: choose the powers for one drop, and get the objective's value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cfgym.batch import RATE_TOLERANCE, Batch
from cfgym.objectives import SUM_RATE
from cfgym.objectives.consumption import count_awake
from cfgym.scenario import NON_NEGATIVE
from cfgym.support.arrays import BoolArray, FloatArray, kernel
from cfgym.support.checks import Settings, setting
from cfgym.support.plugins import plugin
from cfgym.support.storage import jsonable
from cfgym.tasks.base import REWARD_ARGUMENTS, BaseTask, Info, PowerActions


@dataclass(frozen=True, kw_only=True)
class RateReward(Settings):
    """The reward settings of tasks that reward the scenario's objective."""

    reward: str | Callable[..., float] = setting(
        "penalty",
        plugin("penalty", "score", "strict", takes=REWARD_ARGUMENTS),
        "penalty: the objective less the shortfall penalty. score: the paper's "
        "all-or-nothing score. strict: that score less the penalty. Or a custom module:function.",
    )
    shortfall_penalty: float = setting(
        10.0, NON_NEGATIVE, "Reward lost for each bit/s/Hz that a device falls short."
    )
    shortfall_margin: float = setting(
        0.0, NON_NEGATIVE, "Start the penalty this many bit/s/Hz above each requirement."
    )


@dataclass(frozen=True, kw_only=True)
class StaticSettings(RateReward, PowerActions):
    pass


class Task(BaseTask, built_in=True):
    """The static task, whose episodes are one drop each. Subclass it to define a custom task.

    A task runs `size` episodes at once, so the first axis of every array counts episodes.
    docs/extending.md says what a subclass may declare and override.
    """

    Settings: ClassVar[Any] = StaticSettings
    baselines: ClassVar[tuple[str, ...]] = (
        *("gp", "fast", "local"),
        *("equal", "proportional", "fractional", "random"),
    )

    def respond(self, power_w: FloatArray) -> tuple[FloatArray, Info]:
        """Return the rewards and infos that these powers would get now, and change no state.

        Args:
            power_w: (episodes, aps, devices).
        """
        return self._rate_reward(self.truth.batch, power_w)

    def training_changes(self, safety_margin: float) -> dict[str, Any]:
        """Start the shortfall penalty at least `safety_margin` above each required rate."""
        return {"shortfall_margin": max(self.settings.shortfall_margin, safety_margin)}

    def idle_settings(self) -> dict[str, str]:
        """The penalty's settings, with the reason, if the chosen reward ignores them."""
        if getattr(self.settings, "reward", "penalty") in ("penalty", "strict"):
            return {}
        names = {"shortfall_penalty", "shortfall_margin"} & set(self.settings.names())
        return dict.fromkeys(sorted(names), f"reward={jsonable(self.settings.reward)!r}")

    def _rate_reward(self, batch: Batch, power_w: FloatArray) -> tuple[FloatArray, Info]:
        sinr, rates, total, feasible, score, value = batch.evaluate(power_w)
        settings = self.settings
        earned = score if settings.reward in ("score", "strict") else value
        penalty = 0.0 if settings.reward == "score" else settings.shortfall_penalty
        reward, shortfall, cost = _penalised(
            earned, feasible, rates, batch.required_rate, penalty, settings.shortfall_margin
        )
        info = {
            "sinr": sinr,
            "rates": rates,
            "weighted_sum_rate": total,
            "feasible": feasible,
            "score": score,
            "power_w": power_w,
            "shortfall": shortfall,
            "cost": cost,
        }
        if batch.objective.name != SUM_RATE:
            info |= {
                "objective_value": value,
                "consumed_power_w": batch.objective.consumed_w(batch, power_w, rates),
                "aps_awake": count_awake(batch.serving),
            }
        return reward, info


@kernel
def _penalised(
    earned: FloatArray,
    feasible: BoolArray,
    rates: FloatArray,
    required_rate: FloatArray,
    penalty: float,
    margin: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The reward, each device's shortfall, and their sum. The margin counts only in the first."""
    reward, shortfall, cost = earned.copy(), np.zeros(rates.shape), np.zeros(len(rates))
    for b in range(len(rates)):
        if margin or not feasible[b]:  # within the tolerance there is no penalty
            penalised = 0.0
            for k in range(rates.shape[1]):
                lacking = required_rate[b, k] - rates[b, k]
                if lacking > RATE_TOLERANCE:
                    shortfall[b, k] = lacking
                    cost[b] += lacking
                if required_rate[b, k] > 0:
                    penalised += max(required_rate[b, k] + margin - rates[b, k], 0.0)
            reward[b] -= penalty * penalised
    return reward, shortfall, cost
