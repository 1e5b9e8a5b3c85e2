"""A task with all of its settings, parsed once from flat keywords."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cfgym.config.checks import InputError, NoticeWarning, UnknownSettingError, check_names, one_of
from cfgym.config.storage import plain
from cfgym.drops import Drops
from cfgym.radio.halls import HALLS, exceeded_limits
from cfgym.scenario import PRESETS, Scenario, clutter_of
from cfgym.sites.loading import SiteOptions
from cfgym.sites.site import DEMANDS, Site
from cfgym.tasks.registry import find_task, task_name, task_names
from cfgym.tasks.static import Task

_THREE_SLOPE = ("near_distance_m", "far_distance_m")
_PROPAGATION = ("channel", "carrier_hz", "ap_height_m", "device_height_m", *_THREE_SLOPE)
NETWORK_KEYS = ("preset", *Scenario.names(), *SiteOptions.names())


@dataclass(frozen=True, eq=False)
class Setup:
    task_type: type[Task]
    scenario: Scenario
    settings: Any
    site: Site | None
    split: str | None
    cautions: tuple[str, ...] = ()  # about the keywords, which only `parse` sees

    @classmethod
    def parse(
        cls,
        task: str | type[Task] = "static",
        scenario: Scenario | None = None,
        site: Site | None = None,
        preset: str | None = None,
        **options: Any,
    ) -> Self:
        """Keywords override `preset`, and that `scenario`. A site sets M, and K unless given."""
        kind = find_task(task)
        _check_keywords(kind, options)
        if isinstance(scenario, dict):  # as from the JSON of a Gymnasium spec
            scenario = Scenario(**scenario)
        if isinstance(site, dict) and site.keys() <= vars(Site()).keys():
            site = Site(**site)
        for name, given, wanted in (("scenario", scenario, Scenario), ("site", site, Site)):
            if not isinstance(given, wanted | None):
                raise InputError(f"{name}={given!r} is no cfgym.{wanted.__name__}: pass one.")
        files = SiteOptions.pick(options)
        base = {} if preset is None else PRESETS[one_of(*PRESETS)("preset", preset)]
        base = (scenario.as_dict() if scenario else kind.scenario_defaults(base | options)) | base
        site = files.load(site, _noise_power_w(base | options))
        if site is not None:
            site = _overruled(site, options)
            sizes = _site_defaults(site)
            base = sizes | base | {"num_aps": sizes.get("num_aps", base.get("num_aps"))}
            base = {name: value for name, value in base.items() if value is not None}
        cautions = () if scenario is None else _lost_defaults(kind, base, options)
        scenario, settings = Scenario.pick(base | options), kind.Settings.pick(options)
        kind(Drops(scenario, site), settings, 1)  # so that a misfit is refused now
        return cls(kind, scenario, settings, site, files.split, cautions)

    @property
    def task(self) -> str:
        return task_name(self.task_type)

    @property
    def over_time(self) -> bool:
        return getattr(self.settings, "episode_steps", 1) > 1

    def options(self) -> dict[str, Any]:
        """The keywords from which `parse` gives this setup again."""
        task = self.task if self.task in task_names() else self.task_type
        own = {"task": task, "site": self.site, "split": self.split}
        known = {name: value for name, value in own.items() if value is not None}
        return known | self.scenario_options() | self.settings.as_dict()

    def values(self) -> dict[str, Any]:
        """Every field of the scenario and of the task's settings, also those that are unset."""
        owners = self.scenario, self.settings
        return {name: getattr(owner, name) for owner in owners for name in owner.names()}

    def scenario_options(self) -> dict[str, Any]:
        """The scenario's fields, less those that the site gives for each device."""
        given = self.site.arrays() if self.site else {}
        return {name: value for name, value in self.scenario.as_dict().items() if name not in given}

    def drops(self, split: str) -> Drops:
        """The drops of `split`, unless the user chose one."""
        return Drops(self.scenario, self.site, self.split or split)

    def build(self, size: int, split: str) -> Task:
        return self.task_type(self.drops(split), self.settings, size)

    def notices(self, for_comparing: bool = True) -> list[str]:
        """How the site was read, what of it is held out, and which settings have no effect."""
        scenario, notices = self.scenario, list(self.site.notices) if self.site else []
        notices += [*self.cautions, *self._outside_the_hall_model()]
        if for_comparing:
            notices += self._held_out()
        for name, reason in self._idle_settings().items():
            owner = scenario if name in Scenario.names() else self.settings
            if getattr(owner, name) != getattr(type(owner), name):
                notices.append(f"{name} has no effect, as {reason}.")
        if self.split is not None and (self.site is None or self.site.num_positions is None):
            notices.append("split has no effect, as no site gives positions of devices.")
        given = (
            scenario.pilots if self.site is None or self.site.pilots is None else self.site.pilots
        )
        if not isinstance(given, str | None) and (
            unused := set(range(scenario.pilot_length)) - set(given)
        ):
            notices.append(
                f"Nobody sends pilot {min(unused)}, which still takes its time. They count from 0."
            )
        if scenario.channel in ("inf_sl", "inf_sh"):
            notices.append(
                f"In {scenario.channel} most strong links are in sight, which Rayleigh fading "
                "fits poorly."
            )
        return notices

    def warn(self) -> None:
        """Give the weightiest notices as warnings, where nothing prints notices."""
        for caution in (*self.cautions, *self._outside_the_hall_model()):
            warnings.warn(caution, NoticeWarning, stacklevel=3)

    def _outside_the_hall_model(self) -> list[str]:
        scenario, site = self.scenario, self.site
        if scenario.channel not in HALLS or (site is not None and site.path_loss_db is not None):
            return []
        drops = Drops(scenario, site)
        places_m = drops.site.device_positions_m
        if places_m is None:
            places_m = drops.floor_m * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        assert drops.aps_m is not None
        farthest_m = max(np.hypot(*(places_m - ap_m).T).max() for ap_m in drops.aps_m)
        hall, clutter = HALLS[str(scenario.channel)], clutter_of(scenario)
        heights_m = scenario.ap_height_m, scenario.device_height_m
        return [
            f"This is outside the range of the model {scenario.channel}, which holds {limit}."
            for limit in exceeded_limits(hall, clutter, scenario.carrier_hz, farthest_m, *heights_m)
        ]

    def _idle_settings(self) -> dict[str, str]:
        """The settings that change nothing here, each with the reason."""
        scenario, task = self.scenario, self.build(1, "all")
        idle, channel = task.idle_settings(), plain(scenario.channel)
        if scenario.channel != Scenario.channel:
            idle |= dict.fromkeys(_THREE_SLOPE, f"the channel is {channel}")
        if callable(scenario.channel):
            idle |= dict.fromkeys(_PROPAGATION[1:], f"the channel is {channel}")
        elif scenario.channel in HALLS and not HALLS[scenario.channel].elevated:
            idle["clutter_height_m"] = f"the APs of {channel} stand among the clutter"
        if isinstance(scenario.pilots, str) and not task.drops.shares_pilots:
            idle["pilots"] = "num_pilots is not below num_devices"
        if self.site and self.site.path_loss_db is not None and self.site.ap_positions_m is None:
            idle |= dict.fromkeys(("floor_width_m", "floor_length_m"), "the path loss is given")
        return idle

    def _held_out(self) -> list[str]:
        if self.site is None or self.site.num_positions is None:
            return []
        if self.split is not None:
            return [f"Training and evaluation both use the split {self.split!r}."]
        test = self.drops("test")
        assert test.pool is not None
        held = [
            f"{len(part)} of the {total} {what}"
            for part, total, what in (
                (test.pool, self.site.num_positions, "device positions"),
                (test.snapshots, self.site.num_snapshots, "snapshots"),
            )
            if len(part) != total
        ]
        if held:
            return [f"Held out for evaluation: {' and '.join(held)}."]
        return [
            "Nothing is held out: all drops share one channel, and are not independent.",
        ]


def keywords(task: str | type[Task]) -> list[str]:
    return [*NETWORK_KEYS, *find_task(task).Settings.names()]


def every_keyword() -> list[str]:
    """Those of all tasks that are known by name."""
    return list(dict.fromkeys(name for task in task_names() for name in keywords(task)))


def _check_keywords(task: type[Task], options: dict[str, Any]) -> None:
    known = keywords(task)
    for name in options.keys() - known:
        if owners := [other for other in task_names() if name in keywords(other)]:
            raise UnknownSettingError(
                f"{name} is a setting of the {' or '.join(owners)} task, not of the "
                f"{task_name(task)} task. Remove it, or change the task."
            )
    check_names(options, known)


def _lost_defaults(
    task: type[Task], scenario: dict[str, Any], options: dict[str, Any]
) -> tuple[str, ...]:
    """A whole `Scenario` replaces a task's own defaults, also in fields that nobody set."""
    return tuple(
        f"{name} is {scenario.get(name)}, as in the Scenario that was passed, where the "
        f"{task_name(task)} task's own default is {value}. Give {name} as a keyword to choose."
        for name, value in task.scenario_defaults(scenario | options).items()
        if name not in options and value != scenario.get(name) == getattr(Scenario, name)
    )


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
        if "shadowing_db" in changed:
            notices.append("Shadowing is added to the given path loss.")
    every = tuple(dict.fromkeys([*site.notices, *notices]))
    changes: dict[str, Any] = dict.fromkeys(names) | {"notices": every}
    return replace(site, **changes) if notices else site


def _site_defaults(site: Site) -> dict[str, Any]:
    defaults: dict[str, Any] = {"num_aps": site.num_aps, "num_devices": site.num_positions}
    if site.pilots is not None:
        defaults["num_pilots"] = int(site.pilots.max()) + 1
    points = site.ap_positions_m if site.device_positions_m is None else site.device_positions_m
    if points is not None and points.min() >= 0:
        # A floor with the same margin beyond the last point as before the first.
        width, length = (points.max(axis=0) + points.min(axis=0)).clip(1).tolist()
        defaults |= {"floor_width_m": width, "floor_length_m": length}
    return {name: value for name, value in defaults.items() if value is not None}
