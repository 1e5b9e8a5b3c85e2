"""Which setting wins. Settings come in layers, and each value remembers its source.

From lowest to highest: the defaults, a site's sizes, a whole `Scenario`, a preset, a stored run, a
settings file, and the caller's flags or keywords.

A new site, task, channel, preset or `Scenario` first removes from the run the values that it
replaces, and so wins over them. A preset flag does the same to a settings file.
"""

from collections.abc import Collection, Iterator, Mapping
from enum import Enum, auto
from typing import Any, Self

from cfgym.config.checks import one_of
from cfgym.config.storage import jsonable
from cfgym.scenario import PRESETS, URBAN, WRAPPING_CHANNELS, Scenario
from cfgym.sites.loading import FILE_OPTIONS
from cfgym.sites.site import DEVICE_SETTINGS, Site
from cfgym.tasks.base import BaseTask
from cfgym.tasks.registry import find_task

_CLUTTER = [name for name in Scenario.names() if name.startswith("clutter_")]
_FLOOR = ("floor_width_m", "floor_length_m")
_REPLACED_BY_PATH_LOSS = ("channel", "carrier_hz", "ap_height_m", "device_height_m", *_CLUTTER)
_SET_BY_PRESETS = (*PRESETS["inf_dh"], *_CLUTTER, "shadowing_db")
_SET_BY_URBAN = [name for name in PRESETS[URBAN] if name not in _SET_BY_PRESETS]
"""These describe the system and not the place, so a new preset keeps those that a user chose."""
_SIZE_SET_BY = {"ap_file": "num_aps", "device_file": "num_devices"}


class Source(Enum):
    DEFAULT = auto()
    SITE = auto()
    PRESET = auto()
    RUN = auto()
    FILE = auto()
    CALLER = auto()


class Layer(Mapping[str, Any]):
    """Settings by name, each with its source. In `lower | upper`, the upper value wins."""

    def __init__(self, values: Mapping[str, Any], source: Source = Source.CALLER) -> None:
        """Give these values a source. If they are a layer already, they keep their sources."""
        self._values = dict(values)
        self.sources: dict[str, Source] = dict.fromkeys(values, source)
        if isinstance(values, Layer):
            self.sources |= values.sources

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __or__(self, upper: Mapping[str, Any]) -> Self:
        merged, upper = type(self)(self), Layer(upper)
        merged._values |= upper._values
        merged.sources |= upper.sources
        return merged

    def only(self, names: Collection[str]) -> Self:
        kept = type(self)({name: value for name, value in self.items() if name in names})
        kept.sources = {name: self.sources[name] for name in kept}
        return kept

    def without(self, names: Collection[str]) -> Self:
        return self.only(self.keys() - set(names))

    def is_default(self, name: str) -> bool:
        """Whether nobody chose this setting."""
        return self.sources.get(name, Source.DEFAULT) is Source.DEFAULT

    def is_from_preset(self, name: str) -> bool:
        return self.sources.get(name) is Source.PRESET


def mark_defaults(values: Mapping[str, Any], source: Source, chosen: Collection[str] = ()) -> Layer:
    """Make a layer from values that include defaults, as a `Scenario` or a stored file does.

    Args:
        chosen: The names that the user set. Any other that has its default value is marked so.
    """
    usual = Scenario().as_dict() | find_task(values.get("task", "static")).scenario_defaults(values)
    layer = Layer(values, source)
    for name in (usual.keys() & values.keys()) - set(chosen):
        if values[name] == usual[name]:
            layer.sources[name] = Source.DEFAULT
    return layer


def flag_sets_preset(file: Mapping[str, Any], flags: Mapping[str, Any], is_varied: bool) -> bool:
    """Whether a flag or a sweep sets a preset that wins over a settings file."""
    return (is_varied or "preset" in flags) and "preset" not in file


def file_values_in_use(file: Layer, flags: Mapping[str, Any], new_preset: bool = False) -> Layer:
    """The values of a settings file that are still used, given the flags."""
    return file.without([*flags, *(_SET_BY_PRESETS if new_preset else ())])


def left_by_preset(layer: Layer) -> list[str]:
    """The system's settings that came from a preset, which a new preset replaces."""
    return [name for name in _SET_BY_URBAN if layer.is_from_preset(name)]


def without_defaults_under_preset(layer: Layer) -> Layer:
    """Remove the system's settings that nobody chose, where the caller's preset gives a value."""
    if layer.sources.get("preset") is not Source.CALLER:
        return layer
    return layer.without(list(filter(layer.is_default, _preset(layer).only(_SET_BY_URBAN))))


def override_run(run: Layer, changes: Mapping[str, Any]) -> Layer:
    """Put changes on top of the settings of a run, or of a running environment."""
    outdated = [*_outdated_by_site(run, changes), *_outdated_by_task(run, changes)]
    if "preset" in changes:  # it describes a whole place, as a site does
        defaults = filter(run.is_default, _SET_BY_URBAN)
        outdated += [*_SET_BY_PRESETS, *left_by_preset(run), *defaults, "site", "split"]
    if changes.get("channel", run.get("channel")) != run.get("channel"):
        outdated += _CLUTTER
        if run.is_default("shadowing_db"):  # a task's default for it depends on the channel
            outdated.append("shadowing_db")
    channel_cannot_wrap = "channel" in changes and changes["channel"] not in WRAPPING_CHANNELS
    if run.is_from_preset("wrap_around") and (channel_cannot_wrap or _names_a_site(changes)):
        outdated.append("wrap_around")
    if "scenario" in changes:
        outdated += Scenario.names()
    return run.without(outdated) | changes


def inheritance_notices(run: Layer, changes: Mapping[str, Any], site: Site | None) -> list[str]:
    """List the non-default settings that a user's site inherits from an agent's training."""
    if not _names_a_site(changes):
        return []
    replaced = [*changes, *(site.arrays() if site else ())]
    inherited = override_run(run, changes).only(Scenario.names()).without(replaced)
    kept = [
        f"{name}={jsonable(value)}"
        for name, value in inherited.items()
        if value != getattr(Scenario, name)
    ]
    return [f"Taken from the agent's training: {', '.join(kept)}."] if kept else []


def base_layer(task: type[BaseTask], scenario: Scenario | None, layer: Layer) -> Layer:
    """The layer under the chosen settings: the task's defaults or a `scenario`, then a preset."""
    preset = _preset(layer)
    if scenario is not None:
        return mark_defaults(scenario.as_dict(), Source.CALLER) | preset
    return Layer(task.scenario_defaults(dict(preset | layer)), Source.DEFAULT) | preset


def with_site(base: Layer, site: Site) -> Layer:
    """Put a site's sizes under the base layer, except its number of APs, which goes on top."""
    sizes: dict[str, Any] = {"num_aps": site.num_aps, "num_devices": site.num_positions}
    if site.pilots is not None:
        sizes["num_pilots"] = int(site.pilots.max()) + 1
    points = site.ap_positions_m if site.device_positions_m is None else site.device_positions_m
    if points is not None and points.min() >= 0:
        # A floor with the same margin beyond the last point as before the first.
        extent_m = (points.max(axis=0) + points.min(axis=0)).clip(1).tolist()
        sizes |= dict(zip(_FLOOR, extent_m, strict=True))
    known = Layer({name: size for name, size in sizes.items() if size is not None}, Source.SITE)
    return known | base | known.only(["num_aps"])


def _preset(layer: Layer) -> Layer:
    name = layer.get("preset")
    return Layer({} if name is None else PRESETS[one_of(*PRESETS)("preset", name)], Source.PRESET)


def _names_a_site(changes: Mapping[str, Any]) -> bool:
    return not changes.keys().isdisjoint(["site", *FILE_OPTIONS])


def _outdated_by_site(run: Layer, changes: Mapping[str, Any]) -> list[str]:
    """The run's settings that came from the site that `changes` replaces."""
    if not _names_a_site(changes):
        return []
    # The site may give weights and requirements, which win over values that nobody chose.
    outdated = [name for name in DEVICE_SETTINGS if run.is_default(name)]
    old_site = run.get("site")
    if old_site is None or changes.keys() & {"site", "path_loss"}:  # a whole new site
        outdated += [*_FLOOR, "num_aps", "num_devices", "site", "split"]
        if "path_loss" in changes:
            outdated += _REPLACED_BY_PATH_LOSS
    elif old_site.path_loss_db is None:  # new positions, whose number no path loss fixes
        outdated += [*_FLOOR, *(size for file, size in _SIZE_SET_BY.items() if file in changes)]
    return outdated


def _outdated_by_task(run: Layer, changes: Mapping[str, Any]) -> list[str]:
    """The run's settings that came from the task that `changes` replaces."""
    if "task" not in run or "task" not in changes:
        return []
    old, new = find_task(run["task"]), find_task(changes["task"])
    if new is old:
        return []
    kept = {"action_mode"} & set(new.Settings.names())
    return [*set(old.Settings.names()) - kept, *new.scenario_defaults({**run, **changes})]
