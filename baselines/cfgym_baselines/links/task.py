"""The task whose action chooses the links, after which `fast` sets the powers."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from cfgym import InputError, Problem, Scenario, Task
from cfgym.batch import Batch, constants_of
from cfgym.drops import DropSampler
from cfgym.objectives import SUM_RATE
from cfgym.problem import require_channel, with_batch
from cfgym.radio.estimates import estimate_variance, interference_gain
from cfgym.radio.forms.scale import log_scale
from cfgym.radio.pilots import effective_pilot_energy
from cfgym.scenario import OF_FADING
from cfgym.support.arrays import BoolArray, Float32Array, FloatArray
from cfgym.support.checks import integer, optional, setting
from cfgym.tasks.base import Info, scenario_of_drops
from cfgym.tasks.observation import ObservationLayout, observe
from cfgym.tasks.static import RateReward
from cfgym_baselines.failures import warning_of_failures
from cfgym_baselines.solvers.fast import approximate_powers, solve_arrays

LINKS = "links"
"""The action mode of this task."""

FEATURES = ("array_gain", "most_devices", "null_cost")


@dataclass(frozen=True, kw_only=True)
class LinkSettings(RateReward):
    action_mode: ClassVar[str] = LINKS
    power_sweeps: int | None = setting(
        None,
        optional(integer(1, 10**6)),
        "Links: approximate the powers by this many fixed-point sweeps of fast. "
        "That is quick, but judges links poorly in dense halls.",
    )


class LinkTask(Task, built_in=True):
    """Choose which AP serves which device, for one drop.

    Action: a score for each link, (aps × devices). Links with a positive score are served; an
    AP over its limit keeps its best, and a device left without a link gets its best free one.

    Observation: see `observe_links`. Reward: the static task's, at the powers of `fast`.
    """

    Settings = LinkSettings
    features = _not_compact = FEATURES
    decides = "serving"
    _shared_by_problems = (
        *("payload_share", "pilot_length", "pilot_power_w", "ap_power_w"),
        *("antennas_per_ap", "precoder", "evm", "max_devices_per_ap"),
        *OF_FADING,
    )
    baselines = ("fast", "threshold", "strongest", "protect", "weighted", "relaxed", "anneal")
    training_defaults: ClassVar = {
        "steps": 80_000,
        "num_envs": 16,
        "width": 24,
        "noise": 1.5,
        "learning_rate": 3e-3,
        "safety_margin": 0.0,
        "validation_drops": 200,
    }

    def __init__(self, drops: DropSampler, settings: LinkSettings, size: int) -> None:
        require_local_beams(drops.scenario, "The links task")
        super().__init__(drops, settings, size)

    def reset(self, rng: np.random.Generator, problems: Any = None) -> None:
        super().reset(rng, problems)
        for problem in problems or ():
            require_channel(problem, "Choosing links")

    def observe(self) -> Float32Array:
        return observe_links(scenario_of_drops(self), self.seen.batch)

    def respond(self, serving: Any) -> tuple[FloatArray, Info]:
        batch = self.truth.batch.with_links(scenario_of_drops(self), serving)
        if (sweeps := self.settings.power_sweeps) and self.scenario.objective == SUM_RATE:
            power_w = approximate_powers(batch, sweeps)
        else:
            with warning_of_failures("the links task"):
                power_w = solve_arrays(batch)[0]
        reward, info = self._rate_reward(batch, power_w)
        return reward, info | {"serving": serving}

    def decode(self, action: FloatArray) -> BoolArray:
        return decode_links(scenario_of_drops(self), self.seen.batch, action)

    def encode(self, decision: Any) -> Float32Array:
        return np.where(decision > 0, 1, -1).reshape(self.size, -1).astype(np.float32)

    def answered(self, decision: Any, index: int) -> Problem:
        problem = self.problem(index)
        serving = decision[index : index + 1]
        return with_batch(problem, problem.batch.with_links(problem.scenario, serving))

    def idle_settings(self) -> dict[str, str]:
        ignored = super().idle_settings()
        if self.scenario.objective != SUM_RATE:
            ignored["power_sweeps"] = "sweeps approximate only the best sum rate"
        return ignored


def require_local_beams(scenario: Scenario, what: str) -> None:
    if constants_of(scenario).radio.precoder.is_central:
        raise InputError(
            f"{what} judges a link by its AP's own beam, but {scenario.precoder} is central. Use a "
            "local precoder, or set the links with selection_threshold, serving or with_links."
        )


def decode_links(scenario: Scenario, batch: Batch, actions: FloatArray) -> BoolArray:
    """The valid links that actions stand for, (drops, aps, devices)."""
    scores = actions.clip(-1, 1).reshape(batch.signal.shape)
    return batch.valid_links(scenario, scores > 0, priority=scores + 2)


def candidate_gains(scenario: Scenario, batch: Batch) -> tuple[FloatArray, FloatArray]:
    """The estimate's variance λ on every link, and the c that each would have if served."""
    radio = constants_of(scenario).radio
    energy = effective_pilot_energy(batch.gain, batch.pilots, radio.pilot_energy)
    leak = interference_gain(batch.gain, energy, radio.precoder.nulls_served, radio.evm)
    return estimate_variance(batch.gain, energy), leak


def observe_links(scenario: Scenario, batch: Batch) -> Float32Array:
    """The static task's layout, with `candidate_gains` in place of g and c. No link is chosen yet.

    The task's features are the logs of the array gain of an AP that serves nobody and of the most
    devices that it may serve, and 1 if serving a device nulls it and costs an antenna, else 0.
    """
    observation = observe(batch, len(FEATURES), candidate_gains(scenario, batch))
    fields = ObservationLayout.of(batch, len(FEATURES)).unpack(observation)
    fields.task[:] = _features(scenario)[:, None]
    return observation


@lru_cache(maxsize=64)
def _features(scenario: Scenario) -> FloatArray:
    """The values of `FEATURES`."""
    radio = constants_of(scenario).radio
    logs = log_scale(np.array([radio.idle_array_gain, max_links(scenario)]))
    return np.append(logs, radio.precoder.links_cost_antennas)


def max_links(scenario: Scenario) -> int:
    """How many devices an AP may serve, if they are all on different pilots."""
    constants = constants_of(scenario)
    if constants.max_pilots >= scenario.pilot_length:
        return min(constants.max_devices, scenario.num_devices)
    return min(constants.max_devices, constants.max_pilots, scenario.num_devices)
