"""What the single and batched environments share: settings that can change, and their spec."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector.utils import CloudpickleWrapper

from cfgym.aids.interface import Interface
from cfgym.aids.labels import label_spaces
from cfgym.aids.pool import training_drops
from cfgym.aids.settings import Aids
from cfgym.config.notices import warn_about
from cfgym.config.setup import Setup
from cfgym.drops import DropSampler
from cfgym.envs.assignments import Assignments
from cfgym.scenario import Scenario
from cfgym.sites.site import Site
from cfgym.support.checks import InputError, NoticeWarning
from cfgym.support.plugins import name_of
from cfgym.tasks.base import BaseTask, Info, response


class Configurable:
    """Holds an environment's `setup`, its running `task`, and the task for the next episodes."""

    _spec: EnvSpec | None = None

    def _configure(self, options: Mapping[str, Any], episodes: int) -> None:
        self._aids, rest = Aids.split(options)
        self.setup: Setup = rest.get("_setup") or Setup.parse(**rest)  # training has its own
        warn_about(self.setup)
        self._interface = self._next_interface = self._build(self.setup, episodes, None)
        self.task = self._interface.task
        self._blank: tuple[BaseTask | None, Info] = None, {}
        self._set_spaces()
        self._assignments = Assignments()
        self._assignments.watch(self)

    def _build(self, setup: Setup, episodes: int, drops: DropSampler | None) -> Interface:
        drops = drops or training_drops(setup, self._aids.drop_pool)
        interface = Interface(setup.task_type(drops, setup.settings, episodes), self._aids)
        label_spaces(interface)
        return interface

    def _reset_info(self) -> Info:
        """The keys of a step's `info`, with zeros. Recorders such as Minari need the same keys."""
        if self._blank[0] is not self.task:
            _, info = response(self.task, self._interface.zero_decision())
            self._blank = self.task, {name: np.zeros_like(each) for name, each in info.items()}
        return self._blank[1]

    def _set_spaces(self) -> None:
        raise NotImplementedError

    def _take_next_task(self) -> None:
        if assigned := self._assignments.take(self.setup):
            self.change(**assigned)
        self._interface = self._next_interface
        self.task = self._interface.task

    @property
    def scenario(self) -> Scenario:
        return self.setup.scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        self.change(scenario=scenario)

    def change(self, **changes: Any) -> None:
        """Change keywords, as for a curriculum.

        Reward settings apply at once, and all others from the next episode.
        """
        if aids := changes.keys() & set(Aids.names()) - set(self.setup.settings.names()):
            raise InputError(f"{min(aids)} cannot be changed: make a new environment.")
        old, setup = self.task, self.setup.changed(changes)
        has_same_drops = changes.keys() <= set(setup.settings.names())  # so a pool is kept
        drops = self._next_interface.task.drops if has_same_drops else None
        interface = self._build(setup, old.size, drops)
        task = interface.task
        if (task.observation_space, task.action_space) != (old.observation_space, old.action_space):
            raise InputError(
                f"Changing {', '.join(changes)} would change the spaces: make a new environment."
            )
        for notice in setup.merge_notices:
            warnings.warn(notice, NoticeWarning, stacklevel=2)
        at_once = {k: getattr(setup.settings, k) for k in changes.keys() & old._reward_keywords}
        old.settings = dataclasses.replace(old.settings, **at_once)
        self.setup, self._next_interface = setup, interface

    @property
    def _portable_setup(self) -> CloudpickleWrapper:
        """The setup in a form that can leave a subprocess, even if it holds a lambda."""
        return CloudpickleWrapper(self.setup)  # type: ignore[arg-type]

    @property
    def _own_spaces(self) -> tuple[Any, Any]:
        """One episode's spaces with their labels, whatever wrappers show."""
        return self._interface.observation_space, self._interface.action_space

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec
        if spec is not None:
            fields = (each.name for each in dataclasses.fields(spec) if each.init)
            self._spec = _Spec(**{name: getattr(spec, name) for name in fields})


class _Spec(EnvSpec):
    """A spec that can write any cfgym keyword to JSON, in a form that environments accept."""

    def to_json(self) -> str:
        keywords = {name: _for_json(value) for name, value in self.kwargs.items()}
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=keywords))


def _for_json(value: Any) -> Any:
    if isinstance(value, Scenario | Site):
        return {name: _for_json(each) for name, each in vars(value).items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        return name_of(value)
    return value.tolist() if hasattr(value, "tolist") else value
