"""Baselines in the shape of a Stable-Baselines3 model."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfgym import InputError
from cfgym.arrays import Float32Array
from cfgym.problem import as_floats
from cfgym_baselines.catalogue import find_baseline
from cfgym_baselines.control import decide

_RULES = ("local", "equal", "proportional", "fractional", "random")


class BaselinePolicy:
    """Acts on its environment's present state, which holds more digits than an observation."""

    def __init__(self, name: str, env: Any, **options: Any) -> None:
        inner = getattr(env, "unwrapped", env)
        if len(getattr(inner, "envs", ())) == 1:  # SB3's wrapper around one environment
            inner = inner.envs[0].unwrapped
        if not hasattr(inner, "task"):
            raise InputError(
                f"A {type(inner).__name__} is no cfgym environment: pass one from gymnasium.make, "
                "gymnasium.make_vec without a vectorization_mode, or cfgym_agents.BatchedVecEnv."
            )
        if name in _RULES and inner.task.action_mode == "factored":
            warnings.warn(
                f"Factored actions cannot express {name}, and improve on it. For the rule itself, "
                "use action_mode='per_link'.",
                stacklevel=3,
            )
        self._env = inner
        baseline = find_baseline(name, inner.setup.task_type)
        if baseline.variant is not None:
            raise InputError(f"{name} is a yardstick that no action reaches: use it in evaluate.")
        self._control = baseline.control(**options)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, None]:
        task, given = self._env.task, as_floats("observation", observation)
        if task.elapsed is None or not np.array_equal(np.atleast_2d(given), task.observe()):
            raise InputError(
                "This is not the latest observation of the policy's environment. Pass that one, "
                "unchanged, or make the policy for the environment that you step."
            )
        actions = task.encode(decide(self._control, task).values)
        return actions[0] if given.ndim == 1 else actions, None


def policy(name: str, env: Any, **options: Any) -> BaselinePolicy:
    """Any method of `solve`, or a baseline of the environment's task, with `predict`."""
    return BaselinePolicy(name, env, **options)
