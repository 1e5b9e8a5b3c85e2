"""What a comparison is asked: which methods, in which scenarios, on how many drops."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import product
from math import comb, prod
from typing import Any

import numpy as np

from cfgym import InputError
from cfgym.config.checks import Settings, check_names, optional, setting, switch, whole
from cfgym.config.layers import Layer, inheritance_notices, over_run
from cfgym.config.notices import notices_of
from cfgym.config.setup import Setup, keywords
from cfgym.drops import Stream
from cfgym.tasks.base import is_built_in
from cfgym.tasks.registry import find_task
from cfgym_baselines.evaluation.comparison.suites import suite_parts
from cfgym_baselines.method import Method
from cfgym_baselines.registry import find_method, methods_for

MAX_POINTS = 10_000
_TRAINING_ONLY = ("action_mode", "reward", "shortfall_penalty", "shortfall_margin")


@dataclass(frozen=True, kw_only=True)
class Sample(Settings):
    drops: int = setting(200, whole(1, 10**6), "Unseen drops, or episodes of a task over time.")
    seed: int = setting(0, whole(0), "Chooses the drops. No seed gives those of training.")
    gp_drops: int | None = setting(
        None, optional(whole(1)), "Static task: run gp, which is slow, on this many drops only."
    )
    ergodic_samples: int | None = setting(
        None, optional(whole(2, 10**9)), "Add Monte Carlo rates, from this many fades."
    )
    packet_error: bool | None = setting(
        None, switch, "Add the true packet errors, and the rates that truly meet the error target."
    )


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario of a comparison.

    Attributes:
        point: The settings that tell it from the others.
        distinct: Where a site gives the same few drops again and again, the first of each.
    """

    setup: Setup
    sample: Sample
    point: Mapping[str, Any]
    methods: Sequence[Method] = ()
    distinct: Sequence[int] | None = None

    @property
    def drop_numbers(self) -> Sequence[int]:
        return range(self.sample.drops) if self.distinct is None else self.distinct


def make_cases(
    options: Layer,
    trained_with: Layer,
    baselines: Sequence[str] | None,
    suite: str | None,
    grid: Mapping[str, Sequence[Any]] | None,
) -> tuple[list[Case], list[str]]:
    """The cases of one scenario, a suite or a grid, each with its baselines; and notices.

    Args:
        options: The fields of `Sample` and environment keywords, as the user gave them.
        trained_with: The settings of the first agent's training, which lie under the options.
        baselines: Their names; None for those of the task.
    """
    sample = Sample.pick(dict(options))
    changes = options.without(Sample.names())
    notices: list[str] = []

    def setup_at(point: Mapping[str, Any]) -> Setup:
        return Setup.from_layer(over_run(trained_with, changes | point))

    if suite is not None:
        if fixed := sorted(changes.keys() | (options.keys() & {"drops", "seed", "gp_drops"})):
            raise InputError(f"A suite fixes its scenarios and drops: remove {', '.join(fixed)}.")
        cases = _suite_cases(suite, sample, baselines)
    elif grid is not None:
        task = find_task(changes.get("task", trained_with.get("task", "static")))
        check_names(grid, keywords(task), "field to vary")
        cases, notices = _grid_cases(setup_at, grid, sample)
        notices += [
            f"{k}={changes[k]} has no effect, as {k} is varied." for k in changes if k in grid
        ]
    else:
        cases = [Case(setup_at({}), sample, {})]
    cases = [
        replace(case, methods=case.methods or _baselines(baselines, case), distinct=_distinct(case))
        for case in cases
    ]
    mixed = is_mixed(cases)
    for case in cases:
        if not mixed:
            _check_sample(case)
        notices += [*notices_of(case.setup), *_sample_notices(case)]
    if options.get("gp_drops") and "gp" not in [each.name for each in cases[0].methods]:
        notices.append("gp_drops has no effect, as gp is not among the methods.")
    if idle := [name for name in _TRAINING_ONLY if name in changes or name in (grid or ())]:
        notices.append(f"{', '.join(idle)}: no effect on these figures, only on training.")
    return cases, list(dict.fromkeys([*inheritance_notices(trained_with, changes), *notices]))


def _distinct(case: Case) -> list[int] | None:
    """The numbers of the different drops, or None if every drop counts as a trial.

    A custom task may add randomness of its own, so its drops always count.
    """
    setup, sample = case.setup, case.sample
    if setup.site is None or setup.over_time or not is_built_in(setup.task_type):
        return None
    drops = setup.drops("test")
    if drops.pool is None:
        return None
    loss_db, channels = setup.site.path_loss_db, len(drops.snapshots)
    if loss_db is not None and (loss_db[drops.snapshots] == loss_db[drops.snapshots[0]]).all():
        channels = 1
    if channels * comb(len(drops.pool), setup.scenario.num_devices) > sample.drops:
        return None
    first: dict[bytes, int] = {}
    for i in range(sample.drops):
        batch = drops.draw(Stream.EVALUATION.generator(sample.seed, i), 1).batch
        arrays = batch.gain, batch.weights, batch.pilots, batch.serving, batch.required_sinr
        first.setdefault(sha256(b"".join(each.tobytes() for each in arrays)).digest(), i)
    # A user's channel may give some drops more often than others, so there repeats carry weight.
    are_equally_likely = loss_db is not None or not callable(setup.scenario.channel)
    repeats = len(first) < sample.drops and (are_equally_likely or len(first) == 1)
    return list(first.values()) if repeats else None


def _sample_notices(case: Case) -> Iterator[str]:
    if case.distinct is not None:
        count = len(case.distinct)
        yield (
            f"The site gives {count} different drop{'s' * (count > 1)}, so there "
            f"{'are' if count > 1 else 'is'} {count} trial{'s' * (count > 1)} and not "
            f"{case.sample.drops}. For more, add snapshots or positions, or use weights='random'."
        )
    if case.sample.packet_error and some_rate_is_optional(case.setup):
        yield (
            "A device that requires no rate always meets its error target. The error at the "
            "credited rate is over the devices that get packets."
        )


def some_rate_is_optional(setup: Setup) -> bool:
    of_site = None if setup.site is None else setup.site.required_rate
    return not np.all(setup.scenario.required_rate if of_site is None else of_site)


def _suite_cases(suite: str, sample: Sample, names: Sequence[str] | None) -> list[Case]:
    """A case for each scenario of a suite, with those of the named baselines that fit it."""
    parts = suite_parts(suite)
    setups = {name: Setup.parse(**part.options) for name, part in parts.items()}
    known = {name: methods_for(setup.task_type) for name, setup in setups.items()}
    cases = []
    for name, part in parts.items():
        case = Case(setups[name], replace(sample, **part.sample), {"suite": name})
        elsewhere = {each for own in known.values() for each in own} - known[name].keys()
        own = part.baselines if names is None else [each for each in names if each not in elsewhere]
        cases.append(replace(case, methods=_baselines(own, case)))
    return cases


def _baselines(names: Sequence[str] | None, case: Case) -> list[Method]:
    """The named baselines, and always `fast`, which tells which drops are feasible."""
    task = case.setup.task_type
    known = methods_for(task)
    if names is None:
        names = [*task.baselines, *task.rules]
    chosen = [name if name in known else str(name).lower() for name in [*names, "fast"]]
    return [find_method(name, task) for name in dict.fromkeys(chosen)]


def is_mixed(cases: Sequence[Case]) -> bool:
    """Whether they are of several tasks, so that no method can be expected to fit them all."""
    return len({case.setup.task_type for case in cases}) > 1


def _check_sample(case: Case) -> None:
    names = ("gp_drops", "ergodic_samples", "packet_error")
    if case.setup.over_time and (given := [name for name in names if getattr(case.sample, name)]):
        raise InputError(f"{given[0]} is for single drops, not for a task over time: remove it.")


def _grid_cases(
    setup_at: Callable[[dict[str, Any]], Setup], grid: Mapping[str, Sequence[Any]], sample: Sample
) -> tuple[list[Case], list[str]]:
    """Every possible combination, and a notice for each that is not, such as FZF with K ≥ N."""
    if not grid or any(
        isinstance(v, str) or not isinstance(v, Sized) or not len(v) for v in grid.values()
    ):
        raise InputError("Give at least one field to vary, each with a list of values.")
    if (count := prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(f"{count:,} points are past the limit of {MAX_POINTS:,}: split the sweep.")
    cases, refused = [], []
    for values in product(*grid.values()):
        point = dict(zip(grid, values, strict=True))
        try:
            setup = setup_at(point)
            setup.drops("test")
            cases.append(Case(setup, sample, point))
        except InputError as error:
            refused.append((point, error))
    for point, reason in refused:  # a value that is possible nowhere is a mistake
        if any(all(case.point[name] != value for case in cases) for name, value in point.items()):
            raise reason
    return cases, [f"Skipped {point}: {reason}" for point, reason in refused]
