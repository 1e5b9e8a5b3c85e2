"""The paper's task, for a batch of episodes in step. The tasks over time extend it."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box

from cfgym.arrays import BoolArray, Float32Array, FloatArray, kernel
from cfgym.batch import Batch, Outcomes, check_batch_size
from cfgym.checks import InputError
from cfgym.drops import Draw, Drops
from cfgym.envs import actions
from cfgym.envs.observation import observation_space, observe
from cfgym.envs.options import Control, RateControl
from cfgym.problem import Problem

Info = dict[str, Any]
"""Arrays whose first axis counts episodes."""

_INFO = (*Outcomes._fields, "power_w")


class Task:
    """One drop and one allocation per episode.

    Randomness never depends on powers, so methods that share a seed meet the same episodes.

    Attributes:
        seen: The drops as the controller knows them.
        truth: The drops on which powers act.
    """

    settings_type: ClassVar[type[Control]] = RateControl
    scenario_defaults: ClassVar[dict[str, Any]] = {}
    task_features: ClassVar[int] = 0
    seen: Draw
    truth: Draw

    def __init__(self, drops: Drops, settings: Any, size: int) -> None:
        scenario = drops.scenario
        check_batch_size(size, scenario)
        self.drops, self.settings, self.size = drops, settings, size
        self.horizon: int = getattr(settings, "episode_steps", 1)
        self.elapsed: int | None = None
        aps, devices = scenario.num_aps, scenario.num_devices
        self.action_size = actions.action_size(settings.action_mode, aps, devices)
        self.action_space: Any = Box(-1, 1, (self.action_size,), np.float32)
        self.observation_space: Any = observation_space(aps, devices, self.task_features)
        self.given: Sequence[Problem] | None = None

    @property
    def terminated(self) -> bool:
        return self.horizon == 1 and bool(self.elapsed)

    @property
    def truncated(self) -> bool:
        return self.horizon > 1 and (self.elapsed or 0) >= self.horizon

    def reset(self, rng: np.random.Generator, problems: Sequence[Problem] | None = None) -> None:
        if problems is None:
            self.seen = self.truth = self.drops.draw(rng, self.size)
        else:
            self.seen = self.truth = Draw(self._joined(problems), None, None)
        self.given, self.elapsed = problems, 0

    def observe(self) -> Float32Array:
        return observe(self.seen.batch)

    def decode(self, action: FloatArray) -> FloatArray:
        return actions.decode(self.settings.action_mode, self.seen.batch, action)

    def encode(self, power_w: FloatArray) -> Float32Array:
        return actions.encode(self.settings.action_mode, self.seen.batch, power_w)

    def respond(self, power_w: FloatArray) -> tuple[FloatArray, Info]:
        """The rewards and infos that these powers would get now. Nothing changes."""
        batch, settings = self.truth.batch, self.settings
        outcomes = batch.evaluate(power_w)
        info = dict(zip(_INFO, (*outcomes, power_w), strict=True))
        if settings.reward == "score":
            return outcomes.score.copy(), info
        terms = settings.shortfall_penalty, settings.shortfall_margin
        judged = outcomes.weighted_sum_rate, outcomes.feasible, outcomes.rates
        return _penalised(*judged, batch.required_rate, *terms), info

    def step(self, power_w: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, Info]:
        assert self.elapsed is not None
        reward, info = self.respond(power_w)
        self._advance(info, rng)
        self.elapsed += 1
        return reward, info

    def problem(self, index: int, draw: Draw) -> Problem:
        """One episode's problem, out of `seen` or `truth`."""
        if self.given is not None:
            return self.given[index]
        return self.drops.problem(draw, index)

    def needed_rate(self) -> FloatArray:
        """The rate that each device should get now, (episodes, devices)."""
        return self.truth.batch.required_rate

    def _advance(self, info: Info, rng: np.random.Generator) -> None:
        """Move the world on by one step. The paper's has no next step."""

    def _joined(self, problems: Sequence[Problem]) -> Batch:
        scenario = self.drops.scenario
        shape = scenario.num_aps, scenario.num_devices
        if not isinstance(problems, Sequence) or len(problems) != self.size:
            raise InputError(f"Give a list of {self.size} problems, one for each environment.")
        for problem in problems:
            if not isinstance(problem, Problem):
                raise InputError(
                    f"A {type(problem).__name__} is no problem: build one with "
                    "cfgym.Problem.from_path_loss."
                )
            if problem.serving.shape != shape:
                raise InputError(
                    f"The problem has {problem.serving.shape} APs and devices, but the "
                    f"environment has {shape}. Make it with scenario=problem.scenario."
                )
        return Batch.join([problem.batch for problem in problems])


@kernel
def _penalised(
    weighted_sum_rate: FloatArray,
    feasible: BoolArray,
    rates: FloatArray,
    required_rate: FloatArray,
    penalty: float,
    margin: float,
) -> FloatArray:
    reward = weighted_sum_rate.copy()
    for b in range(len(rates)):
        if margin or not feasible[b]:  # within the tolerance there is no penalty
            shortfall = 0.0
            for k in range(rates.shape[1]):
                if required_rate[b, k] > 0:
                    shortfall += max(required_rate[b, k] + margin - rates[b, k], 0.0)
            reward[b] -= penalty * shortfall
    return reward
