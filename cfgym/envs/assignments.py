"""Find the keywords that were assigned to a single environment as plain attributes.

Stable-Baselines3's `set_attr` assigns to the outermost wrapper, and tells the environment
nothing. An environment has no link to its wrappers, so it finds them among its callers.
"""

import inspect
from collections.abc import Set
from typing import Any

import gymnasium

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "cfgym.")


def calling_wrappers(env: gymnasium.Env) -> list[Any]:
    """The environment, and its wrappers through which this call came.

    Users' own classes are left out, as their attributes may mean something else.
    """
    found, frame = [env], inspect.currentframe()
    while frame is not None:
        # Reading the locals of other frames would keep their values alive.
        if frame.f_code.co_name in ("reset", "unwrapped"):
            caller = frame.f_locals.get("self")
            if isinstance(caller, gymnasium.Wrapper) and _wraps(caller, env):
                found.append(caller)
        frame = frame.f_back
    return [each for each in found if type(each).__module__.startswith(_LIBRARIES)]


def take_assignments(holders: list[Any], names: Set[str]) -> dict[str, Any]:
    """Remove the attributes with these names, and return them."""
    taken: dict[str, Any] = {}
    for holder in holders:
        if not names.isdisjoint(attributes := holder.__dict__):
            taken |= {name: attributes.pop(name) for name in attributes.keys() & names}
    return taken


def _wraps(wrapper: Any, env: gymnasium.Env) -> bool:
    while isinstance(wrapper, gymnasium.Wrapper):
        wrapper = wrapper.env
    return wrapper is env
