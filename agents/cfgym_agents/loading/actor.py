"""Any function from an observation to an action, as something to evaluate."""

import copy
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import gymnasium
import numpy as np

from cfgym import InputError
from cfgym.aids.interface import Interface, episode_observation
from cfgym.config.setup import Setup
from cfgym.envs.single import PowerAllocationEnv
from cfgym.support.plugins import checked_output, name_of
from cfgym.tasks.base import BaseTask
from cfgym_baselines.method import Decision, Method, Origin

KNOWN_WRAPPERS = {
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics"),
    *("RescaleAction", "ClipAction", "FlattenObservation", "DtypeObservation", "RecordVideo"),
    *("ClipReward", "NormalizeReward", "TransformReward"),
    *("VecNormalize", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
"""Wrappers that evaluation applies, or that change nothing that a trained policy meets."""


class Actor:
    """A policy from any library, for `evaluate`: `evaluate(Actor(act, env))`.

    It is evaluated with the environment's settings, observations and actions, on unseen drops.
    Episodes run side by side, so `act` must not remember earlier calls.

    Args:
        act: A function from one observation to its action, as an array or a tensor.
        env: An environment like the one that it was trained in, from `gymnasium.make`. Its
            observation and action wrappers are applied.
    """

    def __init__(self, act: Callable[[Any], Any], env: gymnasium.Env) -> None:
        if not callable(act):
            raise InputError(f"Give Actor a function from observation to action, not {act!r}.")
        inner = getattr(env, "unwrapped", None)
        if not isinstance(inner, PowerAllocationEnv):
            raise InputError(
                f"Give Actor one cfgym environment from gymnasium.make, not a {type(env).__name__}."
            )
        self._act, self._setup, self._aids = act, inner.setup, inner._aids
        self._spaces = inner.observation_space, inner.action_space
        self._wrappers, self._left_out = _sort_wrappers(env)

    def _action(self, observation: Any) -> np.ndarray:
        for wrapper in reversed(self._wrappers):
            if isinstance(wrapper, gymnasium.ObservationWrapper):
                observation = wrapper.observation(observation)
        action = self._act(observation)
        if hasattr(action, "detach"):
            action = action.detach().cpu().numpy()
        for wrapper in self._wrappers:
            if isinstance(wrapper, gymnasium.ActionWrapper):
                action = wrapper.action(action)
        source, shape = f"The actor {name_of(self._act)}", self._spaces[1].shape or ()
        return checked_output(action, shape, source, f"only the action, of shape {shape}")


@dataclass(kw_only=True, eq=False)
class ActorMethod(Method):
    actor: Actor

    @classmethod
    def of(cls, actor: Actor) -> Self:
        """A network inside its function may have changed since any earlier evaluation."""
        name = getattr(actor._act, "__name__", type(actor._act).__name__).strip("<>")
        notices = [
            f"{name} runs without {each}. If that changes observations or actions, make it an "
            "ObservationWrapper or an ActionWrapper."
            for each in actor._left_out
        ]
        origin = Origin(
            trained_on=actor._setup,
            identity=id(actor),
            fingerprint=uuid.uuid4().hex,
            notices=notices,
        )
        return cls(name=name, actor=actor, decides=actor._setup.task_type.decides, origin=origin)

    def decide(self, task: BaseTask) -> Decision:
        own = self.actor._setup
        interface = Interface(
            task._as_trained(own.settings), self.actor._aids.for_acting(), own.action_mode
        )
        observed = interface.observe()
        actions = [self.actor._action(episode_observation(observed, i)) for i in range(task.size)]
        return Decision.of(task, interface.decode(np.array(actions, float)))

    def for_setup(self, setup: Setup) -> Self:
        if not self.fits(setup):
            own = self.actor._setup
            raise InputError(
                f"The actor {self.name} is for the {own.task} task with {own.scenario.num_aps} APs "
                f"and {own.scenario.num_devices} devices. Give it an environment with the settings "
                "that you evaluate."
            )
        return self

    def fits(self, setup: Setup) -> bool:
        own = self.actor._setup
        sizes = {(each.scenario.num_aps, each.scenario.num_devices) for each in (own, setup)}
        task = setup.build(1, "train")._as_trained(own.settings)
        has_same_task = (setup.features, setup.task_type.decides) == (own.features, self.decides)
        return (
            has_same_task
            and len(sizes) == 1
            and Interface(task, self.actor._aids.for_acting()).observation_space
            == self.actor._spaces[0]
        )


def _sort_wrappers(env: Any) -> tuple[list[gymnasium.Wrapper], list[str]]:
    """The wrappers to apply, from the outside in, and the names of those with an unknown effect."""
    applied: list[gymnasium.Wrapper] = []
    left_out, kinds = [], (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
    while isinstance(env, gymnasium.Wrapper):
        own, name = type(env), type(env).__name__
        spaces = [(each.observation_space, each.action_space) for each in (env, env.env)]
        if any((own.step, own.reset) == (kind.step, kind.reset) for kind in kinds):
            applied.append(copy.copy(env))
            if isinstance(applied[-1], gymnasium.wrappers.NormalizeObservation):
                applied[-1].update_running_mean = False  # test drops must not enter its statistics
        elif isinstance(env, kinds) or spaces[0] != spaces[1]:
            raise InputError(
                f"Actor cannot apply {name}, which may remember earlier steps. Evaluate a "
                "controller that keeps them in state.memory."
            )
        elif name not in KNOWN_WRAPPERS:
            left_out.append(name)
        env = env.env
    return applied, left_out
