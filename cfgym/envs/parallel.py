"""One agent for each AP, on PettingZoo's parallel API."""

from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from typing import Any, NoReturn

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from cfgym.batch import Batch
from cfgym.envs.single import METADATA, PowerAllocationEnv, require_reset
from cfgym.problem import Problem
from cfgym.radio.forms.scale import HIGH, LOW
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym.support.checks import InputError, one_of
from cfgym.support.plugins import checked_output, name_of
from cfgym.tasks.actions import WrongModeError, checked_actions, decode
from cfgym.tasks.base import BaseTask
from cfgym.tasks.observation import ObservationLayout
from cfgym.tasks.registry import find_task
from cfgym.tasks.state import State

COLUMNS = ("served", "signal", "interference", "gain_share", "required_sinr", "weight", "backoff")


class ParallelPowerEnv(ParallelEnv):
    """Each AP sees its own links and sets its own powers. All get the task's reward.

    Observation: a row for each device, with the `columns`. Of a device that it does not serve,
    an AP knows only the interference that it causes. With moments, the row ends with the device's
    gain, and then the variance and the mean with which each of the AP's beams reaches it.
    With `observation="flat"` the rows form one vector, as most libraries need.

    Action: for each device, a in [−1, 1] asks for ((a + 1) / 2)² of the budget. Shares that
    exceed one together are scaled down.

    The packets task has its own observations and actions: see docs/packets.md.
    """

    metadata = METADATA | {"name": "cfgym_parallel_v0"}

    def __init__(self, observation: str = "rows", **options: Any) -> None:
        if find_task(options.get("task", "static")).decides != "power_w":
            raise InputError(
                "In parallel_env each AP sets its powers, but this task chooses links. Use "
                "another task, or the single environment cfgym/LinkSelection-v0."
            )
        if options.setdefault("action_mode", "per_link") != "per_link":
            raise InputError("Each AP sets the power of each of its links: remove action_mode.")
        self._is_flat = one_of("rows", "flat")("observation", observation) == "flat"
        if options.get("narrow_actions"):
            raise InputError("Narrow actions need every AP's channels: remove narrow_actions.")
        self._env = env = _local_env(options)
        self.scenario, self.render_mode = env.scenario, env.render_mode
        self.columns = _columns_of(env.task)
        self.possible_agents = [f"ap_{m}" for m in range(env.scenario.num_aps)]
        self.agents: list[str] = []
        self.state_space = env.observation_space
        devices, columns = env.scenario.num_devices, len(self.columns)
        shape = (devices * columns,) if self._is_flat else (devices, columns)
        own = env.task._local_views()
        limits = (LOW, HIGH) if own is None else own.limits
        self.observation_spaces = {name: Box(*limits, shape) for name in self.possible_agents}
        self.action_spaces = {name: Box(-1, 1, (devices,)) for name in self.possible_agents}

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def state(self) -> Float32Array:
        """The single-agent environment's observation, for a central critic."""
        require_reset(self._env.task)
        return self._state.copy()

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        # PettingZoo's API asks that options which an environment does not know be ignored.
        known = {"problem": options["problem"]} if options and "problem" in options else None
        self._state, info = self._env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._observations(), {name: dict(info) for name in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        if not (agents := self.agents):
            raise InputError("No episode is running: call reset() first.")
        if missing := [name for name in agents if name not in actions]:
            raise InputError(f"There is no action for {missing[0]}: give one for every agent.")
        shape = (self.scenario.num_devices,)
        joint = np.concatenate([checked_actions(actions[name], shape) for name in agents])
        self._state, reward, terminated, truncated, info = self._env.step(joint)
        if terminated or truncated:
            self.agents = []
        shared = (dict.fromkeys(agents, value) for value in (reward, terminated, truncated))
        return self._observations(), *shared, {name: dict(info) for name in agents}

    def render(self) -> Any:
        return self._env.render()

    def controller(self, policy: Callable[[Float32Array], ArrayLike]) -> Callable[..., FloatArray]:
        """Make a controller for evaluations, in which each AP runs `policy` on its observation.

        Args:
            policy: A function from one AP's observation to its action.
        """
        if self._is_flat:
            policy = update_wrapper(partial(_on_flat_view, policy), policy, updated=())
        control: Any = partial(_control, policy, len(self._env.task.features))
        if self._env.task._has_own_spaces:
            control = partial(_refuse_other_views, policy)
            control._on_own_views = partial(_on_own_views, policy)
        control._fits_task = partial(_fits, policy, self.columns, self.scenario.num_devices)
        return control

    def _observations(self) -> dict[str, Any]:
        task = self._env.task
        if own := task._local_views():
            views = own.observe(0)
        else:
            views = local_views(self._state, task.seen.batch, len(task.features))
        views = views.reshape(len(views), -1) if self._is_flat else views
        return dict(zip(self.possible_agents, views, strict=True))


def _local_env(options: Mapping[str, Any]) -> PowerAllocationEnv:
    try:
        return PowerAllocationEnv(**options)
    except WrongModeError:
        raise InputError(
            "In parallel_env each AP sets its powers, but a central beam has one power for all its "
            "APs. Use a local precoder such as lp_mmse, or the single environment."
        ) from None


def local_views(observation: Float32Array, drop: Batch, task_features: int) -> Float32Array:
    """Every AP's observation, (aps, devices, columns), cut out of the central one."""
    gain = drop.gain[0]
    fields = ObservationLayout.of(drop, task_features).unpack(observation)
    served = fields.signal > LOW + 1e-6
    gain_share = gain / np.maximum(gain.sum(axis=0), 1e-100)  # devices report the total they hear
    reported = [gain_share, fields.required_sinr, fields.weight, fields.backoff, *fields.task]
    columns = [served, fields.signal, fields.interference, *(served * each for each in reported)]
    of_form = drop.form.local_parts(fields.parts, served, gain * drop.budget_w[0, :, None])
    return np.concatenate([np.stack(columns, axis=-1), *of_form], axis=-1, dtype=np.float32)


def _on_flat_view(policy: Callable[..., ArrayLike], view: Float32Array) -> ArrayLike:
    return policy(view.ravel())


def _control(
    policy: Callable[..., ArrayLike], task_features: int, problem: Problem, state: State
) -> FloatArray:
    if np.iscomplexobj(getattr(state, "reports", 0)):  # the packets task's, and not a feature
        _refuse_other_views(policy, problem)
    actions = _actions(policy, local_views(state.observation, problem.batch, task_features))
    return decode("per_link", problem.batch, actions[None])[0]


def _refuse_other_views(policy: Callable[..., ArrayLike], problem: Problem) -> NoReturn:
    raise InputError(
        f"The policy {name_of(policy)} would get other columns than in its parallel_env. Pass "
        "its controller itself to evaluate, with the task of that environment."
    )


def _on_own_views(policy: Callable[..., ArrayLike], task: BaseTask) -> FloatArray | None:
    """All episodes' powers, in a task whose APs see more than a controller's state holds."""
    if (own := task._local_views()) is None:
        return None
    return own.decode(np.array([_actions(policy, own.observe(i)) for i in range(task.size)]))


def _actions(policy: Callable[..., ArrayLike], views: Float32Array) -> FloatArray:
    source, wanted = f"The policy {name_of(policy)}", "one action for each device"
    return np.array([checked_output(policy(each), (len(each),), source, wanted) for each in views])


def _columns_of(task: BaseTask, devices: int | None = None) -> tuple[str, ...]:
    """The columns of an AP's observation, in this task or with another number of devices."""
    devices = devices or task.scenario.num_devices
    if own := task._local_views():
        return own.columns(devices)
    return (*COLUMNS, *task.features, *task.drops.form.local_columns(devices))


def _fits(
    policy: Callable[..., ArrayLike], columns: tuple[str, ...], devices: int, task: BaseTask
) -> bool:
    """Whether a policy that was made for these columns and devices can act in a task."""
    if task.decides != "power_w" or _columns_of(task, devices) != columns:
        return False
    if (count := task.scenario.num_devices) == devices:
        return True
    try:
        return np.shape(policy(np.zeros((count, len(_columns_of(task))), np.float32))) == (count,)
    except (ValueError, RuntimeError):  # as NumPy and torch refuse another shape
        return False
