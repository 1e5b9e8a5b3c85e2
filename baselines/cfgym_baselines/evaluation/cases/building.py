"""Build the cases of one scenario, a suite or a grid, each with its baselines."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from hashlib import sha256
from itertools import product
from math import comb, prod
from typing import Any

from cfgym import InputError
from cfgym.config.layers import Layer, inheritance_notices, merge
from cfgym.config.notices import notices_of
from cfgym.config.setup import Setup, keywords_of_task
from cfgym.drops import Stream
from cfgym.scenario import radio_of
from cfgym.support.checks import check_names
from cfgym.tasks.base import is_built_in
from cfgym.tasks.registry import find_task
from cfgym_baselines.evaluation.cases.case import Case, Sampling
from cfgym_baselines.evaluation.cases.suites import suite_scenarios
from cfgym_baselines.registry import REGISTRY, default_baselines, find_method, methods_for

MAX_POINTS = 10_000
FIXED_BY_A_SUITE = {"drops", "seed", "gp_drops", "tune"}
LIMITED_DROPS = 20
"""With moments, a default baseline that has a `drop_limit` takes seconds, and gets this many."""


def make_cases(
    options: Layer,
    training_layer: Layer,
    baselines: Sequence[str] | None,
    suite: str | None,
    grid: Mapping[str, Sequence[Any]] | None,
) -> tuple[list[Case], list[str]]:
    """Return the cases of one scenario, a suite or a grid with their baselines, and notices.

    Args:
        options: The fields of `Sampling` and environment keywords, as the user gave them.
        training_layer: The settings of the first agent's training, which `options` override.
        baselines: The baselines' names, or None for the task's defaults.
    """
    sampling = Sampling.pick(dict(options))
    changes = options.without(Sampling.names())

    def setup_at(point: Mapping[str, Any]) -> Setup:
        return Setup.from_layer(merge(training_layer, changes | point))

    skipped: list[str] = []
    if suite is not None:
        if fixed := sorted(changes.keys() | (options.keys() & FIXED_BY_A_SUITE)):
            raise InputError(f"A suite fixes its scenarios and drops: remove {', '.join(fixed)}.")
        cases = _suite_cases(suite, sampling, baselines)
    elif grid is not None:
        task = find_task((training_layer | changes).get("task", "static"))
        check_names(grid, keywords_of_task(task), "field to vary")
        cases, skipped = _grid_cases(setup_at, grid, sampling)
        cases = [_with_baselines(case, baselines) for case in cases]
    else:
        cases = [_with_baselines(Case(setup_at({}), sampling, {}), baselines)]

    cases = [replace(case, distinct_drops=_distinct_drops(case)) for case in cases]
    if len({case.setup.task_type for case in cases}) == 1:
        for case in cases:
            _check_sampling(case)
    notices = [*inheritance_notices(training_layer, changes, cases[0].setup.site), *skipped]
    for case in cases:
        notices += [*notices_of(case.setup), *_sampling_notices(case)]
    notices += _ignored_option_notices(options, grid or {}, cases[0])
    return cases, list(dict.fromkeys(notices))


def _ignored_option_notices(options: Layer, grid: Mapping[str, Any], case: Case) -> Iterator[str]:
    for name in options:
        if name in grid:
            yield f"{name}={options[name]} is ignored because {name} is varied."
    for each in REGISTRY:
        if each.drop_limit and options.get(each.drop_limit) and each.name not in case.drop_limits:
            yield f"{each.drop_limit} is ignored because {each.name} is not among the methods."
    of_training = "action_mode", *case.setup.task_type._reward_keywords
    if ignored := [name for name in of_training if name in options or name in grid]:
        yield f"Ignored here, because only training uses it: {', '.join(ignored)}."


def _distinct_drops(case: Case) -> list[int] | None:
    """The numbers of the different drops, or None if every drop counts as a trial.

    A custom task may add randomness of its own, so its drops always count.
    """
    setup, sampling = case.setup, case.sampling
    if setup.site is None or setup.over_time or not is_built_in(setup.task_type):
        return None
    drops = setup.drops("test")
    if drops.pool is None:
        return None
    loss_db, channels = setup.site.path_loss_db, len(drops.snapshots)
    if loss_db is not None and (loss_db[drops.snapshots] == loss_db[drops.snapshots[0]]).all():
        channels = 1
    if channels * comb(len(drops.pool), setup.scenario.num_devices) > sampling.drops:
        return None
    first: dict[bytes, int] = {}
    for i in range(sampling.drops):
        batch = drops.draw(Stream.EVALUATION.generator(sampling.seed, i), 1).batch
        arrays = batch.gain, batch.weights, batch.pilots, batch.serving, batch.required_sinr
        first.setdefault(sha256(b"".join(each.tobytes() for each in arrays)).digest(), i)
    # A user's channel may give some drops more often than others, and then repeats must count.
    are_equally_likely = loss_db is not None or not callable(setup.scenario.channel)
    repeats = len(first) < sampling.drops and (are_equally_likely or len(first) == 1)
    return list(first.values()) if repeats else None


def _sampling_notices(case: Case) -> Iterator[str]:
    if case.distinct_drops is not None:
        count = len(case.distinct_drops)
        plural = "s" if count > 1 else ""
        yield (
            f"The site gives only {count} different drop{plural}, which makes {count} "
            f"trial{plural} and not {case.sampling.drops}. For more, add snapshots or positions, "
            "or use weights='random'."
        )
    untuned = [each.name for each in case.methods if each.tuning_grid]
    if case.sampling.tune is False and untuned:
        yield f"These baselines are not tuned, and may be too weak: {', '.join(untuned)}."
    if case.sampling.packet_error and case.has_zero_required_rate:
        yield (
            "Devices with required_rate=0 always meet their error target. The error at the "
            "nominal rate covers only devices with a positive rate."
        )


def _suite_cases(suite: str, sampling: Sampling, names: Sequence[str] | None) -> list[Case]:
    """A case for each scenario of a suite, with those of the named baselines that fit it."""
    scenarios = suite_scenarios(suite)
    setups = {name: Setup.parse(**scenario.options) for name, scenario in scenarios.items()}
    known = {
        name: {key for key, each in methods_for(setup.task_type).items() if each.fits(setup)}
        for name, setup in setups.items()
    }
    cases = []
    for name, scenario in scenarios.items():
        case = Case(setups[name], replace(sampling, **scenario.sampling), {"suite": name})
        elsewhere = {each for methods in known.values() for each in methods} - known[name]
        fitting = scenario.baselines
        if names is not None:
            fitting = tuple(each for each in names if str(each).lower() not in elsewhere)
        cases.append(_with_baselines(case, fitting))
    return cases


def _with_baselines(case: Case, names: Sequence[str] | None) -> Case:
    """Add the named baselines, and always the optimiser."""
    task, sampling = case.setup.task_type, case.sampling
    known, given = methods_for(task), default_baselines(case.setup) if names is None else names
    chosen = [name if name in known else str(name).lower() for name in [*given, case.optimiser]]
    methods = [find_method(name, task).for_setup(case.setup) for name in dict.fromkeys(chosen)]
    if names is None and radio_of(case.setup.scenario).needs_antennas:
        limits = {each.drop_limit: LIMITED_DROPS for each in methods if each.drop_limit}
        sampling = Sampling.pick(limits | sampling.as_dict())
    drops = case.setup.drops("test")
    for method in methods:
        method.check_size(drops, case.sampling.seed)
    return replace(case, sampling=sampling, methods=methods)


def _check_sampling(case: Case) -> None:
    names = ("ergodic_samples", "packet_error")
    if case.setup.over_time and (given := [name for name in names if getattr(case.sampling, name)]):
        raise InputError(f"{given[0]} is for single drops, not for a task over time: remove it.")


def _grid_cases(
    setup_at: Callable[[dict[str, Any]], Setup],
    grid: Mapping[str, Sequence[Any]],
    sampling: Sampling,
) -> tuple[list[Case], list[str]]:
    """A case for each valid combination, and a notice for each invalid one (FZF with K ≥ N)."""
    are_lists = (isinstance(v, Sized) and len(v) and not isinstance(v, str) for v in grid.values())
    if not grid or not all(are_lists):
        raise InputError("Give at least one field to vary, each with a list of values.")
    if (count := prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(f"{count:,} points exceed the limit of {MAX_POINTS:,}: split the sweep.")
    cases, refused = [], []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        try:
            setup = setup_at(point)
            setup.drops("test")
            cases.append(Case(setup, sampling, point))
        except InputError as error:
            refused.append((point, error))
    # A value that is invalid in every combination is an error, not a skipped point.
    for point, reason in refused:
        if any(all(case.point[name] != value for case in cases) for name, value in point.items()):
            raise reason
    return cases, [f"Skipped {point}: {reason}" for point, reason in refused]
