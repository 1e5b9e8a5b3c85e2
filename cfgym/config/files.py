"""Settings in TOML files. Keys are the environments' keywords, flat or grouped in tables."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from cfgym.config.checks import InputError, check_names
from cfgym.config.plugins import is_reference
from cfgym.config.storage import FORMAT, PathLike, check_format, plain, write_bytes
from cfgym.scenario import PRESETS, Scenario
from cfgym.sites.loading import FILE_OPTIONS, SiteOptions, save_site
from cfgym.sites.site import DEMANDS
from cfgym.sites.text import read_text
from cfgym.tasks.registry import find_task, task_names
from cfgym.tasks.setup import Setup

TABLES = ("scenario", "site", "environment", "training", "evaluation")
_CLUTTER = [name for name in Scenario.names() if name.startswith("clutter_")]
SET_BY_PRESETS = (*PRESETS["inf_dh"], *_CLUTTER, "shadowing_db")
_SIZES = {"ap_file": "num_aps", "device_file": "num_devices"}


def read_config(path: PathLike, skip: str) -> dict[str, Any]:
    """The file's keys, out of all tables but `skip`. Files that it names are relative to it.

    Code that it names is still text: pass what is used through `trusted`.
    """
    path = Path(path)
    try:
        content = tomllib.loads(read_text(path)[0])
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend that line.") from error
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
    return options


def trusted(
    stored: Mapping[str, Any], path: PathLike, trust: bool, given: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A file's settings, once the code that they name is trusted or has been `given` again."""
    options = dict(stored)
    for name, value in stored.items():
        if is_reference(value) and name not in SiteOptions.names():
            again = (given or {}).get(name)
            if name == "task" and (again in task_names() or (trust and "<" not in value)):
                again = None  # the file's settings are those of its own task
            if again is not None:
                options[name] = again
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
    content = {"format": FORMAT} | {
        k: plain(table) for k, table in (tables | more).items() if table
    }
    write_bytes(folder / "settings.toml", tomli_w.dumps(content).encode())


def override(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A run's settings under `changes`. What only followed from its site or task gives way."""
    stale: set[str] = set()
    if changes.keys() & {"site", *FILE_OPTIONS}:
        stale |= {name for name in DEMANDS if base.get(name) == getattr(Scenario, name)}
        floor, site = {"floor_width_m", "floor_length_m"}, base.get("site")
        if site is None or changes.keys() & {"site", "path_loss"}:
            stale |= {*floor, "num_aps", "num_devices", "site", "split"}
            if changes.keys() & {"path_loss"}:
                stale |= {"channel", "carrier_hz", "ap_height_m", "device_height_m", *_CLUTTER}
        elif site.path_loss_db is None:
            stale |= floor | {size for file, size in _SIZES.items() if file in changes}
    if "preset" in changes:
        stale |= {*SET_BY_PRESETS, "site", "split"}
    if base and changes.get("channel", base.get("channel")) != base.get("channel"):
        usual = find_task(base.get("task", "static")).scenario_defaults(base)
        stale |= set(_CLUTTER)
        if base.get("shadowing_db") == usual.get("shadowing_db", 0):
            stale.add("shadowing_db")
    if base and "task" in changes:
        old, new = find_task(base["task"]), find_task(changes["task"])
        if new is not old:
            stale |= set(old.Settings.names()) - ({"action_mode"} & set(new.Settings.names()))
            stale |= set(new.scenario_defaults({**base, **changes}))
    if "scenario" in changes:
        stale |= set(changes["scenario"].names())
    return {name: value for name, value in base.items() if name not in stale} | dict(changes)


def inheritance_notices(base: Mapping[str, Any], changes: Mapping[str, Any]) -> list[str]:
    """What a user's own site takes from an agent's training, where that is not the default."""
    if not changes.keys() & {"site", *FILE_OPTIONS}:
        return []
    kept = [
        f"{name}={plain(value)}"
        for name, value in override(base, changes).items()
        if name in Scenario.names() and name not in changes and value != getattr(Scenario, name)
    ]
    return [f"As in the agent's training: {', '.join(kept)}."] if kept else []
