"""Which setting wins. Settings come in layers, and each value remembers its source.

A stored run, a settings file, and the caller's flags or keywords are stacked with `merge`, in that
order. `complete` then adds what nobody chose. docs/architecture.md states the rules for users.
"""

from collections.abc import Collection, Iterator, Mapping
from enum import Enum, auto
from typing import Any, Self

from cfgym.presets import PRESETS, overruled
from cfgym.scenario import CLUTTER, FLOOR, PLACE, PROPAGATION, WRAPPING_CHANNELS, Scenario
from cfgym.site_checks import would_be_folded
from cfgym.sites.loading import FILE_OPTIONS
from cfgym.sites.site import DEVICE_SETTINGS, Site, chosen_demands
from cfgym.support.checks import one_of
from cfgym.support.storage import jsonable
from cfgym.tasks.base import BaseTask
from cfgym.tasks.registry import find_task


class Source(Enum):
    DEFAULT = auto()
    SITE = auto()
    PRESET = auto()
    RUN = auto()
    """Chosen earlier, for a stored run or a running environment."""
    FILE = auto()
    CALLER = auto()


CHOICES = (Source.RUN, Source.FILE, Source.CALLER)


class Layer(Mapping[str, Any]):
    """Settings by name, each with its source. In `lower | upper`, the upper value wins.

    Attributes:
        replaced: The choices that a new preset, site, channel or task removed. Each has its old
            value, and what removed it.
    """

    def __init__(self, values: Mapping[str, Any], source: Source = Source.CALLER) -> None:
        """Give these values a source. If they are a layer already, they keep their sources."""
        self._values = dict(values)
        self.sources: dict[str, Source] = dict.fromkeys(values, source)
        self.replaced: dict[str, tuple[Any, str]] = {}
        if isinstance(values, Layer):
            self.sources |= values.sources
            self.replaced |= values.replaced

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
        merged.replaced |= upper.replaced
        return merged

    def only(self, names: Collection[str]) -> Self:
        kept = type(self)({name: value for name, value in self.items() if name in names})
        kept.sources = {name: self.sources[name] for name in kept}
        kept.replaced = dict(self.replaced)
        return kept

    def without(self, names: Collection[str]) -> Self:
        return self.only(self.keys() - set(names))

    def replacing(self, names: Collection[str], by: str) -> Self:
        """The layer without these settings, which remembers the choices among them."""
        rest = self.without(names)
        rest.replaced |= {name: (self[name], by) for name in self.only(names).chosen()}
        return rest

    def chosen(self) -> Self:
        """The settings that a user wrote."""
        return self.only(self.names_from(*CHOICES))

    def names_from(self, *sources: Source) -> set[str]:
        return {name for name, source in self.sources.items() if source in sources}

    def is_default(self, name: str) -> bool:
        return self.sources.get(name, Source.DEFAULT) is Source.DEFAULT


def mark_defaults(values: Mapping[str, Any], source: Source, chosen: Collection[str] = ()) -> Layer:
    """Make a layer from a list of all settings, as a `Scenario` or a file of cfgym's is.

    Args:
        chosen: The names that the user set. Any other that has its default value is marked so.
    """
    usual = Scenario().as_dict() | find_task(values.get("task", "static")).scenario_defaults(values)
    layer = Layer(values, source)
    for name in (usual.keys() & values.keys()) - set(chosen):
        if values[name] == usual[name]:
            layer.sources[name] = Source.DEFAULT
    return layer


def merge(lower: Layer, upper: Mapping[str, Any]) -> Layer:
    """Put one layer on another. A new preset, site, channel or task replaces the old one's values.

    The caller's values always stay, and a file's give way only to a preset.
    """
    typed = lower.names_from(Source.CALLER)
    stale = {"the preset": _stale_under_preset(lower, upper) - typed}
    typed |= lower.names_from(Source.FILE)
    stale["the site"] = _stale_under_site(lower, upper) - typed
    stale["the channel"] = _stale_under_channel(lower, upper) - typed
    stale["the task"] = _stale_under_task(lower, upper) - typed
    lower = lower.without([*upper, *(Scenario.names() if "scenario" in upper else ())])
    for by, names in stale.items():
        lower = lower.replacing(names, by)
    return lower | upper


def complete(
    layer: Layer, task: type[BaseTask], scenario: Scenario | None, site: Site | None
) -> Layer:
    """Add the values of the task, the site, the whole scenario and the preset under the choices."""
    preset = preset_of(layer)
    if scenario is None:
        base = Layer(task.scenario_defaults(dict(preset | layer)), Source.DEFAULT)
    else:
        base = _layer_of_scenario(scenario)
    base = base.replacing((preset.keys() & PLACE) - layer.keys(), "the preset")
    given, sizes = base | layer, _sizes_of(site)
    if "num_aps" in sizes and "num_aps" not in layer.chosen():
        given, preset = given.replacing(["num_aps"], "the site"), preset.without(["num_aps"])
    merged = sizes | given | preset | given.chosen()
    if site is not None:
        merged = merged.without(site.arrays().keys() - merged.chosen().keys())
    merged = merged.without(_stale_in_preset(merged, site) & merged.names_from(Source.PRESET))
    return _without_stale_wrapping(merged, site, is_from_new_preset="wrap_around" in preset)


def preset_of(layer: Layer) -> Layer:
    name = layer.get("preset")
    return Layer({} if name is None else PRESETS[one_of(*PRESETS)("preset", name)], Source.PRESET)


def replacement_notices(layer: Layer, final: Mapping[str, Any]) -> list[str]:
    """Name the choices that gave way, unless the final settings have the same values."""
    lost: dict[str, list[str]] = {}
    for name, (value, by) in layer.replaced.items():
        differs = name in final and jsonable(value) != jsonable(final[name])
        if differs and name not in layer.chosen():
            lost.setdefault(by, []).append(f"{name}={jsonable(value)}")
    if "site" in layer.replaced and not _names_a_site(layer):
        lost.setdefault(layer.replaced["site"][1], []).append("the run's site")
    return [
        f"{by.capitalize()} replaces {', '.join(values)}. To keep such a setting, give it as a "
        "flag or keyword."
        for by, values in lost.items()
    ]


def inheritance_notices(run: Layer, changes: Mapping[str, Any], site: Site | None) -> list[str]:
    """List the non-default settings that a user's site inherits from an agent's training."""
    if not _names_a_site(changes):
        return []
    replaced = [*changes, *(site.arrays() if site else ())]
    inherited = merge(run, changes).only(Scenario.names()).without(replaced)
    kept = [f"{k}={jsonable(v)}" for k, v in inherited.items() if v != getattr(Scenario, k)]
    return [f"Taken from the agent's training: {', '.join(kept)}."] if kept else []


def _layer_of_scenario(scenario: Scenario) -> Layer:
    layer = mark_defaults(scenario.as_dict(), Source.CALLER)
    of_preset = layer.chosen().only(DEVICE_SETTINGS).without(chosen_demands(scenario))
    return layer | Layer(dict(of_preset), Source.PRESET)


def _sizes_of(site: Site | None) -> Layer:
    if site is None:
        return Layer({})
    sizes: dict[str, Any] = {"num_aps": site.num_aps, "num_devices": site.num_positions}
    if site.pilots is not None:
        sizes["num_pilots"] = int(site.pilots.max()) + 1
    points = site.ap_positions_m if site.device_positions_m is None else site.device_positions_m
    if points is not None and points.min() >= 0:
        # A floor with the same margin beyond the last point as before the first.
        extent_m = (points.max(axis=0) + points.min(axis=0)).clip(1).tolist()
        sizes |= dict(zip(FLOOR, extent_m, strict=True))
    return Layer({name: size for name, size in sizes.items() if size is not None}, Source.SITE)


def _stale_in_preset(merged: Layer, site: Site | None) -> set[str]:
    """What a choice overrules. A given path loss also has its shadowing already."""
    has_loss = site is not None and site.path_loss_db is not None
    of_shadowing = {"shadowing_db", "shadowing_decorrelation_m"} if has_loss else set()
    return overruled(merged.chosen()) | of_shadowing


def _without_stale_wrapping(merged: Layer, site: Site | None, is_from_new_preset: bool) -> Layer:
    """A preset or a run wraps its own floor, but not a user's site or a channel that cannot."""
    source = merged.sources.get("wrap_around")
    if not merged.get("wrap_around") or source in (Source.FILE, Source.CALLER):
        return merged
    if source is Source.PRESET and merged.get("channel", Scenario.channel) not in WRAPPING_CHANNELS:
        return merged.without(["wrap_around"])
    if site is not None and (
        (source is Source.PRESET and is_from_new_preset)
        or would_be_folded(site, Scenario.pick(dict(merged.only(FLOOR))))
    ):
        return (merged | {"wrap_around": True}).replacing(["wrap_around"], "the site")
    return merged


def _names_a_site(changes: Mapping[str, Any]) -> bool:
    return not changes.keys().isdisjoint(["site", *FILE_OPTIONS])


def _stale_under_preset(lower: Layer, upper: Mapping[str, Any]) -> set[str]:
    """A preset is a whole place. But the keys beside a file's own preset change any preset."""
    if "preset" not in upper or "preset" in lower:
        return set()
    of_site = ("site", "split") if "site" in lower else ()
    of_task = find_task(lower.get("task", "static")).scenario_defaults({}).keys()
    unchosen = lower.names_from(Source.PRESET) | (lower.names_from(Source.DEFAULT) & of_task)
    return {*PLACE, *unchosen, *of_site}


def _stale_under_site(lower: Layer, upper: Mapping[str, Any]) -> set[str]:
    if not _names_a_site(upper):
        return set()
    stale, old_site = {"wrap_around"}, lower.get("site")
    if old_site is None or upper.keys() & {"site", "path_loss"}:  # a whole new site
        stale |= {*FLOOR, "num_aps", "num_devices", "site", "split"}
        if "path_loss" in upper:
            stale |= {*PROPAGATION, *CLUTTER}
    elif old_site.path_loss_db is None:  # new positions, whose number no path loss fixes
        sizes = {"ap_file": "num_aps", "device_file": "num_devices"}
        stale |= {*FLOOR, *(size for file, size in sizes.items() if file in upper)}
    return stale


def _stale_under_channel(lower: Layer, upper: Mapping[str, Any]) -> set[str]:
    if upper.get("channel", lower.get("channel")) == lower.get("channel"):
        return set()
    # A task's default for the shadowing depends on the channel.
    return {*CLUTTER, *({"shadowing_db"} & lower.names_from(Source.DEFAULT))}


def _stale_under_task(lower: Layer, upper: Mapping[str, Any]) -> set[str]:
    if "task" not in lower or "task" not in upper:
        return set()
    old, new = find_task(lower["task"]), find_task(upper["task"])
    if new is old:
        return set()
    kept = {"action_mode"} & set(new.Settings.names())
    return {*old.Settings.names(), *new.scenario_defaults({**lower, **upper})} - kept
