"""Moving devices, whose path loss the controller learns late and with error."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from cfgym.batch import assign_pilots, check_batch_size
from cfgym.drops import DropSampler
from cfgym.problem import Problem
from cfgym.propagation.channels import LOG_POWER_PER_DB
from cfgym.propagation.fields import Field
from cfgym.propagation.motion import drive
from cfgym.propagation.sight import rician_factors
from cfgym.radio.halls import RICIAN_DECORRELATION_M
from cfgym.radio.settings import LargeScale
from cfgym.scenario import PAPER_CHANNEL, POSITIVE
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import InputError, Settings, integer, real, setting
from cfgym.tasks.base import Info
from cfgym.tasks.static import StaticSettings, Task

_UNASSIGNED = np.empty((0, 0), np.int64)  # pilots follow the channel as it is measured


@dataclass(frozen=True, kw_only=True)
class Speeds(Settings):
    min_speed_mps: float = setting(1.0, real("[0, 1000]"), "The lowest speed of a device.")
    max_speed_mps: float = setting(5.0, real("[0, 1000]"), "The highest speed of a device.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_speed_mps > self.max_speed_mps:
            raise InputError(
                f"min_speed_mps={self.min_speed_mps} exceeds max_speed_mps={self.max_speed_mps}. "
                "Lower the first or raise the second."
            )


@dataclass(frozen=True, kw_only=True)
class MobileSettings(Speeds, StaticSettings):
    episode_steps: int = setting(50, integer(2, 10**6), "Steps in an episode.")
    interval_s: float = setting(0.1, POSITIVE, "Mobile: the power-control interval, one step.")
    decorrelation_m: float = setting(
        10.0, POSITIVE, "Mobile: the distance over which shadowing's correlation falls to 1/e."
    )
    delay_steps: int = setting(2, integer(0, 100), "Mobile: the age of the observed path loss.")
    measurement_error_db: float = setting(
        2.0, real("[0, 30]"), "Mobile: the standard deviation of the error in observed path loss."
    )


class MobileTask(Task, built_in=True):
    """The static task on devices that drive to random waypoints."""

    Settings = MobileSettings
    baselines = ("genie", "fast", "margin", "filtered", "equal")
    training_defaults: ClassVar = {"effort": 3, "safety_margin": 0.3, "validation_drops": 100}
    settings: MobileSettings

    @classmethod
    def scenario_defaults(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Add shadowing to the paper's channel. All others are used as they are defined."""
        is_papers = options.get("channel", PAPER_CHANNEL) == PAPER_CHANNEL
        return {"shadowing_db": 6.0} if is_papers else {}

    def training_changes(self, safety_margin: float) -> dict[str, Any]:
        """Train on short episodes, which show more drops for the same number of steps."""
        return super().training_changes(safety_margin) | {"episode_steps": 2}

    def idle_settings(self) -> dict[str, str]:
        ignored = super().idle_settings()
        if not self.scenario.shadowing_db:
            ignored["decorrelation_m"] = "shadowing_db is zero"
        elif self.scenario.shadowing_decorrelation_m:
            ignored["decorrelation_m"] = "the scenario has a shadowing_decorrelation_m"
        return ignored

    def __init__(self, drops: DropSampler, settings: MobileSettings, size: int) -> None:
        super().__init__(drops, settings, size)
        check_batch_size(size, drops.scenario, copies=settings.delay_steps + 1)
        if drops.site.num_positions is not None:
            raise InputError(
                "Moving devices cannot use a site's fixed path loss or device list. "
                "Give only the APs' positions, or use another task."
            )

    def reset(self, rng: np.random.Generator, problems: Sequence[Problem] | None = None) -> None:
        if problems is not None:
            raise InputError("The mobile task cannot start from a given problem: give a seed.")
        drops, scenario, settings = self.drops, self.drops.scenario, self.settings
        self._positions_m = drops.scatter(rng, self.size)
        self._waypoints_m = drops.scatter(rng, self.size)
        self._weights = drops.weights(rng, self.size, None)
        self._speeds_mps = self._draw_speeds(rng, self._weights.shape)
        decorrelation_m = scenario.shadowing_decorrelation_m or settings.decorrelation_m
        self._shadow = Field(rng, self.size, scenario.num_aps, decorrelation_m)
        channel, self._aps_m = drops.place_aps(rng, self.size)
        self._gain_map = channel.gain_map(self.size, rng)
        if scenario.rician:  # with a generator of its own, so that the episode stays the same
            own_rng = np.random.default_rng(self._waypoints_m[0, 0].view(np.uint64))
            self._rician = Field(own_rng, self.size, scenario.num_aps, RICIAN_DECORRELATION_M)
        self._past: deque[LargeScale] = deque(maxlen=settings.delay_steps + 1)
        for _ in range(settings.delay_steps + 1):
            self._move(rng)
        self._measure(rng)
        self.elapsed = 0

    def respond(self, power_w: FloatArray) -> tuple[FloatArray, Info]:
        truth = self.truth.batch
        return super().respond(truth.form.adapted(power_w, truth.budget_w))

    def advance(self, info: Info, rng: np.random.Generator) -> None:
        self._move(rng)
        self._measure(rng)

    def _draw_speeds(self, rng: np.random.Generator, shape: Any) -> FloatArray:
        return rng.uniform(self.settings.min_speed_mps, self.settings.max_speed_mps, shape)

    def _move(self, rng: np.random.Generator) -> None:
        reach_m = self._speeds_mps * self.settings.interval_s
        self._positions_m, arrived = drive(self._positions_m, self._waypoints_m, reach_m)
        if count := np.count_nonzero(arrived):
            self._waypoints_m[arrived] = rng.random((count, 2)) * self.drops.floor_m
            self._speeds_mps[arrived] = self._draw_speeds(rng, count)
        scenario, at_m = self.drops.scenario, self._positions_m
        gain, in_sight = self._gain_map(at_m)
        if scenario.shadowing_db:
            gain *= np.exp(scenario.shadowing_db * LOG_POWER_PER_DB * self._shadow.at(at_m))
        channel = LargeScale(gain, _UNASSIGNED, *self.drops.directions(at_m, self._aps_m))
        if scenario.rician:
            field = partial(self._rician.at, at_m)
            channel.rician_factor = rician_factors(scenario, gain.shape, in_sight, field)
        self._past.append(channel)

    def _measure(self, rng: np.random.Generator) -> None:
        drops, gain = self.drops, self._past[0].gain
        if error_db := self.settings.measurement_error_db:
            error = rng.standard_normal(gain.shape, np.float32)
            gain = gain * np.exp(error_db * LOG_POWER_PER_DB * error)
        pilots = assign_pilots(drops.scenario, gain, rng)
        seen = replace(self._past[0], gain=gain, pilots=pilots)
        self.seen = drops.build(seen, self._weights, self._positions_m, aps_m=self._aps_m)
        true = drops.on_channel(self.seen.batch, replace(self._past[-1], pilots=pilots))
        self.truth = self.seen._replace(batch=true)
