"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cfgym.aids.interface import episode_observation
from cfgym.envs import single
from cfgym.envs.configurable import Configurable
from cfgym.envs.single import METADATA, Frame, checked_decision, checked_encoding, require_reset
from cfgym.problem import Problem
from cfgym.support.arrays import BoolArray, Float32Array, FloatArray
from cfgym.support.checks import InputError, check_names, integer
from cfgym.tasks.actions import checked_actions


class BatchedEnv(Configurable, VectorEnv):
    """Many episodes of a task that advance together, with no Python loop over them.

    A step that ends the episodes also starts the next, so none is spent on a reset. Its `info`
    describes the step just taken, and adds `final_obs` and `final_info`. One generator serves
    the whole batch, so neighbouring seeds share no drops.
    """

    autoreset_mode = AutoresetMode.SAME_STEP
    metadata = METADATA | {"autoreset_mode": autoreset_mode}

    def __init__(self, num_envs: int = 1, render_mode: str | None = None, **options: Any) -> None:
        self.num_envs = integer(1)("num_envs", num_envs)
        self.render_mode = single.checked_render_mode(render_mode)
        self._configure(options, self.num_envs)

    def _set_spaces(self) -> None:
        self.single_observation_space = self._interface.observation_space
        self.single_action_space = self._interface.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def problems(self) -> list[Problem]:
        """The problems that the next actions apply to."""
        require_reset(self.task)
        return [self.task.problem(i) for i in range(self.num_envs)]

    def _start_episodes(self, problems: Sequence[Problem] | None = None) -> None:
        self._take_next_task()
        self._interface.reset(self.np_random, problems)

    def decode(self, actions: ArrayLike) -> np.ndarray:
        """Powers in W or links, (environments, aps, devices)."""
        require_reset(self.task)
        shape = self.num_envs, self._interface.action_size
        return self._interface.decode(checked_actions(actions, shape))

    def encode(self, power_w: ArrayLike) -> Float32Array:
        require_reset(self.task)
        return checked_encoding(self._interface, checked_decision(self.task, power_w, ...))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start episodes on fresh drops, or on `options={"problems": [...]}`.

        A list of seeds, one for each environment, together seeds the batch's one generator.
        """
        if isinstance(seed, Sequence):
            if given := [each for each in seed if each is not None]:
                if len(given) < len(seed):
                    raise InputError(
                        "One generator serves the whole batch, so it cannot be seeded for only "
                        "some environments. Give one seed, or one for each."
                    )
                self.np_random = np.random.default_rng([integer(0)("seed", each) for each in given])
        else:
            super().reset(seed=seed)
        check_names(options or (), ["problems"], "reset option")
        self._start_episodes(options["problems"] if options else None)
        self._frame = Frame(self.task) if self.render_mode else None
        info = {name: each.copy() for name, each in self._reset_info().items()}
        return self._observe(), self._with_masks(info)

    def step(
        self, actions: ArrayLike
    ) -> tuple[Any, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        task, decision = self.task, self.decode(actions)
        self._frame = Frame(task, decision) if self.render_mode else None
        reward, info = self._interface.step(decision, self.np_random)
        terminated = np.full(self.num_envs, task.terminated)
        truncated = np.full(self.num_envs, task.truncated)
        info = self._with_masks(info)
        if task.terminated or task.truncated:
            info |= {
                "final_info": dict(info),
                "_final_info": terminated | truncated,
                "final_obs": self._observation if task.terminated else self._interface.observe(),
                "_final_obs": terminated | truncated,
            }
            self._start_episodes()
        return self._observe(), reward, terminated, truncated, info

    def _observe(self) -> Any:
        self._observation = self._interface.observe()
        return episode_observation(self._observation, ...)

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}

    def render(self) -> Any:
        require_reset(self.task)
        frame = self._frame
        return tuple(frame.picture(i) for i in range(self.num_envs)) if frame else None


class MobileBatchedEnv(BatchedEnv):
    def __init__(self, num_envs: int = 1, **options: Any) -> None:
        super().__init__(num_envs, task="mobile", **options)


class TrafficBatchedEnv(BatchedEnv):
    def __init__(self, num_envs: int = 1, **options: Any) -> None:
        super().__init__(num_envs, task="traffic", **options)
