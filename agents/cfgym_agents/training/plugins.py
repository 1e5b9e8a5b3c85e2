"""Make sure that a run resumes with the same plug-ins that it started with."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.support.storage import read_arrays, read_json
from cfgym_agents.runs.settings import Training, custom_plugins
from cfgym_baselines.evaluation.episodes import run_chunk
from cfgym_baselines.evaluation.fingerprints import stable_digest
from cfgym_baselines.registry import find_method


def describe_plugins(setup: Setup, training: Training) -> dict[str, Any]:
    """For run.json: a digest of each plug-in's code, and a sample of what the environment does."""
    if not (plugins := custom_plugins(setup, training)):
        return {}
    sample = _sample(setup)
    return {
        "parts": {name: stable_digest(plugin) for name, plugin in plugins.items()},
        "sample": sample if _agree(sample, _sample(setup)) else None,
    }


def check_plugins(folder: Path, setup: Setup, training: Training, given: Mapping[str, Any]) -> None:
    """Refuse plug-ins that the run never had, and those that have changed."""
    plugins, stored = custom_plugins(setup, training), read_json(folder / "run.json")
    if unknown := [name for name in given if name not in plugins]:
        raise _changed(folder, f"it has no custom {unknown[0]}")
    for name, digest in stored.get("parts", {}).items():
        if digest and name in plugins and stable_digest(plugins[name]) != digest:
            raise _changed(folder, f"the code of its {name} has changed")
    if not (folder / "references.npz").exists():
        return  # nothing has been measured yet
    if "parts" in stored:
        # A plug-in that ignores its seed may agree only now and then.
        tries = (_agree(stored["sample"], _sample(setup)) for _ in range(8))
        is_same = stored.get("sample") is None or any(tries)
    else:
        is_same = not plugins or _has_the_same_references(folder, setup)
    if not is_same:
        raise _changed(folder, f"with this {' and '.join(plugins)} its environment has changed")


def _sample(setup: Setup) -> list[float]:
    """Observations, rewards and metrics of a few seeded steps."""
    task, rng, values = setup.build(4, "train"), Stream.TRAINING.generator(0), []
    task.reset(rng)
    for _ in range(min(task.horizon, 3)):
        values += np.abs(task.observe()).sum(axis=1, dtype=float).tolist()
        action = rng.uniform(-1, 1, (task.size, task.action_size))
        reward, info = task.step(task.decode(action), rng)
        metrics = [info[metric.key or metric.name] for metric in task.metrics]
        values += np.concatenate([reward, *metrics]).tolist()
    return values


def _has_the_same_references(folder: Path, setup: Setup) -> bool:
    """Check a run whose run.json has no sample. A plug-in that ignores its seed passes."""
    if (saved := read_arrays(folder / "references.npz").get("fast/score")) is None:
        return True

    def scores() -> np.ndarray:
        fast = find_method("fast", setup.task_type)
        return run_chunk(setup, fast, 0, Stream.VALIDATION, 0)["score"][: len(saved)]

    fresh = scores()
    return _agree(fresh, saved[: len(fresh)]) or not _agree(fresh, scores())


def _agree(first: Any, second: Any) -> bool:
    """Whether two lists are equal, up to the rounding that differs between machines."""
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-4, atol=1e-6)


def _changed(folder: Path, reason: str) -> InputError:
    return InputError(
        f"{folder} cannot resume, because {reason}. Use what it started with, or train a new run."
    )
