"""Baselines in the shape of a Stable-Baselines3 model."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfgym import InputError, Task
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
        baseline = find_baseline(name, inner.setup.task_type)
        if baseline.variant is not None:
            raise InputError(f"{name} is a yardstick that no action reaches: use it in evaluate.")
        if inner.task.action_mode == "factored":
            _check_factored(name.lower(), inner.task)
        self._env, self._control = inner, baseline.control(**options)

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


def _check_factored(name: str, task: Task) -> None:
    """A factored action splits an AP's power by the observed gains, and ignores crosstalk."""
    if task.drops.shares_pilots:
        raise InputError(
            f"With shared pilots, factored actions cannot express the powers of {name}. Make the "
            "environment with action_mode='per_link'."
        )
    if name == "genie" and (task.settings.delay_steps or task.settings.measurement_error_db):
        raise InputError(
            "Factored actions follow the observed channel, so they cannot express the powers of "
            "genie. Make the environment with action_mode='per_link'."
        )
    if name in _RULES:
        warnings.warn(
            f"Factored actions cannot express {name}, and improve on it. For the rule itself, "
            "use action_mode='per_link'.",
            stacklevel=4,
        )


def policy(name: str, env: Any, **options: Any) -> BaselinePolicy:
    """Any method of `solve`, or a baseline of the environment's task, with `predict`."""
    return BaselinePolicy(name, env, **options)
