"""A Stable-Baselines3 `VecEnv` over the batched tasks."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cfgym import InputError
from cfgym.aids.interface import episode_observation
from cfgym.config.setup import Setup
from cfgym.envs.assignments import check_assignment, settable_keywords
from cfgym.envs.vector import BatchedEnv
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym.tasks.base import BaseTask


class BatchedVecEnv(VecEnv):
    """A batch of episodes as one SB3 `VecEnv`: `PPO("MlpPolicy", BatchedVecEnv(256))`.

    Each `info` is the single environment's, with what SB3's `Monitor` adds at an episode's end.
    One generator serves the whole batch, so neighbouring seeds share no drops. The episodes also
    share their settings, so `set_attr` and a reset take all of them or raise an error.

    Args:
        num_envs: The number of episodes that run at once.
        centre_rewards: Subtract what the zero action would get in the same state. That removes
            most of the variance between drops. It changes no optimum, unless actions change later
            states, as on the traffic task. There, use the -v1 environment.
        options: `task`, and the keywords of its environment, whose defaults are those of -v0.
    """

    def __init__(self, num_envs: int, *, centre_rewards: bool = False, **options: Any) -> None:
        self.env = BatchedEnv(num_envs, **options)
        self.centre_rewards, self._started = centre_rewards, time.time()
        self._next_seed: int | None = None
        self._extra_attributes: list[dict[str, Any]] = [{} for _ in range(num_envs)]
        super().__init__(num_envs, self.env.single_observation_space, self.env.single_action_space)

    @property
    def task(self) -> BaseTask:
        """The task that runs the episodes."""
        return self.env.task

    @property
    def setup(self) -> Setup:
        """The task's class with its merged settings."""
        return self.env.setup

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next reset. All environments share this one seed."""
        self._next_seed = super().seed(seed)[0]
        return [self._next_seed] * self.num_envs

    def restart(self, rng: np.random.Generator) -> Float32Array:
        """Reset, and draw from this generator from now on."""
        self.env.np_random, self._next_seed = rng, None
        return self.reset()

    def reset(self) -> Float32Array:
        """Start new episodes, and return their observations."""
        given = [each["problem"] for each in self._options if each]
        options = {"problems": given} if given else None
        observation, _ = self.env.reset(seed=self._next_seed, options=options)
        self._next_seed, self._returns = None, np.zeros(self.num_envs)
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        """Store the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Take the stored actions, and return the observations, rewards, dones and infos."""
        offset = self.try_actions(0 * self._actions[None])[0][0] if self.centre_rewards else 0
        length = self.task.horizon
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        self._returns += reward
        names = [name for name in info if not name.startswith(("_", "final_"))]
        values = (list(v) if v.ndim > 1 else v.tolist() for v in (info[name] for name in names))
        infos = [dict(zip(names, row, strict=True)) for row in zip(*values, strict=True)]
        for each in infos:
            each["TimeLimit.truncated"] = bool(truncated[0])
        if "final_obs" in info:
            seconds = round(time.time() - self._started, 6)
            for i, (each, total) in enumerate(zip(infos, self._returns, strict=True)):
                each["terminal_observation"] = episode_observation(info["final_obs"], i)
                each["episode"] = {"r": float(total), "l": length, "t": seconds}
            self._returns[:] = 0
        return observation, (reward - offset).astype(np.float32), terminated | truncated, infos

    def try_actions(
        self, actions: np.ndarray, look_ahead: bool = False
    ) -> tuple[FloatArray, Float32Array | None]:
        """Return the rewards of other actions, (branches, num_envs, size), without taking them.

        With `look_ahead`, also return the next observations, if the actions affect them.
        """
        task, decode = self.task, self.env._interface.decode
        responses = [task.judge(decode(branch)) for branch in actions.astype(np.float64)]
        rewards = np.stack([reward for reward, _ in responses])
        following: list[Any] = [task.observe_after(info) for _, info in responses if look_ahead]
        return rewards, np.stack(following) if following and following[0] is not None else None

    def get_images(self) -> Sequence[np.ndarray | None]:
        """A picture of each environment, if `render_mode` is "rgb_array"."""
        return self.env.render() or [None] * self.num_envs

    def close(self) -> None:
        """Close the environments."""
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """A keyword or an attribute of each chosen environment, such as its `problem`."""
        return [self._attribute(attr_name, i) for i in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set a keyword. Reward settings apply at once, and all others from the next episodes."""
        if attr_name in settable_keywords(self.setup):
            self._require_all(indices, f"Setting {attr_name}")
            self.env.change(**{attr_name: value})
        elif attr_name in ("render_mode", "np_random"):
            self._require_all(indices, f"Setting {attr_name}")
            setattr(self.env, attr_name, value)
        elif attr_name == "problem" or hasattr(self.env, attr_name):
            raise InputError(f"{attr_name} cannot be set: set one of the environment's keywords.")
        else:
            check_assignment(attr_name, self.setup)
            for i in self._chosen(indices):
                self._extra_attributes[i][attr_name] = value

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """What the method of each chosen single environment would return."""
        chosen = self._chosen(indices)
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], chosen)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], chosen)
            return [True for _ in chosen]
        if method_name in ("decode", "encode"):
            (given,) = map(np.asarray, (*args, *kwargs.values()))
            if given.ndim == (1 if method_name == "decode" else 2):  # one for all environments
                given = np.array([given] * self.num_envs)
            results = getattr(self.env, method_name)(given)
        elif method_name == "render":
            results = self.get_images()
        elif method_name == "reset":
            self._require_all(indices, "A reset")
            observed, _ = self.env.reset(*args, **kwargs)
            results = [(episode_observation(observed, i), {}) for i in range(self.num_envs)]
            self._returns = np.zeros(self.num_envs)
        else:
            self._require_all(indices, f"Calling {method_name}")
            results = [getattr(self.env, method_name)(*args, **kwargs)] * self.num_envs
        return [results[i] for i in chosen]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Report a `Monitor`, so that SB3 reads returns from `info["episode"]`, uncentred."""
        return [wrapper_class is Monitor for _ in self._chosen(indices)]

    def _attribute(self, name: str, index: int) -> Any:
        if name in ("problem", "true_problem"):
            draw = self.task.seen if name == "problem" else self.task.truth
            return self.task.problem(index, draw)
        if name in ("observation_space", "action_space"):
            return getattr(self.env, f"single_{name}")
        known = self.setup.values() | self._extra_attributes[index]
        return known[name] if name in known else getattr(self.env, name)

    def _chosen(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[i] for i in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices, what: str) -> None:
        if len(set(self._chosen(indices))) < self.num_envs:
            raise InputError(
                f"{what} cannot be done for only some environments, as they are one batch. Leave "
                "out indices, or use a DummyVecEnv of single environments."
            )
