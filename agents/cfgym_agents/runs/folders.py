"""Find runs, and read their settings. This imports no torch."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cfgym import InputError
from cfgym.config.files import read_config, trusted_layer
from cfgym.config.layers import Source
from cfgym.config.setup import Setup, file_keywords
from cfgym.scenario import radio_of
from cfgym.support.storage import PathLike
from cfgym_agents.networks.registry import built_network

BUNDLED = ("mrt", "fzf", "lzf", "mobile", "traffic", "hall", "links", "urban", "packets")

FOLDED = (
    "The run was trained with its site's positions folded onto a wrapped floor, which is wrong. "
    "They are now read as they are. Train a new run."
)


def enclosing_run(path: Path) -> Path | None:
    """The folder of the run that a file belongs to, if any."""
    return path.parent if path.is_file() and (path.parent / "run.json").is_file() else None


def find_run(run: PathLike) -> Path:
    """The folder of a run, of one of its checkpoints such as last.npz, or of a bundled agent."""
    folder = Path(run)
    if folder.name in ("best.npz", "last.npz"):
        folder = enclosing_run(folder) or folder
    is_started = (folder / "run.json").is_file()
    if is_started and not is_finished(folder) and not any(folder.glob("best.*")):
        raise InputError(f"{folder} has no checkpoint yet: run cfgym train --resume {folder}")
    if is_started or (folder / "agent.json").is_file():
        return folder
    if str(run) in BUNDLED:
        return Path(__file__).parents[1] / "bundled" / folder
    if folder.suffix == ".zip":
        raise InputError(
            f"{folder} is an SB3 zip, which holds pickles that can run any code. Give its run's "
            "folder; or, if you trust its author, evaluate it with --trust (trust=True)."
        )
    if seeds := seed_runs(folder):
        raise InputError(f"{folder} holds several seeds: choose one, such as {seeds[0]}.")
    raise InputError(
        f"{folder} is not a run: it has no agent.json. Give a folder that `cfgym train` wrote, "
        f"or a bundled agent: {', '.join(BUNDLED)}. Baselines go in --methods (methods=...)."
    )


def is_finished(folder: Path) -> bool:
    return (folder / "result.json").exists()


def seed_runs(folder: Path) -> list[Path]:
    """The runs inside a folder that several seeds were trained into."""
    runs = [path.parent for path in folder.glob("seed-*/run.json")]
    return sorted(runs, key=lambda run: (len(run.name), run.name))


def read_run(
    folder: Path, trust: bool = False, given: Mapping[str, Any] | None = None
) -> tuple[Setup, dict[str, Any]]:
    """A run's setup, and its training settings.

    Args:
        trust: Import the code that the run names.
        given: Functions and classes to use in place of importing them.
    """
    path = folder / "settings.toml"
    stored = trusted_layer(read_config(path, skip="evaluation"), Source.RUN, path, trust, given)
    environment = file_keywords(stored.get("task", "static"))
    setup = Setup.from_layer(stored.only(environment))
    was_folded = stored.get("wrap_around") and not setup.scenario.wrap_around
    setup = replace(setup, merge_notices=(FOLDED,)) if was_folded else setup
    training = dict(stored.without(environment))
    if "policy" in training:
        training["policy"] = built_network(training["policy"], setup.action_mode)
    return setup, training


def second_precoder(setup: Setup) -> str | None:
    """The precoder with which `varied_sites` alternates, if the scenario uses moments."""
    if setup.over_time or not radio_of(setup.scenario).needs_antennas:
        return None
    if radio_of(setup.scenario).precoder.is_central:
        return "p_mmse" if setup.scenario.precoder == "p_rzf" else "p_rzf"
    return "rzf" if setup.scenario.precoder == "mrt" else "mrt"
