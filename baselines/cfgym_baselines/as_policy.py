"""Baselines with the interface of a Stable-Baselines3 model."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfgym import InputError
from cfgym.support.arrays import Float32Array
from cfgym.support.inputs import as_floats
from cfgym.tasks.actions import PER_DEVICE, can_express
from cfgym.tasks.base import BaseTask
from cfgym_baselines.failures import warning_of_failures
from cfgym_baselines.method import Method
from cfgym_baselines.packets.control.rules import PacketRule
from cfgym_baselines.packets.task import PacketTask
from cfgym_baselines.registry import find_method


class BaselinePolicy:
    """A baseline with SB3's `predict`.

    It reads its environment's current state, which is more precise than an observation.
    """

    def __init__(self, name: str, env: Any, **options: Any) -> None:
        inner = getattr(env, "unwrapped", env)
        if len(getattr(inner, "envs", ())) == 1:  # SB3's wrapper around one environment
            inner = inner.envs[0].unwrapped
        if not hasattr(inner, "task"):
            raise InputError(
                f"Expected a cfgym environment, but got a {type(inner).__name__}. Pass one from "
                "gymnasium.make, gymnasium.make_vec without a vectorization_mode, or "
                "cfgym_agents.BatchedVecEnv."
            )
        method = find_method(name, inner.setup.task_type).for_setup(inner.setup)
        if not method.is_allocation:
            raise InputError(
                f"{name} is an upper bound that no action reaches: use it in evaluate."
            )
        inner = getattr(inner, "env", inner)  # the environment inside a BatchedVecEnv
        if inner._aids.narrow_actions:
            raise InputError(
                f"Narrow actions cannot express every decision of {name}. Make the environment "
                "with narrow_actions=False, or compare with it in cfgym_agents.evaluate."
            )
        if inner.task.action_mode == "factored":
            _check_factored(method, inner.task)
        elif inner.task.action_mode == PER_DEVICE and (method.sees_truth or method.filters_channel):
            raise InputError(
                "Actions keep central beams within the budgets on the observed channel, so they "
                f"cannot express the powers of {name}. Compare with it in cfgym_agents.evaluate."
            )
        self._env, self._method = inner, method.with_options(**options)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, None]:
        task, given = self._env.task, _as_rows(observation)
        if task.elapsed is None or not np.array_equal(
            np.atleast_2d(given), _as_rows(self._env._interface.observe())
        ):
            raise InputError(
                "This is not the latest observation of the policy's environment. Pass that one, "
                "unchanged, or make the policy for the environment that you step."
            )
        with warning_of_failures(self._method.name):
            decision = self._method.decide(task)
        if decision.changes_links:
            raise InputError(
                f"{self._method.name} changed the links, which no action can: use keep_links=True."
            )
        actions = task.encode(decision.applied_to(task))
        return actions[0] if given.ndim == 1 else actions, None


def _as_rows(observation: Any) -> np.ndarray:
    """An observation or a batch as numbers to compare. Of a dictionary, its arrays side by side."""
    if not isinstance(observation, Mapping):
        return as_floats("observation", observation)
    leading = np.shape(observation["serving"])[:-2]
    parts = (np.reshape(observation[name], (*leading, -1)) for name in sorted(observation))
    return np.concatenate(list(parts), axis=-1)


def _check_factored(method: Method, task: BaseTask) -> None:
    """Refuse or warn if factored actions cannot express the method's powers.

    They split an AP's power by the observed gains, and ignore crosstalk.
    """
    name = method.name
    if isinstance(task, PacketTask):
        if not (isinstance(method, PacketRule) and method.sets_factors):
            raise InputError(
                f"A factor for each device cannot express the powers of {name}. Make the "
                "environment with action_mode='per_link'."
            )
        if method.is_heuristic:
            warnings.warn(
                f"Factored actions cut {name} to their range, and lose more packets than it does. "
                "For the rule itself, use action_mode='per_link'.",
                stacklevel=4,
            )
        return
    if not can_express(task.action_mode, form := task.drops.form):
        raise InputError(
            f"With {form.description}, factored actions cannot express the powers of {name}. "
            "Make the environment with action_mode='per_link'."
        )
    settings, is_mobile = task.settings, method.sees_truth or method.filters_channel
    if is_mobile and (
        settings.measurement_error_db or (method.sees_truth and settings.delay_steps)
    ):
        raise InputError(
            "Factored actions follow the observed channel, so they cannot express the powers of "
            f"{name}. Make the environment with action_mode='per_link'."
        )
    if method.is_heuristic:
        warnings.warn(
            f"Factored actions cannot reproduce {name}, and score higher than it does. For the "
            "rule itself, use action_mode='per_link'.",
            stacklevel=4,
        )


def policy(name: str, env: Any, **options: Any) -> BaselinePolicy:
    """Give a baseline the `predict` method of a Stable-Baselines3 model.

    Args:
        name: One of `METHODS`, or a baseline of the environment's task.
        env: The environment that you will step. The policy reads its current problem.
        options: The method's options.
    """
    return BaselinePolicy(name, env, **options)
