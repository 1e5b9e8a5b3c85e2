"""Flags made from the settings' own declarations, so that the two cannot drift apart."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from cfgym import InputError, Scenario
from cfgym.checks import Settings, check_names, flag, switch, text
from cfgym.config import SETUP_KEYS, read_config
from cfgym.envs.options import Mobility, Traffic
from cfgym.sites.loading import FILE_OPTIONS, SiteOptions
from cfgym_agents.settings import Training
from cfgym_baselines.study.measuring import Sample

Command = Callable[..., None]
Panels = dict[str, tuple[type[Settings], ...]]

NETWORK: Panels = {"Scenario": (Scenario,), "Site": (SiteOptions,)}
ENVIRONMENT: Panels = NETWORK | {"Environment": (Mobility, Traffic)}

Config = Annotated[Path | None, typer.Option(help="A TOML file of settings; flags override it.")]
TaskName = Annotated[str | None, typer.Option(help="static (the default), mobile or traffic.")]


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
                    verbatim = field.metadata["check"] in (flag, switch, text)
                    values[name] = value if verbatim else parse(value)
            command(**values)

        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        added = [_parameter(same, titles[name]) for name, same in fields.items()]
        wrapper.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        return wrapper

    return decorate


def _parameter(same: list[dataclasses.Field[Any]], panel: str) -> inspect.Parameter:
    """One flag for the fields that share a name."""
    name, is_switch = same[0].name, same[0].metadata["check"] in (flag, switch)
    defaults = [str(field.default) for field in same if field.default is not None]
    option = typer.Option(
        help=" ".join(dict.fromkeys(field.metadata["doc"] for field in same)),
        show_default=not is_switch and ("; ".join(dict.fromkeys(defaults)) or False),
        metavar=None if is_switch else "FILE" if name in FILE_OPTIONS else "X",
        rich_help_panel=panel,
    )
    annotation = Annotated[bool | None, option] if is_switch else Annotated[str | None, option]
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)


def parse(value: str) -> Any:
    """A number or truth value where the text is one, and a list where it has commas."""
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


def merged(
    config: Path | None, given: dict[str, Any], keep: Iterable[str], skip: str = "training"
) -> dict[str, Any]:
    """The flags on top of the file. One file serves every command, so each `keep`s its part."""
    stored = {} if config is None else read_config(config, skip)
    check_names(stored, [*SETUP_KEYS, *Training.names(), *Sample.names()], f"key in {config}:")
    kept = {name: stored[name] for name in keep if name in stored}
    return kept | {name: value for name, value in given.items() if value is not None}
