"""Agents of the packets task, whose observations and actions are unlike the other tasks'."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Dict
from numpy.typing import ArrayLike

from cfgym import InputError, Problem
from cfgym.config.setup import Setup
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym.support.inputs import as_floats, check_entries
from cfgym.tasks.base import BaseTask
from cfgym_agents.agent import Agent, torch_defaults
from cfgym_baselines.packets.observations import FEATURES
from cfgym_baselines.packets.settings import PacketSettings
from cfgym_baselines.packets.task import PacketTask

SPACES = [
    PacketSettings(action_mode=mode, observation=kind)
    for mode in ("factored", "per_link")
    for kind in ("compact", "flat", "dict")
]


class PacketAgent(Agent):
    """An agent that gets the observations and actions of its training, whatever the task's are.

    Args:
        inner: The agent that turns observations into actions.
        shapes: Those of its observations and actions, unless it fits any size.
    """

    def __init__(self, inner: Agent, shapes: tuple[Any, Any] | None) -> None:
        super().__init__(inner.network, inner.task, inner.action_mode, None, FEATURES)
        self._inner, self._shapes = inner, shapes

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, Any]:
        given = as_floats("observation", observation)
        check_entries("observation", given, ~np.isfinite(given), "pass it unchanged")
        if self._shapes is not None and given.shape[-1:] != self._shapes[0]:
            raise InputError(
                f"The observation has shape {given.shape}, but this agent takes {self._shapes[0]}. "
                "Make the environment with the settings of its training."
            )
        chosen, state = self._chosen(np.atleast_2d(given).astype(np.float32), state, episode_start)
        return chosen[0] if given.ndim == 1 else chosen, state

    def allocate(self, problem: Problem, repair: bool = False) -> FloatArray:
        raise InputError(
            "This agent follows the fades of the packets task: use evaluate or predict."
        )

    def control(self, task: BaseTask) -> FloatArray:
        task = self._own_view(task)
        state, starts = self._state if task.elapsed else None, np.full(task.size, not task.elapsed)
        action, self._state = self._chosen(task.observe(), state, starts)
        return task.decode(action.astype(float))

    def check_fit(self, setup: Setup) -> None:
        self._own_view(setup.build(1, "train"))

    def _chosen(self, observations: Any, state: Any, starts: Any) -> tuple[Float32Array, Any]:
        with torch.inference_mode(), torch_defaults():
            return self._inner._act(observations, None, state, starts)

    def _own_view(self, task: BaseTask) -> BaseTask:
        if not isinstance(task, PacketTask):
            raise InputError("This agent was trained for the packets task: use it there.")
        if self._shapes is None:
            return task._as_trained(PacketSettings(action_mode="per_link"))
        others = SPACES if task.scenario.num_aps > 1 else []  # with one, all actions have one size
        for view in map(task._as_trained, [task.settings, *others]):
            if shapes_of(view.observation_space, view.action_space) == self._shapes:
                return view
        raise InputError(
            "This agent does not fit the packets task with these settings. Give the num_aps, "
            "num_devices, history_steps and action_mode of its training."
        )


def shapes_of(*spaces: Any) -> tuple[Any, ...]:
    """The shape of each space. A dictionary has one for each part."""
    return tuple(
        {name: part.shape for name, part in each.items()} if isinstance(each, Dict) else each.shape
        for each in spaces
    )


def for_its_task(agent: Agent, shapes: tuple[Any, ...] | None) -> Agent:
    """The agent itself, or for the packets task a `PacketAgent` with these shapes."""
    return PacketAgent(agent, shapes) if agent._features == FEATURES else agent
