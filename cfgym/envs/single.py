"""The Gymnasium environments."""

import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from cfgym.aids.interface import Interface, episode_observation
from cfgym.envs.assignments import check_assignment, settable_keywords
from cfgym.envs.configurable import Configurable
from cfgym.problem import Problem, checked_power
from cfgym.support.arrays import Float32Array
from cfgym.support.checks import InputError, check_names
from cfgym.support.inputs import as_floats, sent_power
from cfgym.tasks.actions import PER_DEVICE, checked_actions
from cfgym.tasks.base import BaseTask, episode_info

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}
NOTABLE_RATE_LOSS = 0.01  # bit/s/Hz


def checked_render_mode(mode: str | None) -> str | None:
    if mode not in (None, "rgb_array"):
        raise InputError(f"render_mode={mode!r} is not supported: use 'rgb_array' or None.")
    return mode


def require_reset(task: BaseTask) -> None:
    if task.elapsed is None:
        raise ResetNeeded("There is no drop yet: call reset() first.")


def checked_decision(task: BaseTask, decision: ArrayLike, episodes: Any) -> np.ndarray:
    """Check a user's powers or links, and zero those on links that cannot be used."""
    batch = task.seen.batch
    usable = batch.serving if task.decides == "power_w" else batch.gain > 0
    if task.action_mode != PER_DEVICE:
        return sent_power(decision, usable[episodes])
    given = as_floats("power_w", decision)[None if episodes == 0 else ...]
    if given.ndim < 2 or len(given) != task.size:
        raise InputError(f"Give the powers of each of the {task.size} environments.")
    sent_w = [checked_power(task.problem(i), each) for i, each in enumerate(given)]
    return np.array(sent_w)[episodes]


def checked_encoding(interface: Interface, decision: np.ndarray) -> Float32Array:
    """The actions for a decision, with a warning if they give any device a lower rate."""
    task, is_narrow = interface.task, interface.aids.narrow_actions
    action, batch = interface.encode(decision), task.seen.batch
    if task.action_mode == "factored" or (is_narrow and task.decides == "power_w"):
        wanted = batch.evaluate(batch.form.within_budgets(decision, batch.budget_w))
        got = batch.evaluate(interface.decode(action.astype(float)))
        lost = wanted.rates - got.rates
        loss = (np.abs(lost) if is_narrow else lost).max()
        if loss > NOTABLE_RATE_LOSS or (wanted.feasible & ~got.feasible).any():
            kind, rate = ("Narrow", "another") if is_narrow else ("Factored", "a lower")
            warnings.warn(
                f"{kind} actions cannot express these powers, and give a device {rate} rate. "
                f"Use action_mode={batch.form.action_modes[-1]!r}"
                f"{' and narrow_actions=False' * is_narrow}.",
                stacklevel=3,
            )
    return action


class Frame:
    """What `render` shows: the last allocation on the true channel, or the task's own picture."""

    def __init__(self, task: BaseTask, decision: np.ndarray | None = None) -> None:
        self._draw = task._picture(decision) or _AllocationPicture(task, decision)

    def picture(self, index: int) -> np.ndarray:
        from cfgym.output.style import to_rgb_array  # matplotlib, only when drawing

        return to_rgb_array(self._draw(index))


class _AllocationPicture:
    def __init__(self, task: BaseTask, decision: np.ndarray | None) -> None:
        episodes = range(task.size)
        self._needed_rate, self._power_w = task.needed_rate(), None
        if decision is None:
            self._problems = [task.problem(i, task.truth) for i in episodes]
        else:
            self._problems = [task.answered(decision, i) for i in episodes]
            self._power_w = task.respond(decision)[1]["power_w"].copy()

    def __call__(self, index: int) -> Any:
        from cfgym.output.allocation import draw_allocation

        power_w = None if self._power_w is None else self._power_w[index]
        return draw_allocation(self._problems[index], power_w, self._needed_rate[index])


class PowerAllocationEnv(Configurable, gymnasium.Env[Any, Float32Array]):
    """Choose the downlink powers for one drop of devices. docs/environments.md is the manual.

    Action: with `action_mode="factored"`, K device priorities and then M AP levels, on log
    scales; with "per_link", each link's amplitude; with "per_device", for central precoders, each
    device's power on a log scale. All lie in [−1, 1].

    Observation: signal and interference gains, required SINRs, weights and finite-blocklength
    factors, under a fixed scaling.

    Reward: the `objective`, by default the weighted sum rate, less `shortfall_penalty` for each
    bit/s/Hz that devices lack. With `reward="score"`, the objective or zero.

    Aids: the -v1 ids change all three, so that an ordinary agent learns. Their defaults are
    `observation="compact"`, `narrow_actions=True` and `centre_rewards=True`.

    Start: a random drop, or `reset(options={"problem": problem})`. End: after one step.

    Arguments: any field of `Scenario` or a whole `scenario`, a `site` or its files
    (`path_loss=...`), and the options named above; as keywords, or in one dictionary by
    position, as RLlib passes them. With `task`, this class serves any other task.
    """

    metadata = METADATA
    task_name: ClassVar[str] = "static"

    def __init__(self, render_mode: str | Mapping[str, Any] | None = None, **options: Any) -> None:
        if isinstance(render_mode, Mapping):
            options = {**render_mode, **options}
            render_mode = options.pop("render_mode", None)
        self.render_mode = checked_render_mode(render_mode)
        self._configure({"task": self.task_name} | options, episodes=1)

    def _set_spaces(self) -> None:
        self.observation_space = self._interface.observation_space
        self.action_space = self._interface.action_space

    @property
    def problem(self) -> Problem:
        """The problem that the next action applies to, as the controller knows it."""
        require_reset(self.task)
        return self.task.problem(0)

    @property
    def unwrapped(self) -> Self:
        # SB3's DummyVecEnv asks for this through all of its wrappers.
        self._assignments.watch_callers(self, self.setup)
        return self

    def has_wrapper_attr(self, name: str) -> bool:
        return name in self.setup.values() or hasattr(self, name)

    def get_wrapper_attr(self, name: str) -> Any:
        settings = self.setup.values()
        is_setting = name in settings and name not in vars(self)
        return settings[name] if is_setting else getattr(self, name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Set a keyword. Reward settings apply at once, and all others from the next episode."""
        if name in settable_keywords(self.setup):
            self.change(**{name: value})
            return True
        if not hasattr(self, name):
            check_assignment(name, self.setup)
        return super().set_wrapper_attr(name, value, force=force)

    def decode(self, action: ArrayLike) -> np.ndarray:
        """The powers in W or the links, (aps, devices), that an action gives now."""
        require_reset(self.task)
        return self._interface.decode(
            checked_actions(action, (self._interface.action_size,))[None]
        )[0]

    def encode(self, power_w: ArrayLike) -> Float32Array:
        """The action for powers or links. Warns if that action would lower a rate."""
        require_reset(self.task)
        return checked_encoding(self._interface, checked_decision(self.task, power_w, 0)[None])[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None or self.task.elapsed is None:
            super().reset(seed=seed)
            self._assignments.watch_callers(self, self.setup)
        if options is not None:
            if not isinstance(options, dict):
                raise InputError("Give reset a dictionary: options={'problem': problem}.")
            check_names(options, ["problem"], "reset option")
        self._take_next_task()
        self._interface.reset(self.np_random, [options["problem"]] if options else None)
        self._frame = Frame(self.task) if self.render_mode else None
        self._first_observation = self._interface.observe()
        info = episode_info({name: each.copy() for name, each in self._reset_info().items()}, 0)
        return episode_observation(self._first_observation, 0), info

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        task, interface = self.task, self._interface
        require_reset(task)
        decision = interface.decode(checked_actions(action, (interface.action_size,))[None])
        self._frame = Frame(task, decision) if self.render_mode else None
        reward, info = interface.step(decision, self.np_random)
        terminated = task.terminated
        observed = self._first_observation if terminated else interface.observe()
        observation = episode_observation(observed, 0)
        return observation, reward.item(), terminated, task.truncated, episode_info(info, 0)

    def render(self) -> Any:
        require_reset(self.task)
        return self._frame.picture(0) if self._frame else None


class MobilePowerAllocationEnv(PowerAllocationEnv):
    """An extension of the paper: devices drive, and path loss is seen late and with error.

    Actions and observations are the static task's, on the observed channel. The reward is the
    static task's, on the true channel. An episode is truncated after `episode_steps`.
    """

    task_name = "mobile"

    @property
    def true_problem(self) -> Problem:
        """The true channel that the next action applies to, with the links of `problem`."""
        require_reset(self.task)
        return self.task.problem(0, self.task.truth)


class DeadlineTrafficEnv(PowerAllocationEnv):
    """An extension of the paper: messages queue on a fixed drop, and late ones are dropped.

    Actions are the static task's, and the observation adds each device's queue. The reward is
    Σ weight × bits / blocklength over the messages delivered whole in this block. An episode
    is truncated after `episode_steps`.
    """

    task_name = "traffic"
