"""Find out what wrappers did to a Stable-Baselines3 model's observations and actions."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper, wrappers
from gymnasium.spaces import Box
from stable_baselines3.common import vec_env

from cfgym import InputError
from cfgym.aids.labels import are_own_spaces, read_label
from cfgym.aids.observations import COMPACT_LIMIT, is_compact
from cfgym.radio.forms.scale import HIGH, LOW
from cfgym.tasks.observation import network_size
from cfgym_agents.loading.actor import KNOWN_WRAPPERS
from cfgym_baselines.packets.observations import looks_unchanged

MAX_FRAMES = 64


class _Matching(type):
    """A class whose instances are those that pass a test. SB3 finds wrappers only by class."""

    test: Callable[[Any], bool]

    def __instancecheck__(cls, wrapper: Any) -> bool:
        return cls.test(wrapper)


class _UnknownActionWrapper(metaclass=_Matching):
    @staticmethod
    def test(wrapper: Any) -> bool:
        known = wrappers.RescaleAction, wrappers.ClipAction
        return isinstance(wrapper, ActionWrapper) and type(wrapper) not in known


class _UnknownObservationWrapper(metaclass=_Matching):
    @staticmethod
    def test(wrapper: Any) -> bool:
        if type(wrapper) is wrappers.DtypeObservation:
            return wrapper.observation_space.dtype not in (np.float32, np.float64)
        is_flattening = type(wrapper) is wrappers.FlattenObservation
        return isinstance(wrapper, ObservationWrapper) and not is_flattening


def is_non_unit_box(space: Any) -> bool:
    is_bounded = isinstance(space, Box) and space.is_bounded()
    return bool(is_bounded and ((space.low != -1) | (space.high != 1)).any())


def rescales_actions(policy: Any, env: Any) -> bool:
    """Whether it was trained under `RescaleAction`. Without its env, any other box implies so."""
    space, is_other_box = policy.action_space, is_non_unit_box(policy.action_space)
    if env is None:
        return is_other_box
    is_rescaled = env.env_is_wrapped(wrappers.RescaleAction)[0]
    is_wider = is_other_box and not is_rescaled and (space.low.min() < -1 or space.high.max() > 1)
    if is_wider or env.env_is_wrapped(_UnknownActionWrapper)[0]:
        raise InputError(
            "The model was trained under a wrapper that changes its actions in a way that cfgym "
            "cannot know. Evaluate a controller that applies that change and returns powers."
        )
    return is_rescaled and is_other_box


def check_observation_wrappers(name: str, env: Any, attributes: Mapping[str, Any]) -> None:
    """Refuse frame stacking, and any wrapper of observations that the model's `env` still has."""
    is_stacked = env is not None and (
        env.env_is_wrapped(wrappers.FrameStackObservation)[0]
        or any(isinstance(each, vec_env.VecFrameStack) for each in _vec_wrappers(env))
    )
    last_observations = attributes.get("_last_obs"), attributes.get("_last_original_obs")
    if is_stacked or any(map(_holds_frames, last_observations)):
        raise frame_stacking_error(name)
    if env is not None and env.env_is_wrapped(_UnknownObservationWrapper)[0]:
        raise InputError(
            f"{name} was trained under a wrapper that changes its observations "
            f"({', '.join(unknown_wrappers(env))}). Use Actor, or a controller that applies that "
            "change to state.observation. For normalising, VecNormalize works as it is."
        )


def frame_stacking_error(name: str) -> InputError:
    return InputError(
        f"{name} was trained with frame stacking, which evaluation does not apply. Evaluate a "
        "controller that stacks state.observation in state.memory."
    )


def unknown_wrappers(env: Any) -> list[str]:
    """The names of the wrappers in a `VecEnv` that may or may not matter."""
    if env is None:
        return []
    names = [type(each).__name__ for each in _vec_wrappers(env)]
    if isinstance(env.unwrapped, vec_env.DummyVecEnv | vec_env.SubprocVecEnv):
        (chain,) = env.env_method("__str__", indices=0)  # such as <Monitor<TheEnv<its id>>>
        names += re.findall(r"<(\w+)(?=[< ])", chain)[:-1]
    return [name for name in names if name not in KNOWN_WRAPPERS]


def saw_changed_observations(attributes: Mapping[str, Any]) -> bool:
    """Whether a wrapper changed the model's last observation, which is all that a zip tells.

    A flat observation ends in a payload share, M and K. Its logs of gains are round numbers only
    at the ends of their range, so any other that occurs twice was clipped.
    """
    last = attributes.get("_last_obs")
    spaces = attributes.get("observation_space"), attributes.get("action_space")
    if are_own_spaces(*spaces):
        return last is not None and not looks_unchanged(last)
    label = read_label(*spaces)
    if label and isinstance(last, dict):
        return any(part.min() < LOW for part in last.values()) or last["payload_share"].min() < 0.01
    if not isinstance(last, np.ndarray):
        return False
    if label and label.aids.observation == "compact":
        has_its_box = (attributes["observation_space"].high == COMPACT_LIMIT).all()
        return not (has_its_box and is_compact(last, label.size[1]))
    if (size := network_size(last)) is None or last[..., -4].min() < 0.01:
        return True
    gains = last[..., : 2 * size[0] * size[1]]
    return any(
        not (np.isclose(end, LOW) or end == HIGH)
        and end == np.float32(round(float(end), 2))
        and np.count_nonzero(gains == end) > 1
        for end in (gains.min(), gains.max())
    )


def _vec_wrappers(env: Any) -> Iterator[vec_env.VecEnvWrapper]:
    while isinstance(env, vec_env.VecEnvWrapper):
        yield env
        env = env.venv


def _holds_frames(last: Any) -> bool:
    """Whether these are observations side by side. Those before an episode's start may be zero."""
    if not isinstance(last, np.ndarray) or not last.any():
        return False
    for count in range(2, MAX_FRAMES + 1):
        if last[0].size % count == 0:
            *earlier, latest = last[0].reshape(count, -1)
            if network_size(latest) and all(
                not frame.any() or (frame[-2:] == latest[-2:]).all() for frame in earlier
            ):
                return True
    return False
