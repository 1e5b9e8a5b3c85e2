"""Settings in TOML files. Keys are the environments' keywords, flat or grouped in tables."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from cfgym.config.layers import Layer, Source, mark_defaults
from cfgym.config.setup import Setup
from cfgym.presets import PRESETS
from cfgym.scenario import Scenario
from cfgym.sites.loading import FILE_OPTIONS, SiteOptions, save_site
from cfgym.sites.text import read_text
from cfgym.support.checks import InputError, check_names
from cfgym.support.plugins import is_import_path
from cfgym.support.storage import FORMAT, PathLike, check_format, jsonable, write_bytes
from cfgym.tasks.registry import task_names

TABLES = ("scenario", "site", "environment", "training", "evaluation")
CHOSEN = "chosen"
"""A file that cfgym writes lists every setting. This key names those that the user chose."""

FROM_PRESET = "from_preset"
"""This key names the chosen settings that a preset gave."""

_ALWAYS_WRITTEN = {"block_duration_s", "noise_figure_db", "near_distance_m", "far_distance_m"}
"""These identify a file of release 1.0.0, which lists every setting but has no `CHOSEN`."""


def read_config(path: PathLike, skip: str) -> dict[str, Any]:
    """Read the keys of all tables except `skip`. File names are relative to the TOML file.

    Plug-ins are still plain module:name text. Pass the keys that are used through `trusted_layer`.
    """
    path = Path(path)
    try:
        content = tomllib.loads(read_text(path)[0])
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Fix that line.") from error
    has_format = "format" in content
    check_format(content.pop("format", FORMAT), path)
    content.pop(skip, None)
    options: dict[str, Any] = {}
    for name, value in content.items():
        if isinstance(value, dict):
            check_names([name], TABLES, f"table in {path}:")
        for key, item in (value if isinstance(value, dict) else {name: value}).items():
            if (key := key.replace("-", "_")) in options:
                raise InputError(f"{path} sets {key} twice: remove one.")
            is_file = key in FILE_OPTIONS and isinstance(item, str)
            options[key] = path.parent / item if is_file else item
    if has_format and "preset" not in options and options.keys() >= _ALWAYS_WRITTEN:
        options.setdefault(CHOSEN, [])
    return options


def trusted_layer(
    stored: Mapping[str, Any],
    source: Source,
    path: PathLike,
    trust: bool,
    given: Mapping[str, Any] | None = None,
) -> Layer:
    """Turn the result of `read_config` into a layer, after `check_trust`."""
    return layer_of_file(check_trust(stored, path, trust, given), source, path)


def layer_of_file(stored: Mapping[str, Any], source: Source, path: PathLike) -> Layer:
    """Every key that a user typed is a choice. A file of cfgym's also lists what nobody chose."""
    values = {k: v for k, v in stored.items() if k not in (CHOSEN, FROM_PRESET)}
    if source is Source.FILE and CHOSEN not in stored:
        return Layer(values, source)
    layer = mark_defaults(values, source, _listed_names(stored, CHOSEN, path))
    listed = layer.only(_listed_names(stored, FROM_PRESET, path))
    # The file does not name its preset. That is the one with which most of these values agree.
    matches = [{k: v for k, v in listed.items() if each.get(k) == v} for each in PRESETS.values()]
    return layer | Layer(max(matches, key=len), Source.PRESET)


def _listed_names(stored: Mapping[str, Any], key: str, path: PathLike) -> list[str]:
    names = stored.get(key, [])
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise InputError(f"{key} in {path} must be a list of settings' names. Fix or remove it.")
    check_names(names, Scenario.names(), f"setting under {key} in {path}:")
    return names


def check_trust(
    stored: Mapping[str, Any], path: PathLike, trust: bool, given: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Refuse a file's settings if they name a plug-in that is neither trusted nor given again.

    Args:
        given: The caller's functions and classes, which replace those that the file names.
    """
    options = dict(stored)
    for name, value in stored.items():
        if is_import_path(value) and name not in SiteOptions.names():
            replacement = (given or {}).get(name)
            if name == "task" and (replacement in task_names() or (trust and "<" not in value)):
                replacement = None  # the file's settings are meant for the task that it names
            if replacement is not None:
                options[name] = replacement
            elif not trust:
                raise InputError(
                    f"{path} names the code {value} as its {name}, and importing code runs it. If "
                    f"you trust it, add --trust (trust=True); or give the {name} yourself."
                )
    return options


def write_config(folder: Path, setup: Setup, **more: Mapping[str, Any]) -> None:
    """Write settings.toml, and a copy of the site beside it, so that the folder can move."""
    site = {} if setup.split is None else {"split": setup.split}
    if setup.site is not None:
        save_site(setup.site, folder / "site.npz")
        site["path_loss"] = "site.npz"
    environment = {"task": setup.task, **setup.settings.as_dict()}
    tables = {"scenario": setup.scenario_options(), "site": site, "environment": environment}
    layer = setup.as_layer().only(Scenario.names())
    chosen = [name for name in layer if not layer.is_default(name)]
    content: dict[str, Any] = {"format": FORMAT, CHOSEN: chosen}
    if from_preset := list(layer.only(layer.names_from(Source.PRESET))):
        content[FROM_PRESET] = from_preset
    content |= {k: jsonable(table) for k, table in (tables | more).items() if table}
    write_bytes(folder / "settings.toml", tomli_w.dumps(content).encode())
