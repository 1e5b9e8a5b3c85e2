"""A task with all of its settings, parsed once from flat keywords."""

from dataclasses import dataclass, replace
from typing import Any, Self

from cfgym.checks import InputError, UnknownSettingError, check_names, one_of
from cfgym.drops import Drops
from cfgym.envs.mobile import MobileTask
from cfgym.envs.options import Control
from cfgym.envs.task import Task
from cfgym.envs.traffic import TrafficTask
from cfgym.scenario import Scenario
from cfgym.sites.loading import SiteOptions
from cfgym.sites.site import DEMANDS, Site

TASKS: dict[str, type[Task]] = {"static": Task, "mobile": MobileTask, "traffic": TrafficTask}
_PROPAGATION = ("carrier_hz", "ap_height_m", "device_height_m", "near_distance_m", "far_distance_m")


@dataclass(frozen=True, eq=False)
class Setup:
    task: str
    scenario: Scenario
    settings: Control
    site: Site | None
    split: str | None

    @classmethod
    def parse(
        cls,
        task: str = "static",
        scenario: Scenario | None = None,
        site: Site | None = None,
        **options: Any,
    ) -> Self:
        """Keywords override `scenario`, and a site sets M, and K unless `num_devices` is given."""
        task = one_of(*TASKS)("task", task)
        kind = TASKS[task]
        _check_keywords(task, options)
        for name, given, wanted in (("scenario", scenario, Scenario), ("site", site, Site)):
            if not isinstance(given, wanted | None):
                raise InputError(f"{name}={given!r} is no cfgym.{wanted.__name__}: pass one.")
        files = SiteOptions.pick(options)
        base = kind.scenario_defaults if scenario is None else scenario.as_dict()
        site = files.load(site, _noise_power_w(base | options))
        if site is not None:
            site = _overruled(site, options)
            sizes = _site_defaults(site)
            base = sizes | base | {"num_aps": sizes.get("num_aps", base.get("num_aps"))}
            base = {name: value for name, value in base.items() if value is not None}
        setup = cls(
            task, Scenario.pick(base | options), kind.settings_type.pick(options), site, files.split
        )
        kind(Drops(setup.scenario, site), setup.settings, 1)  # so that a misfit is refused now
        return setup

    def options(self) -> dict[str, Any]:
        """The keywords from which `parse` gives this setup again."""
        own = {"task": self.task, "site": self.site, "split": self.split}
        known = {name: value for name, value in own.items() if value is not None}
        return known | self.scenario_options() | self.settings.as_dict()

    def scenario_options(self) -> dict[str, Any]:
        """The scenario's fields, less those that the site gives for each device."""
        given = self.site.arrays() if self.site else {}
        return {name: value for name, value in self.scenario.as_dict().items() if name not in given}

    def drops(self, split: str) -> Drops:
        """The drops of `split`, unless the user chose one."""
        return Drops(self.scenario, self.site, self.split or split)

    def build(self, size: int, split: str) -> Task:
        return TASKS[self.task](self.drops(split), self.settings, size)


def keywords(task: str) -> list[str]:
    return [*Scenario.names(), *SiteOptions.names(), *TASKS[task].settings_type.names()]


def _check_keywords(task: str, options: dict[str, Any]) -> None:
    for name in options.keys() - keywords(task):
        if owners := [other for other in TASKS if name in keywords(other)]:
            raise UnknownSettingError(
                f"{name} is a setting of the {' or '.join(owners)} task, not of the {task} task. "
                "Remove it, or change the task."
            )
    check_names(options, keywords(task))


def _noise_power_w(options: dict[str, Any]) -> float:
    """Needed to read a site, which must be read before the whole scenario can be checked."""
    own = {name: options[name] for name in ("bandwidth_hz", "noise_figure_db") if name in options}
    return Scenario(block_duration_s=1e3, **own).noise_power_w


def _overruled(site: Site, options: dict[str, Any]) -> Site:
    """A demand that is given as a keyword replaces the site's. Notices say what meets what."""
    names = [name for name in DEMANDS if name in site.arrays() and options.get(name) is not None]
    notices = [f"{name}={options[name]} replaces the site's own values." for name in names]
    if site.path_loss_db is not None:
        given = options.keys() & {*_PROPAGATION, "shadowing_db"}
        changed = {name for name in given if options[name] != getattr(Scenario, name)}
        notices += [f"{k} does not change a given path loss." for k in _PROPAGATION if k in changed]
        notices += ["Shadowing is added to the given path loss."] * ("shadowing_db" in changed)
    every = tuple(dict.fromkeys([*site.notices, *notices]))
    changes: dict[str, Any] = dict.fromkeys(names) | {"notices": every}
    return replace(site, **changes) if notices else site


def _site_defaults(site: Site) -> dict[str, Any]:
    defaults: dict[str, Any] = {"num_aps": site.num_aps, "num_devices": site.num_positions}
    points = site.ap_positions_m if site.device_positions_m is None else site.device_positions_m
    if points is not None and points.min() >= 0:
        # A floor with the same margin beyond the last point as before the first.
        width, length = (points.max(axis=0) + points.min(axis=0)).clip(1).tolist()
        defaults |= {"floor_width_m": width, "floor_length_m": length}
    return {name: value for name, value in defaults.items() if value is not None}
