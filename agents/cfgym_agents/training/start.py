"""Start and resume runs."""

import dataclasses
import platform
import re
import sys
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cfgym import InputError
from cfgym.aids.pool import training_drops
from cfgym.batch import check_batch_size
from cfgym.config.files import write_config
from cfgym.config.layers import Layer
from cfgym.config.notices import warn_about
from cfgym.config.setup import Setup, setup_keywords
from cfgym.scenario import precoder_name
from cfgym.support import storage
from cfgym.support.checks import check_names
from cfgym.support.storage import PathLike, jsonable, new_folder, read_json, write_json
from cfgym_agents.runs.folders import FOLDED, is_finished, seed_runs
from cfgym_agents.runs.settings import Training, custom_plugins, read_settings
from cfgym_agents.runs.sites import training_setups
from cfgym_agents.training.plugins import check_plugins, describe_plugins
from cfgym_baselines.evaluation.episodes import chunk_episodes
from cfgym_baselines.evaluation.jobs import Arrays, Workers, check_workers, run_jobs

PACKAGES = ("cfgym", "numpy", "numba", "scipy", "cvxpy", "gymnasium", "stable-baselines3", "torch")


def train(
    *, out: PathLike | None = None, seeds: Sequence[int] | None = None, **options: Any
) -> Path:
    """Train an agent into a new folder, and return the folder.

    Args:
        out: By default a fresh folder under runs/.
        seeds: Train one agent for each, side by side, into `seed-N` inside the folder.
        options: Any key of a settings file, `scenario`, `site`, `workers`, `scheduler` and
            `progress`. `task`, `channel`, `serving`, `reward`, `algorithm` and `policy` also
            take custom classes and functions.
    """
    workers = Workers.pick(options)
    folder, plugins = create_run(Layer(options).without(Workers.names()), out, seeds, workers)
    if workers.progress:
        print(*policy_choice(folder), file=sys.stderr)
    return resume(folder, **plugins, **workers.as_dict())


def create_run(
    options: Layer,
    out: PathLike | None,
    seeds: Sequence[int] | None,
    workers: Workers,
    command: str | None = None,
) -> tuple[Path, dict[str, Any]]:
    """Check all input, then write the run's folder. Returns it, and the run's plug-ins."""
    check_names(options, [*setup_keywords(options.get("task", "static")), *Training.names()])
    setup = Setup.from_layer(options.without(Training.names()))
    training, choice = Training.pick(dict(options)).explained(setup)
    check_batch_size(training.num_envs, setup.scenario, copies=training.branches)
    setup.build(training.num_envs, "train")  # the task may have limits of its own
    check_batch_size(chunk_episodes(setup), setup.scenario)  # for validation
    if training.varied_sites or training.drop_pool:
        for each in training_setups(setup, training):
            training_drops(each, training.drop_pool)
    are_distinct = isinstance(seeds, Sequence) and 0 < len(set(seeds)) == len(seeds)
    if seeds is not None and not are_distinct:
        raise InputError(f"seeds={seeds} is not allowed: give different ones, as in 0,1,2.")
    runs = {f"seed-{seed}": dataclasses.replace(training, seed=seed) for seed in seeds or ()}
    check_workers(workers)
    plugins = custom_plugins(setup, training)
    if plugins:
        from cfgym_agents.training.loop import try_plugins

        try_plugins(setup, training)
    warn_about(setup)
    described = describe_plugins(setup, training)
    words = setup.task, precoder_name(setup.scenario), jsonable(training.algorithm)
    versions = {"python": platform.python_version()} | {name: version(name) for name in PACKAGES}
    record = {"command": command, "versions": versions, "policy_choice": choice} | described
    folder = new_folder(out, "-".join(re.sub(r".*:|\W", "", word) for word in words))
    with storage.emptied_on_failure(folder):
        for name, settings in (runs or {"": training}).items():
            (folder / name).mkdir(exist_ok=True)
            write_json(folder / name / "run.json", record)
            write_config(folder / name, setup, training=settings.as_dict())
    return folder, plugins


def resume(run: PathLike, *, trust: bool = False, **workers: Any) -> Path:
    """Continue a run, or a folder of seeds, exactly as if it had never stopped.

    Args:
        trust: Import the plug-ins that the run names, such as a custom channel.
        workers: `workers`, `scheduler` and `progress`; and any plug-ins that you pass yourself.
    """
    plugins = {name: workers.pop(name) for name, value in list(workers.items()) if callable(value)}
    folder, pool = Path(run), Workers(**workers)
    runs = run_folders(folder)
    for each in runs:
        setup, training = read_settings(each, trust, plugins)
        check_plugins(each, setup, training, plugins)
        if FOLDED in setup.merge_notices and not is_finished(each):
            raise InputError(f"{each} cannot resume. {FOLDED}")
    if len(runs) == 1 and pool.scheduler is None:
        _run_to_end(runs[0], pool.progress, trust, plugins)
    else:
        run_one = partial(_run_to_end, progress=False, trust=trust, plugins=plugins)
        jobs = {str(each): partial(run_one, each.resolve()) for each in runs}
        run_jobs(jobs, None, pool, "Training seeds")
    return folder


def policy_choice(folder: Path) -> list[str]:
    """The sentence that says which network a run trains and why, if the run has recorded it."""
    record = read_json(run_folders(folder)[0] / "run.json")
    return [str(record["policy_choice"])] if "policy_choice" in record else []


def run_folders(folder: Path) -> list[Path]:
    found = [folder] if (folder / "run.json").is_file() else seed_runs(folder)
    if not found:
        raise InputError(f"{folder} is not a run: give a folder that `cfgym train` wrote.")
    return found


def _run_to_end(folder: Path, progress: bool, trust: bool, plugins: dict[str, Any]) -> Arrays:
    from cfgym_agents.training.loop import run_to_end  # torch, only in the process that trains

    return run_to_end(folder, *read_settings(folder, trust, plugins), progress)
