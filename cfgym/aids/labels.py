"""A note on an environment's spaces that says what its observations and actions mean.

Stable-Baselines3 saves a model with its spaces and nothing else of the environment. Narrow and wide
actions have the same box, so without the note a saved model could not be evaluated.
"""

from typing import Any, NamedTuple

from cfgym.aids.interface import Interface
from cfgym.aids.settings import Aids

_ATTRIBUTE, _OF_OWN_SPACES = "cfgym_label", "cfgym_own_spaces"


class Label(NamedTuple):
    aids: Aids
    size: tuple[int, int]  # M and K


def label_spaces(interface: Interface) -> None:
    """Label both spaces, since a wrapper may replace one. Those of -v0 stay as they are."""
    aids, scenario = interface.aids, interface.task.scenario
    if aids.narrow_actions or aids.observation != "flat":
        label = {"observation": aids.observation, "narrow_actions": aids.narrow_actions}
        label |= {"version": 1, "aps": scenario.num_aps, "devices": scenario.num_devices}
        for space in (interface.observation_space, interface.action_space):
            setattr(space, _ATTRIBUTE, label)
    if interface.task._has_own_spaces:
        for space in (interface.observation_space, interface.action_space):
            setattr(space, _OF_OWN_SPACES, True)


def are_own_spaces(*spaces: Any) -> bool:
    """Whether any is that of a task whose spaces are unlike the others'."""
    return any(hasattr(space, _OF_OWN_SPACES) for space in spaces)


def read_label(*spaces: Any) -> Label | None:
    for space in spaces:
        if label := getattr(space, _ATTRIBUTE, None):
            return Label(Aids.pick(label), (label["aps"], label["devices"]))
    return None
