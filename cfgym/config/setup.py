"""A task with all of its settings, merged and checked."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from gymnasium.spaces import Box

from cfgym.config.layers import CHOICES, Layer, Source, complete, merge, replacement_notices
from cfgym.drops import DropSampler
from cfgym.radio.forms import Form
from cfgym.scenario import PROPAGATION, Scenario
from cfgym.site_checks import whole_scenario_notices
from cfgym.sites.loading import SiteOptions
from cfgym.sites.site import Site, without_demands
from cfgym.support.checks import InputError, UnknownSettingError, check_names
from cfgym.tasks.base import BaseTask
from cfgym.tasks.metrics import Metric, for_objective
from cfgym.tasks.registry import find_task, task_name, task_names

NETWORK_KEYS = ("preset", *Scenario.names(), *SiteOptions.names())


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """Everything that defines an environment. It describes its task, and builds instances of it.

    Attributes:
        settings: An instance of the task's `Settings`.
        action_mode, features: The task's, which a subclass may derive from its settings.
        split: The site's split, if the user chose one for both training and evaluation.
        sources: Where each setting came from. A setting that is missing has its default.
        merge_notices: Notices about conflicts between the layers that were merged.
    """

    task_type: type[BaseTask]
    scenario: Scenario
    settings: Any
    site: Site | None
    split: str | None
    action_mode: str
    features: tuple[str, ...]
    observation_space: Box
    action_space: Box
    sources: Mapping[str, Source]
    merge_notices: tuple[str, ...]

    @classmethod
    def parse(cls, task: str | type[BaseTask] = "static", **options: Any) -> Self:
        """The setup for an environment's keywords."""
        return cls.from_layer(Layer({"task": task, **options}))

    @classmethod
    def from_layer(cls, layer: Layer) -> Self:
        """Merge a layer with the defaults, its preset and its site, and check the result."""
        task_type = find_task(layer.get("task", "static"))
        _check_keywords(task_type, layer.without(["task", "scenario", "site"]))
        whole_scenario = _instance(Scenario, "scenario", layer)
        files = SiteOptions.pick(dict(layer))
        without_site = complete(layer, task_type, whole_scenario, None)
        site = files.load(_instance(Site, "site", layer), _noise_power_w(without_site))
        notices = [] if whole_scenario is None else _lost_defaults(task_type, without_site)
        if site is not None:
            site, conflicts = without_demands(site, without_site.chosen())
            site, notices = _with_path_loss_notices(site, layer), notices + conflicts
        merged = complete(layer, task_type, whole_scenario, site)
        scenario = Scenario.pick(dict(merged))
        drops = DropSampler(scenario, site)
        if not task_type._has_own_spaces:
            merged = _with_defaults_of_form(merged, drops.form)
        if whole_scenario is not None and "wrap_around" not in layer:
            notices += whole_scenario_notices(scenario, site)
        settings = task_type.Settings.pick(dict(merged))
        task = task_type(drops, settings, 1)  # it refuses what it cannot run
        return cls(
            task_type=task_type,
            scenario=scenario,
            settings=settings,
            site=site,
            split=files.split,
            action_mode=task.action_mode,
            features=tuple(task.features),
            observation_space=task.observation_space,
            action_space=task.action_space,
            sources=merged.sources,
            merge_notices=(*notices, *replacement_notices(merged, vars(scenario))),
        )

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """This setup with a further layer of settings on top."""
        return self.from_layer(merge(self.as_layer(), changes))

    def as_layer(self) -> Layer:
        """All settings that have a value, with their sources. `site` replaces the site's files."""
        task = self.task if self.task in task_names() else self.task_type
        general = {"task": task, "site": self.site, "split": self.split}
        known = {name: value for name, value in general.items() if value is not None}
        layer = Layer(known | self.scenario_options() | self.settings.as_dict())
        for name in layer:
            source = self.sources.get(name, Source.DEFAULT)
            layer.sources[name] = Source.RUN if source in CHOICES else source
        return layer

    def plugins(self) -> dict[str, Any]:
        """The settings that are the user's functions and classes."""
        return {name: value for name, value in self.as_layer().items() if callable(value)}

    def describe(self) -> dict[str, Any]:
        """The settings as a comparison records them, with a digest in place of the site."""
        settings = dict(self.as_layer())
        if site := settings.pop("site", None):
            data = b"".join(name.encode() + each.tobytes() for name, each in site.arrays().items())
            settings["site_sha256"] = hashlib.sha256(data).hexdigest()
        return settings

    @property
    def task(self) -> str:
        return task_name(self.task_type)

    @property
    def over_time(self) -> bool:
        return getattr(self.settings, "episode_steps", 1) > 1

    @property
    def sets_powers_once(self) -> bool:
        """Whether an episode is one choice of powers, as in the paper."""
        return self.task_type.decides == "power_w" and not self.over_time

    @property
    def metrics(self) -> tuple[Metric, ...]:
        """What is reported. Checkpoints and tuned baselines are chosen by the first."""
        return for_objective(self.task_type.metrics, self.scenario.objective)

    def values(self) -> dict[str, Any]:
        """Every field of the scenario and of the task's settings, also those that are unset."""
        owners = self.scenario, self.settings
        return {name: getattr(owner, name) for owner in owners for name in owner.names()}

    def scenario_options(self) -> dict[str, Any]:
        """The scenario's fields, except those that the site gives for each device."""
        given = self.site.arrays() if self.site else {}
        return {name: value for name, value in self.scenario.as_dict().items() if name not in given}

    def drops(self, split: str) -> DropSampler:
        """The drops of `split`, or of the split that the user chose."""
        return DropSampler(self.scenario, self.site, self.split or split)

    def build(self, size: int, split: str) -> BaseTask:
        """A task that runs `size` episodes at once."""
        return self.task_type(self.drops(split), self.settings, size)


def keywords_of_task(task: str | type[BaseTask]) -> list[str]:
    return [*NETWORK_KEYS, *find_task(task).Settings.names()]


def keywords_of_all_tasks() -> list[str]:
    """The keywords of all tasks that are known by name."""
    return list(dict.fromkeys(name for task in task_names() for name in keywords_of_task(task)))


def file_keywords(task: str | type[BaseTask]) -> list[str]:
    """The `setup_keywords` that a settings file can hold."""
    return ["task", *keywords_of_task(task), *keywords_of_all_tasks()]


def setup_keywords(task: str | type[BaseTask]) -> list[str]:
    """The keywords to pass on to `Setup`, which explains those that belong to another task."""
    return ["scenario", "site", *file_keywords(task)]


def _check_keywords(task: type[BaseTask], options: Mapping[str, Any]) -> None:
    known = keywords_of_task(task)
    for name in options.keys() - known:
        if owners := [other for other in task_names() if name in keywords_of_task(other)]:
            raise UnknownSettingError(
                f"{name} is a setting of the {' or '.join(owners)} task, not of the "
                f"{task_name(task)} task. Remove it, or change the task."
            )
    check_names(options, known)


def _with_defaults_of_form(merged: Layer, form: type[Form]) -> Layer:
    """An earlier setup's action mode gives way if a new precoder cannot have it."""
    is_inherited = merged.sources.get("action_mode") in (Source.DEFAULT, Source.RUN)
    if is_inherited and merged["action_mode"] not in form.action_modes:
        merged = merged.without(["action_mode"])
    return Layer(form.default_settings, Source.DEFAULT) | merged


def _lost_defaults(task: type[BaseTask], merged: Layer) -> list[str]:
    """Notices for the task's defaults that a whole `Scenario` replaced with the paper's."""
    return [
        f"{name} is {merged.get(name)}, as in the Scenario that was passed, but the "
        f"{task_name(task)} task's default is {value}. Give {name} as a keyword to choose."
        for name, value in task.scenario_defaults(dict(merged)).items()
        if merged.is_default(name) and value != merged.get(name)
    ]


def _noise_power_w(options: Mapping[str, Any]) -> float:
    """The noise power, which reading a site needs before the whole scenario can be checked."""
    given = {name: options[name] for name in ("bandwidth_hz", "noise_figure_db") if name in options}
    # A long block keeps the check of the pilot length from failing at a small bandwidth.
    return Scenario(block_duration_s=1e3, **given).noise_power_w


def _with_path_loss_notices(site: Site, options: Mapping[str, Any]) -> Site:
    """Say how the propagation settings affect a site's path loss."""
    given = options.keys() & {*PROPAGATION, "shadowing_db"}
    changed = {name for name in given if options[name] != getattr(Scenario, name)}
    notices = [f"{k} does not change a given path loss." for k in PROPAGATION if k in changed]
    if "shadowing_db" in changed:
        notices.append("Shadowing is added to the given path loss.")
    if site.path_loss_db is None or not notices:
        return site
    return replace(site, notices=tuple(dict.fromkeys([*site.notices, *notices])))


def _instance(kind: Any, name: str, layer: Layer) -> Any:
    """The `Scenario` or `Site` under this keyword. The JSON of a spec gives it as a dictionary."""
    given = layer.get(name)
    if isinstance(given, dict) and (kind is Scenario or given.keys() <= vars(Site()).keys()):
        return kind(**given)
    if not isinstance(given, kind | None):
        raise InputError(f"Expected a cfgym.{kind.__name__} as {name}, but got {given!r}.")
    return given
