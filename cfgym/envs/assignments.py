"""Find the keywords that were assigned to an environment as plain attributes.

Stable-Baselines3's `set_attr` assigns to the outermost wrapper, and tells the environment
nothing. An environment has no link to its wrappers, so it finds them among its callers.
"""

import difflib
import inspect
import warnings
from collections.abc import Iterable
from typing import Any

import gymnasium

from cfgym.aids.settings import Aids
from cfgym.config.setup import Setup, keywords_of_all_tasks, keywords_of_task
from cfgym.support.checks import InputError, NoticeWarning

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "cfgym.")


def settable_keywords(setup: Setup) -> list[str]:
    return ["task", "scenario", "site", *keywords_of_task(setup.task_type)]


def check_assignment(name: str, setup: Setup) -> None:
    """Refuse an attribute that was probably meant as a keyword, and would change nothing."""
    if name in Aids.names() and name != "observation":  # a wrapper may well keep an observation
        raise InputError(f"{name} cannot be changed: make a new environment.")
    if name in keywords_of_all_tasks():
        raise InputError(f"{name} is not a setting of the {setup.task} task: remove it.")
    if close := difflib.get_close_matches(name, setup.values(), n=1, cutoff=0.8):
        raise InputError(f"Setting {name!r} would change nothing. Did you mean {close[0]!r}?")


class Assignments:
    """Watches an environment and its wrappers for new attributes."""

    def __init__(self) -> None:
        self._watched: list[tuple[Any, set[str]]] = []  # each with the attributes it has had

    def watch(self, holder: Any, unseen: Iterable[str] = ()) -> None:
        if not any(holder is each for each, _ in self._watched):
            self._watched.append((holder, vars(holder).keys() - unseen))

    def watch_callers(self, env: gymnasium.Env, setup: Setup) -> None:
        """Watch the wrappers of `env` that are on the current call stack."""
        frame = inspect.currentframe()
        while frame is not None:
            # Reading the locals of other frames would keep their values alive.
            if frame.f_code.co_name in ("reset", "unwrapped"):
                caller = frame.f_locals.get("self")
                if _wraps(caller, env) and not any(caller is each for each, _ in self._watched):
                    is_known = _is_library_class(caller)
                    self.watch(caller, settable_keywords(setup) if is_known else ())
            frame = frame.f_back

    def take(self, setup: Setup) -> dict[str, Any]:
        """Remove and return the keywords that were assigned. Warn about those that cannot apply."""
        taken: dict[str, Any] = {}
        for holder, seen in self._watched:
            if len(holder.__dict__) != len(seen):
                for name in vars(holder).keys() - seen:
                    if _is_keyword(holder, name, setup):
                        taken[name] = holder.__dict__.pop(name)
                seen.clear()
                seen.update(vars(holder))
        return taken


def _is_keyword(holder: Any, name: str, setup: Setup) -> bool:
    value = getattr(holder, name)
    is_stored_number = name == "reward" and not (isinstance(value, str) or callable(value))
    if name.startswith("_") or is_stored_number:
        return False
    if name not in settable_keywords(setup):
        try:
            if _is_library_class(holder):
                check_assignment(name, setup)
        except InputError as error:
            warnings.warn(str(error), NoticeWarning, stacklevel=1)
        return False
    if not _is_library_class(holder):
        warnings.warn(
            f"{name} was assigned to a {type(holder).__name__}, which does not change the "
            f"environment's {name}. To change that, call env.unwrapped.change({name}=...).",
            NoticeWarning,
            stacklevel=1,
        )
    return _is_library_class(holder)


def _is_library_class(holder: Any) -> bool:
    """Whether we know the class. In a custom one, a keyword's name may mean something else."""
    return type(holder).__module__.startswith(_LIBRARIES)


def _wraps(wrapper: Any, env: gymnasium.Env) -> bool:
    inner = wrapper
    while isinstance(inner, gymnasium.Wrapper):
        inner = inner.env
    return inner is env and wrapper is not env
