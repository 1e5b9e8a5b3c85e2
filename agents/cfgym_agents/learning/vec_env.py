"""A Stable-Baselines3 `VecEnv` over the batched tasks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from cfgym.arrays import Float32Array, FloatArray
from cfgym.envs.traffic import TrafficTask
from cfgym.envs.vector import BatchedEnv


class BatchedVecEnv(VecEnv):
    """`num_envs` episodes in step: `PPO("MlpPolicy", BatchedVecEnv(256, precoder="mrt"))`.

    Each `info` holds `score`, and SB3's own keys at an episode's end. One generator serves the
    whole batch, so neighbouring seeds share no drops.

    Args:
        centre_rewards: Subtract what the zero action would get on the same drop. That changes
            no optimum, and removes most of the variance between drops.
        options: `task` ("static", "mobile" or "traffic"), and the keywords of its environment.
    """

    def __init__(self, num_envs: int, *, centre_rewards: bool = False, **options: Any) -> None:
        self.env = BatchedEnv(num_envs, **options)
        self.task, self.setup, self.centre_rewards = self.env.task, self.env.setup, centre_rewards
        self._next_seed: int | None = None
        super().__init__(num_envs, self.env.single_observation_space, self.env.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._next_seed = seed
        return [seed] * self.num_envs

    def restart(self, rng: np.random.Generator) -> Float32Array:
        """Reset, and draw from this generator from now on."""
        self.env.np_random, self._next_seed = rng, None
        return self.reset()

    def reset(self) -> Float32Array:
        given = [each["problem"] for each in self._options if each]
        options = {"problems": given} if given else None
        observation, _ = self.env.reset(seed=self._next_seed, options=options)
        self._next_seed, self._returns = None, np.zeros(self.num_envs)
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        offset = self.try_actions(0 * self._actions[None])[0][0] if self.centre_rewards else 0
        observation, reward, terminated, truncated, info = self.env.step(self._actions)
        self._returns += reward
        infos: list[dict[str, Any]] = [{"score": score} for score in info["score"].tolist()]
        if "final_obs" in info:
            cut_short, length = bool(truncated[0]), self.task.horizon
            for each, last, total in zip(infos, info["final_obs"], self._returns, strict=True):
                each["terminal_observation"], each["TimeLimit.truncated"] = last, cut_short
                each["episode"] = {"r": float(total), "l": length}
            self._returns[:] = 0
        return observation, (reward - offset).astype(np.float32), terminated | truncated, infos

    def try_actions(
        self, actions: np.ndarray, look_ahead: bool = False
    ) -> tuple[FloatArray, Float32Array | None]:
        """Rewards of other actions, (branches, num_envs, size), without taking them.

        With `look_ahead` also the observations that would follow, where actions change them.
        """
        task = self.task
        responses = [task.respond(task.decode(branch)) for branch in actions.astype(np.float64)]
        rewards = np.stack([reward for reward, _ in responses])
        if look_ahead and isinstance(task, TrafficTask):
            return rewards, np.stack([task.observe_after(info) for _, info in responses])
        return rewards, None

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env.render() or [None] * self.num_envs

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "problem":
            return [self.task.problem(i, self.task.seen) for i in self._get_indices(indices)]
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """The environments are one object, so this sets the attribute for all of them."""
        setattr(self.env, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the batch once, and give each environment the whole answer."""
        answer = getattr(self.env, method_name)(*args, **kwargs)
        return [answer for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
