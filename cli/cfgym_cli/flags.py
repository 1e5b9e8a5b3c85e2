"""Command-line flags, generated from the settings' declarations so that the two cannot differ."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from cfgym import InputError, Scenario
from cfgym.config.files import CHOSEN, FROM_PRESET, check_trust, layer_of_file, read_config
from cfgym.config.layers import Layer, Source, merge
from cfgym.config.setup import NETWORK_KEYS, file_keywords
from cfgym.presets import PRESETS
from cfgym.sites.loading import FILE_OPTIONS, SiteOptions
from cfgym.support import checks
from cfgym.support.checks import Settings, check_names, metavar_of
from cfgym.tasks.registry import find_task, task_names
from cfgym_agents.runs.settings import Training
from cfgym_baselines.evaluation.cases.case import Sampling

MAX_TYPE_WIDTH = 22
"""Choices that are longer than this go into the help text, to leave it room."""

_SWITCHES = checks.boolean, checks.optional_boolean
_VERBATIM = *_SWITCHES, checks.optional_text, checks.name_or_number

Command = Callable[..., None]
Panels = dict[str, tuple[type[Settings], ...]]

NETWORK: Panels = {"Scenario": (Scenario,), "Site": (SiteOptions,)}
_OF_TASKS = tuple(find_task(name).Settings for name in task_names())
ENVIRONMENT: Panels = NETWORK | {"Environment": _OF_TASKS}

Config = Annotated[Path | None, typer.Option(help="A TOML file of settings; flags override it.")]
TaskName = Annotated[
    str | None,
    typer.Option(
        help=f"The task: {', '.join(task_names())}, or a custom module:Class. Default: static.",
        metavar="<name>",
    ),
]
Preset = Annotated[
    str | None,
    typer.Option(
        help=f"Start from: {', '.join(PRESETS)}.", metavar="<name>", rich_help_panel="Scenario"
    ),
]
TaskSettings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="<name=value>", help="A setting of a custom task. Repeat for more."
    ),
]
Trust = Annotated[
    bool,
    typer.Option(
        "--trust",
        help="Load SB3 zips, and import plug-ins that files name. Either can run any code.",
    ),
]


def with_settings(panels: Panels) -> Callable[[Command], Command]:
    """Give a command a flag for each field. Its `**given` receives those that the user set."""
    fields: dict[str, list[dataclasses.Field[Any]]] = {}
    titles = {}
    for title, kinds in panels.items():
        for field in (field for kind in kinds for field in kind.fields()):
            fields.setdefault(field.name, []).append(field)
            titles[field.name] = title

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(**values: Any) -> None:
            for name, (field, *_) in fields.items():
                if (value := values.pop(name)) is not None:
                    is_verbatim = field.metadata.get("check") in _VERBATIM
                    values[name] = value if is_verbatim else parse(value)
            command(**values)

        signature = inspect.signature(command)
        *explicit, _ = signature.parameters.values()
        added = [_parameter(same, titles[name]) for name, same in fields.items()]
        wrapper.__signature__ = signature.replace(parameters=explicit + added)  # type: ignore[attr-defined]
        return wrapper

    return decorate


def _parameter(same: list[dataclasses.Field[Any]], panel: str) -> inspect.Parameter:
    """One flag for all the fields that share a name."""
    name, is_switch = same[0].name, same[0].metadata.get("check") in _SWITCHES
    defaults = [_shown(field.default) for field in same if field.default is not None]
    help_texts = list(dict.fromkeys(field.metadata.get("doc", "") for field in same))
    if defaults and not is_switch:
        help_texts.append(f"Default: {' or '.join(dict.fromkeys(defaults))}.")
    values = "path" if name in FILE_OPTIONS else metavar_of(same[0].metadata.get("check"))
    if len(values) > MAX_TYPE_WIDTH:
        help_texts.insert(1, f"One of: {values.replace('|', ', ')}.")
        values = "name"
    option = typer.Option(
        help=" ".join(help_texts),
        show_default=False,
        metavar=None if is_switch else f"<{values}>",
        rich_help_panel=panel,
    )
    annotation = Annotated[bool | None, option] if is_switch else Annotated[str | None, option]
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)


def _shown(default: Any) -> str:
    return f"{default:g}" if isinstance(default, float) else str(default)


def parse(value: str) -> Any:
    """Parse a flag's value as a number or a boolean if possible, and as a list if it has commas."""
    if "," in value:
        return [parse(item) for item in value.split(",")]
    for number in (int, float):
        with suppress(ValueError):
            return number(value)
    return {"true": True, "false": False}.get(value.strip().lower(), value.strip())


def split_lists(values: Iterable[str] | None) -> list[str] | None:
    """The items of a flag that may be repeated, or given once with commas."""
    return None if not values else [item.strip() for each in values for item in each.split(",")]


def parse_grid(entries: Iterable[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for entry in entries:
        name, _, values = entry.partition("=")
        if (name := name.strip().replace("-", "_")) in grid or not values:
            raise InputError(
                f"--vary {entry} is not allowed: name each field once, as in --vary num_aps=4,9,16."
            )
        grid[name] = [parse(value) for value in values.split(",")]
    return grid


def parse_task_settings(entries: Iterable[str] | None) -> dict[str, Any]:
    settings = {}
    for entry in entries or ():
        name, _, value = entry.partition("=")
        if not value:
            raise InputError(
                f"--set {entry} is not allowed: give a name and a value, as in price=2."
            )
        settings[name.strip().replace("-", "_")] = parse(value)
    return settings


def merge_config_file(
    config: Path | None,
    flags: dict[str, Any],
    trust: bool,
    keep: Iterable[str],
    with_task: bool = True,
    skip: str = "training",
    varies_preset: bool = False,
) -> Layer:
    """The flags on top of the settings file.

    One file can serve every command: each takes only the keys that it uses.

    Args:
        keep: The command's keys besides those of the environment.
        with_task: Whether the command takes the task's settings too.
        skip: The file's table that belongs to another command.
        varies_preset: Whether a sweep sets the preset.
    """
    given = Layer({name: value for name, value in flags.items() if value is not None})
    if config is None:
        return given
    stored = read_config(config, skip)
    task = given.get("task") or _task_of_file(stored, config, trust)
    environment_keys = file_keywords(task)
    known = [CHOSEN, FROM_PRESET, *environment_keys, *Training.names(), *Sampling.names()]
    check_names(stored, known, f"key in {config}:")

    # Unused values are dropped first, so that only the plug-ins that will run need trust.
    command_keys = [CHOSEN, FROM_PRESET, *keep, *(environment_keys if with_task else NETWORK_KEYS)]
    used = Layer(stored).only(command_keys).without(given.keys() - {"preset"})
    file = layer_of_file(used, Source.FILE, config)
    if varies_preset:  # remove what any preset would replace, since the sweep sets one later
        file = merge(file, {"preset": None}).without(["preset"]) | file.only(["preset"])
    merged = merge(file, given)
    check_trust(merged.without(given), config, trust)
    return merged


def _task_of_file(stored: dict[str, Any], config: Path, trust: bool) -> Any:
    return check_trust({"task": stored.get("task", "static")}, config, trust)["task"]
