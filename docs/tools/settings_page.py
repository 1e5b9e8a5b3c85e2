"""Write docs/settings.md from the definitions of the settings and the commands."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import typer

from cfgym import Scenario
from cfgym.aids.settings import Aids
from cfgym.sites.loading import SiteOptions
from cfgym.support.checks import (
    Settings,
    boolean,
    limits_of,
    metavar_of,
    optional_boolean,
)
from cfgym.tasks.registry import find_task, task_names
from cfgym_agents.data.writing import Extent
from cfgym_agents.runs.settings import Training
from cfgym_baselines.evaluation.cases.case import Sampling
from cfgym_baselines.evaluation.jobs import Workers
from cfgym_cli.commands import app

PAGE = Path(__file__).parents[1] / "settings.md"

INTRODUCTION = """\
<!-- Written by docs/tools/settings_page.py. Edit the settings' definitions, and run it again. -->

# Settings and commands

A setting has the same name as a Python keyword and in a [settings file](sites.md#settings-files).
On the command line `num_aps=9` is `--num-aps 9`, and a list is written with commas. A name's ending
gives its unit: `_w` is watts, `_m` metres, `_s` seconds. If a setting is given in several places,
[the flag or keyword wins](architecture.md#which-setting-wins).
"""

PAGES = {"packets": "packets.md"}
SECTIONS: dict[str, tuple[type[Settings], str]] = {
    "Scenario": (
        Scenario,
        "These describe [the network](model.md). `cfgym.Scenario`, the environments, `train` and "
        "`evaluate` take them. The defaults are the paper's. A [preset](halls.md) changes some.",
    ),
    "Site": (SiteOptions, "These say where [your own path loss](sites.md) is, and how to read it."),
    **{
        f"The {name} task": (
            find_task(name).Settings,
            f"[The environment]({PAGES.get(name, 'environments.md')}) of `--task {name}` also "
            "takes these.",
        )
        for name in task_names()
    },
    "Aids to learning": (
        Aids,
        "Only the environments take these. The defaults here are those of the `-v0` ids, "
        "and [`-v1` has others](learning.md#the-three-aids).",
    ),
    "Training": (
        Training,
        "These are for [`train`](training.md). One that is unset takes a default that is tuned "
        "for the algorithm, policy and task.",
    ),
    "Evaluation": (Sampling, "These are for [`evaluate` and `sweep`](evaluation.md)."),
    "Datasets": (Extent, "These are for [`dataset`](learning.md#from-labels)."),
    "Workers": (Workers, "These say where the commands do their work."),
}
TYPE_NAMES = {"int": "integer", "float": "number", "str": "text", "name": "name"}


def page() -> str:
    blocks = [INTRODUCTION]
    for title, (settings, about) in SECTIONS.items():
        rows, headings = map(_setting_row, settings.fields()), ["Setting", "Default", "Allowed"]
        table = _table(
            [*headings, *(["Describes"] if settings is Scenario else []), "Meaning"], rows
        )
        blocks.append(f"## {title}\n\n{about}\n\n{table}\n")
    blocks.append("## Commands\n\nEach command also takes the settings above that apply to it.\n")
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    blocks += [_command_section(name, command) for name, command in commands.items()]
    return "\n".join(blocks)


def _setting_row(field: dataclasses.Field[Any]) -> list[str]:
    default = field.default
    shown = f"{default:g}" if isinstance(default, float) else str(default)
    return [
        f"`{field.name}`",
        "unset" if default is None else f"`{shown}`",
        _allowed(field.metadata["check"]),
        *([subject] if (subject := field.metadata["subject"]) else []),
        field.metadata["doc"],
    ]


def _allowed(check: Any) -> str:
    if check in (boolean, optional_boolean):
        return "true or false"
    values = metavar_of(check)
    choices = [TYPE_NAMES.get(each, f"`{each}`") for each in values.removesuffix(",...").split("|")]
    text = f"{', '.join(choices)} {limits_of(check)}".strip()
    return f"{text}, or a list" if values.endswith(",...") else text


def _command_section(name: str, command: Any) -> str:
    settings = {each for kind, _ in SECTIONS.values() for each in kind.names()}
    rows = [
        [f"`{_spelling(each)}`", each.help]
        for each in command.params
        if each.name not in settings or not each.rich_help_panel
    ]
    summary = " ".join(command.help.split())
    return f"### cfgym {name}\n\n{summary}\n\n{_table(('Argument', 'Meaning'), rows)}\n"


def _spelling(parameter: Any) -> str:
    """A flag as it is typed, or a placeholder for an argument."""
    name = parameter.opts[0]
    return name if name.startswith("-") else (parameter.metavar or name).upper()


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
