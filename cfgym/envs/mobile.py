"""Moving devices, whose path loss the controller learns late and with error."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from cfgym.arrays import FloatArray
from cfgym.batch import Batch, check_batch_size
from cfgym.checks import InputError
from cfgym.drops import Draw, Drops
from cfgym.envs.options import Mobility
from cfgym.envs.task import Info, Task
from cfgym.problem import Problem
from cfgym.radio.motion import ShadowField, drive

NEPERS_PER_DB = math.log(10) / 10


class MobileTask(Task):
    settings_type = Mobility
    scenario_defaults: ClassVar[dict[str, Any]] = {"shadowing_db": 6.0}
    settings: Mobility

    def __init__(self, drops: Drops, settings: Mobility, size: int) -> None:
        super().__init__(drops, settings, size)
        check_batch_size(size * (settings.delay_steps + 1), drops.scenario)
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
        self._shadow = ShadowField(rng, self.size, drops.scenario.num_aps, settings.decorrelation_m)
        self._gains: deque[FloatArray] = deque(maxlen=settings.delay_steps + 1)
        for _ in range(settings.delay_steps + 1):
            self._move(rng)
        self._measure(rng)
        self.elapsed = 0

    def _advance(self, info: Info, rng: np.random.Generator) -> None:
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
        gain = self.drops.gain_at(self._positions_m)
        if deviation_db := self.drops.scenario.shadowing_db:
            gain *= np.exp(deviation_db * NEPERS_PER_DB * self._shadow.at(self._positions_m))
        self._gains.append(gain)

    def _measure(self, rng: np.random.Generator) -> None:
        scenario, gain = self.drops.scenario, self._gains[0]
        if error_db := self.settings.measurement_error_db:
            error = rng.standard_normal(gain.shape, np.float32)
            gain = gain * np.exp(error_db * NEPERS_PER_DB * error)
        seen = Batch.build(scenario, gain, self._weights)
        truth = Batch.build(scenario, self._gains[-1], self._weights, seen.serving)
        self.seen, self.truth = (Draw(batch, self._positions_m, None) for batch in (seen, truth))
