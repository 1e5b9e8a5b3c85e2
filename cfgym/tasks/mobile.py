"""Moving devices, whose path loss the controller learns late and with error."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cfgym.batch import assign_pilots, check_batch_size
from cfgym.drops import Draw, DropSampler
from cfgym.problem import Problem
from cfgym.propagation.channels import LOG_POWER_PER_DB
from cfgym.propagation.fields import Field
from cfgym.propagation.motion import drive
from cfgym.radio.settings import LargeScale
from cfgym.scenario import PAPER_CHANNEL, POSITIVE
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import InputError, Settings, integer, real, setting
from cfgym.tasks.base import Info
from cfgym.tasks.static import StaticSettings, Task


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
        drops, settings = self.drops, self.settings
        self._positions_m = drops.scatter(rng, self.size)
        self._waypoints_m = drops.scatter(rng, self.size)
        self._weights = drops.weights(rng, self.size, None)
        self._speeds_mps = self._draw_speeds(rng, self._weights.shape)
        self._shadow = Field(rng, self.size, drops.scenario.num_aps, settings.decorrelation_m)
        self._gain_map = drops.channel.gain_map(self.size, rng)
        self._gains: deque[FloatArray] = deque(maxlen=settings.delay_steps + 1)
        self._angles_rad: deque[FloatArray | None] = deque(maxlen=settings.delay_steps + 1)
        for _ in range(settings.delay_steps + 1):
            self._move(rng)
        self._measure(rng)
        self.elapsed = 0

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
        gain = self._gain_map(self._positions_m)
        if deviation_db := self.drops.scenario.shadowing_db:
            gain *= np.exp(deviation_db * LOG_POWER_PER_DB * self._shadow.at(self._positions_m))
        self._gains.append(gain)
        self._angles_rad.append(self.drops.angles_rad(self._positions_m))

    def _measure(self, rng: np.random.Generator) -> None:
        scenario, gain = self.drops.scenario, self._gains[0]
        if error_db := self.settings.measurement_error_db:
            error = rng.standard_normal(gain.shape, np.float32)
            gain = gain * np.exp(error_db * LOG_POWER_PER_DB * error)
        pilots = assign_pilots(scenario, gain, rng)
        seen = LargeScale(gain, pilots, self._angles_rad[0])
        self.seen = self.drops.build(seen, self._weights, self._positions_m)
        true = LargeScale(self._gains[-1], pilots, self._angles_rad[-1])
        self.truth = Draw(self.drops.on_channel(self.seen.batch, true), self._positions_m, None)
