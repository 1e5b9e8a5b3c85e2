"""How an agent observes a task, acts in it and is rewarded."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict

from cfgym.aids import observations
from cfgym.aids.narrow import NarrowBeams, NarrowPowers, link_scores, narrow_powers
from cfgym.aids.settings import Aids
from cfgym.drops import Draw
from cfgym.problem import Problem
from cfgym.radio.forms.scale import HIGH, LOW
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym.support.checks import InputError
from cfgym.tasks import actions
from cfgym.tasks.base import BaseTask, Info, feature_values, layout_of
from cfgym.tasks.mobile import MobileTask

Observations = Any
"""An array, or a dictionary of arrays, whose first axis counts episodes."""


class Interface:
    """A task with some aids. With none, it passes everything on to the task."""

    def __init__(self, task: BaseTask, aids: Aids, action_mode: str | None = None) -> None:
        """Give `action_mode` for an agent that was trained in another mode than the task's."""
        self.task, self.aids, self._mode = task, aids, action_mode or task.action_mode
        self._sets_powers = task.decides == "power_w"
        if aids.narrow_actions and self._sets_powers and type(task).decode is not BaseTask.decode:
            raise InputError("This task decodes its own actions: set narrow_actions=False.")
        self._features = [name for name in task.features if name not in task._not_compact]
        self._known: tuple[Draw | None, Any] = None, None
        self.observation_space, self.action_space = self._observation_space(), task.action_space
        self.action_size = task.action_size
        if aids.narrow_actions and not self._sets_powers:
            self.action_size = task.scenario.num_devices + task.scenario.num_aps
            self.action_space = Box(-1, 1, (self.action_size,), np.float32)
        # Where actions change what follows, the zero action gets episodes of its own. Its reward
        # in the agent's state would pay the agent for reaching states where it does badly.
        self._twin: Interface | None = None
        if aids.centre_rewards and task.horizon > 1 and type(task).advance != MobileTask.advance:
            twin = type(task)(task.drops, task.settings, task.size)
            self._twin = Interface(twin, Aids(narrow_actions=aids.narrow_actions))

    def reset(self, rng: np.random.Generator, problems: Sequence[Problem] | None = None) -> None:
        if self._twin is not None:
            self._twin_rng = copy.deepcopy(rng)
            self._twin.reset(self._twin_rng, problems)
        self.task.reset(rng, problems)

    def observe(self) -> Observations:
        task = self.task
        if self.aids.observation == "flat":
            return task.observe()
        batch = task.seen.batch
        if self.aids.observation == "dict":
            fields = layout_of(task).unpack(task.observe())
            return observations.as_dict(fields, batch.serving, task.features)
        if not task._has_required_rates:  # only a device with something to send is worth a rate
            weights = batch.weights * (task.needed_rate() > 0)
            batch = replace(batch, weights=weights, required_sinr=0 * weights)
        shown = observations.compact(batch, self._narrow().zero)
        if not self._features:
            return shown
        return np.hstack([shown, *feature_values(task, self._features)], dtype=np.float32)

    def decode(self, action: FloatArray) -> Any:
        """Turn actions into powers in W, or links."""
        task = self.task
        if not self.aids.narrow_actions:
            if self._mode == task.action_mode:
                return task.decode(action)
            return actions.decode(self._mode, task.seen.batch, action)
        if self._sets_powers:
            return self._narrow().decode(action)
        return task.decode(link_scores(task.seen.batch.gain, task.seen.batch.serving, action))

    def encode(self, decision: Any) -> Float32Array:
        if not self.aids.narrow_actions:
            return self.task.encode(decision)
        if not self._sets_powers:
            raise InputError("Narrow actions cannot name each link: set narrow_actions=False.")
        return self._narrow().encode(decision)

    def zero_decision(self) -> Any:
        if self.aids.narrow_actions:
            return self._narrow().zero if self._sets_powers else self.task.seen.batch.serving
        return self.decode(np.zeros((self.task.size, self.task.action_size)))

    def step(self, decision: Any, rng: np.random.Generator) -> tuple[FloatArray, Info]:
        if not self.aids.centre_rewards:
            return self.task.step(decision, rng)
        if (twin := self._twin) is None:
            zero_reward, _ = self.task.judge(self.zero_decision())
        else:
            twin.task.settings = self.task.settings  # the reward's can change at any step
            self._twin_rng.bit_generator.state = rng.bit_generator.state  # a wrapper may have drawn
            zero_reward, _ = twin.step(twin.zero_decision(), self._twin_rng)
        reward, info = self.task.step(decision, rng)
        return reward - zero_reward, info

    def _narrow(self) -> NarrowPowers | NarrowBeams:
        if self._known[0] is not (seen := self.task.seen):
            self._known = seen, narrow_powers(seen.batch, self._mode, self.task._has_required_rates)
        return self._known[1]

    def _observation_space(self) -> Any:
        task, layout = self.task, layout_of(self.task)
        if self.aids.observation == "flat":
            return task.observation_space
        if task.observation_space.shape != (layout.size,):
            raise InputError("This task makes its own observations: set observation='flat'.")
        if self.aids.observation == "compact":
            balances = layout.devices if self._mode == actions.PER_DEVICE else layout.aps
            size = balances + layout.devices * (1 + len(self._features))
            return Box(-observations.COMPACT_LIMIT, observations.COMPACT_LIMIT, (size,), np.float32)
        blank = layout.unpack(np.zeros((1, layout.size), np.float32))
        parts = observations.as_dict(blank, blank.signal > 0, task.features)
        return Dict({name: Box(LOW, HIGH, part.shape[1:]) for name, part in parts.items()})


def episode_observation(batched: Observations, index: Any) -> Any:
    """A copy of one episode's observation, or of those in a slice."""
    if isinstance(batched, dict):
        return {name: part[index].copy() for name, part in batched.items()}
    return batched[index].copy()
