"""The state that a controller gets besides its problem."""

from typing import Any

import numpy as np

from cfgym.support.arrays import read_only
from cfgym.support.checks import InputError


class MissingStateError(InputError, AttributeError):
    """A controller asked for the state of another task."""


class State:
    """A read-only namespace. docs/extending.md lists its attributes for each task."""

    def __init__(self, **values: Any) -> None:
        for name, value in values.items():
            vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value

    def __getattr__(self, name: str) -> Any:
        raise MissingStateError(f"This task's state has no {name!r}. Use {_names(self)}.")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"The state is read-only: keep {name!r} in state.memory instead.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("The state is read-only.")

    def __repr__(self) -> str:
        return f"<State: {_names(self)}>"


def _names(state: State) -> str:
    return ", ".join(name for name in vars(state) if not name.startswith("_"))
