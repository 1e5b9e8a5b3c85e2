"""Find runs, and read their settings. This imports no torch."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cfgym import InputError
from cfgym.config.files import read_config, trusted
from cfgym.config.storage import PathLike
from cfgym.tasks.setup import Setup
from cfgym_agents.training.settings import Training

BUNDLED = ("mrt", "fzf", "lzf", "mobile", "traffic", "hall", "links")


def enclosing_run(path: Path) -> Path | None:
    """The run that a file is part of, if any."""
    return path.parent if path.is_file() and (path.parent / "run.json").is_file() else None


def find_run(run: PathLike) -> Path:
    """The folder of a run, of one of its checkpoints such as last.npz, or of a bundled agent."""
    folder = Path(run)
    if folder.name in ("best.npz", "last.npz"):
        folder = enclosing_run(folder) or folder
    if (
        (folder / "run.json").is_file()
        and not is_finished(folder)
        and not any(folder.glob("best.*"))
    ):
        raise InputError(f"{folder} has no checkpoint yet: run cfgym train --resume {folder}")
    if (folder / "agent.json").is_file() or (folder / "run.json").is_file():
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
        f"{folder} is no run: it has no agent.json. Give a folder that `cfgym train` wrote, "
        f"or a bundled agent: {', '.join(BUNDLED)}."
    )


def is_finished(folder: Path) -> bool:
    return (folder / "result.json").exists()


def seed_runs(folder: Path) -> list[Path]:
    """The runs inside a folder that several seeds were trained into."""
    runs = [path.parent for path in folder.glob("seed-*/run.json")]
    return sorted(runs, key=lambda run: (len(run.name), run.name))


def own_parts(setup: Setup, training: Training) -> dict[str, Any]:
    """The settings of a run that are the user's own code."""
    settings = setup.options() | training.as_dict()
    return {name: value for name, value in settings.items() if callable(value)}


def read_settings(
    folder: Path, trust: bool = False, given: Mapping[str, Any] | None = None
) -> tuple[Setup, Training]:
    """Args:
    trust: Import the code that the run names.
    given: Parts to use in place of importing them.
    """
    path = folder / "settings.toml"
    options = trusted(read_config(path, skip="evaluation"), path, trust, given)
    setup = Setup.parse(**{k: v for k, v in options.items() if k not in Training.names()})
    return setup, Training.pick(options).resolved(setup)
