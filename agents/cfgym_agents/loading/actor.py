"""Any function from an observation to an action, as something to evaluate."""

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
        self._wrappers = _changing_wrappers(env)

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
        origin = Origin(trained_on=actor._setup, identity=id(actor), fingerprint=uuid.uuid4().hex)
        name = getattr(actor._act, "__name__", type(actor._act).__name__).strip("<>")
        return cls(name=name, actor=actor, decides=actor._setup.task_type.decides, origin=origin)

    def decide(self, task: BaseTask) -> Decision:
        interface = Interface(task, self.actor._aids.for_acting(), self.actor._setup.action_mode)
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
        interface = Interface(setup.build(1, "train"), self.actor._aids.for_acting())
        has_same_task = (setup.features, setup.task_type.decides) == (own.features, self.decides)
        return (
            has_same_task
            and len(sizes) == 1
            and interface.observation_space == self.actor._spaces[0]
        )


def _changing_wrappers(env: Any) -> list[gymnasium.Wrapper]:
    """The wrappers that change observations or actions, from the outside in."""
    found: list[gymnasium.Wrapper] = []
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
            found.append(env)
        elif (env.observation_space, env.action_space) != (
            env.env.observation_space,
            env.env.action_space,
        ):
            raise InputError(
                f"Actor cannot apply {type(env).__name__}, which is neither an ObservationWrapper "
                "nor an ActionWrapper. Evaluate a controller that keeps its own state.memory."
            )
        env = env.env
    return found
