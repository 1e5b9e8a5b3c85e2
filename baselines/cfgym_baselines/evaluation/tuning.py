"""Tune baselines on training episodes, by coordinate search over each one's grid."""

from collections.abc import Generator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.support.storage import read_arrays, write_arrays
from cfgym.tasks.metrics import RareRate, numerator_and_denominator, signed_value
from cfgym_baselines.evaluation.episodes import run_episodes
from cfgym_baselines.evaluation.jobs import Arrays, Workers, run_jobs, saved_path
from cfgym_baselines.evaluation.progress import progress_bar
from cfgym_baselines.method import Method

Options = dict[str, float]
Search = Generator[list[Options], list[float], Options]
"""Yields options to try, is sent their merits, and returns the best."""


def tune_all(
    baselines: Mapping[str, tuple[Method, Setup]], folder: Path | None, workers: Workers
) -> dict[str, Options]:
    """Each baseline's best options, by the key under which a folder keeps them."""
    paths = {} if folder is None else {key: saved_path(folder, key) for key in baselines}
    best = {
        key: {name: float(value) for name, value in read_arrays(path).items()}
        for key, path in paths.items()
        if path.exists()
    }
    searches = {key: _search(each) for key, (each, _) in baselines.items() if key not in best}
    trials = {key: next(search) for key, search in searches.items()}
    with progress_bar(workers.progress and bool(trials)) as bar:
        while trials:
            names = ", ".join(dict.fromkeys(baselines[key][0].name for key in trials))
            jobs = {
                f"{key} {i}": partial(_merit, *baselines[key], options)
                for key, candidates in trials.items()
                for i, options in enumerate(candidates)
            }
            results = run_jobs(jobs, None, workers, f"Tuning {names}", bar)
            for key, candidates in list(trials.items()):
                merits = [results[f"{key} {i}"]["merit"].item() for i in range(len(candidates))]
                try:
                    trials[key] = searches[key].send(merits)
                except StopIteration as end:
                    best[key] = end.value
                    del trials[key]
                    if key in paths:
                        paths[key].parent.mkdir(exist_ok=True)
                        write_arrays(paths[key], end.value)
    return best


def _search(baseline: Method) -> Search:
    best = {name: float(values[len(values) // 2]) for name, values in baseline.tuning_grid.items()}
    merits: dict[tuple[float, ...], float] = {}
    previous = None
    while best != previous:
        previous = best
        for name, values in baseline.tuning_grid.items():
            line = [best, *(best | {name: float(each)} for each in values if each != best[name])]
            if untried := [each for each in line if tuple(each.values()) not in merits]:
                points = [tuple(each.values()) for each in untried]
                merits.update(zip(points, (yield untried), strict=True))
            best = max(line, key=lambda options: merits[tuple(options.values())])
    return best


def _merit(baseline: Method, setup: Setup, options: Options) -> Arrays:
    method = baseline.with_options(**options)
    record = run_episodes(setup, method, setup.task_type._tuning_episodes, 0, Stream.TRAINING)
    merit = signed_value(metric := setup.metrics[0], record)
    if isinstance(metric, RareRate):  # below one event all options tie, so the first is kept
        merit = min(merit, -1 / numerator_and_denominator(metric, record)[1].sum())
    return {"merit": np.array(merit)}
