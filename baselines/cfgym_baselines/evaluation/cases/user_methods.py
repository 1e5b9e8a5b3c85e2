"""Add the user's methods to the cases of a comparison."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym_baselines.evaluation.cases.case import REPAIRED, Case
from cfgym_baselines.method import Method, Origin
from cfgym_baselines.registry import methods_for


def with_user_methods(
    cases: Sequence[Case], methods: Sequence[Method]
) -> tuple[list[Case], list[str]]:
    """Add each method to the cases that it fits, ahead of the baselines. Also returns notices.

    In a suite with several kinds of decision, scenarios that none of the methods fits are left out.
    """
    if not methods:
        return list(cases), []
    baselines = {name for case in cases for name in methods_for(case.setup.task_type)}
    methods, notices = _with_distinct_names(methods, baselines)
    untrained = {each.name: _untrained_copy(each) for each in methods}
    methods, copy_notices = _without_copies_in_groups(methods)
    notices += copy_notices

    kept, left_out, must_all_fit = [], [], not _has_several_decisions(cases)
    for case in cases:
        fitting = [each for each in methods if must_all_fit or _fits(each, case)]
        if not fitting:
            left_out.append(case.point["suite"])
            continue
        copies: dict[str, Method] = {}  # the seeds of a group share one
        for method in fitting:
            notices += [*method.origin.notices, *_caveats(method, case.setup)]
            if (copy := untrained[method.name]) is not None:
                copies.setdefault(copy.name, copy)
        ready = [each.for_setup(case.setup) for each in [*fitting, *copies.values()]]
        kept.append(replace(case, methods=[*ready, *case.methods]))

    _check_all_used(methods, kept)
    if left_out:
        notices.insert(0, f"Left out, as none of your methods fits them: {', '.join(left_out)}.")
    return kept, notices


def _has_several_decisions(cases: Sequence[Case]) -> bool:
    """Whether it is a suite with several tasks, or with both local and central beams."""
    setups = [case.setup for case in cases if "suite" in case.point]
    return len({(each.task_type, each.drops("test").form.action_modes) for each in setups}) > 1


def _fits(method: Method, case: Case) -> bool:
    try:
        return method.fits(case.setup)
    except InputError as error:  # a user's function is tried on a drop
        raise InputError(
            f"{method.name} failed on {case.point['suite']}. {error} To leave that scenario out, "
            "evaluate the others one at a time."
        ) from error


def _untrained_copy(method: Method) -> Method | None:
    """The method before training, which a comparison shows as "<name> untrained"."""
    if method.origin.untrained is None:
        return None
    name = f"{method.origin.group or method.name} untrained"
    return replace(method.origin.untrained, name=name, origin=Origin(gets_repair=False))


def _check_all_used(methods: Sequence[Method], cases: Sequence[Case]) -> None:
    used = {method.name for case in cases for method in case.methods}
    if unused := [method.name for method in methods if method.name not in used]:
        raise InputError(
            f"{unused[0]} fits no scenario of this suite: evaluate it without the suite."
        )


def _with_distinct_names(
    methods: Sequence[Method], baselines: set[str]
) -> tuple[list[Method], list[str]]:
    """Rename each method whose name is that of a baseline, an earlier method or an extra row."""
    renamed, notices = list(methods), []
    while (i := _first_clash(renamed, baselines)) is not None:
        used = baselines | _extra_rows(renamed) | {each.name for each in renamed}
        old = renamed[i].name
        new = next(name for n in count(2) if (name := f"{old} ({n})") not in used)
        notices.append(f"The name {old} is taken, so yours is shown as {new}.")
        renamed[i] = replace(renamed[i], name=new)
    return renamed, notices


def _first_clash(methods: Sequence[Method], baselines: set[str]) -> int | None:
    taken, groups = baselines | _extra_rows(methods), {each.origin.group for each in methods}
    for i, method in enumerate(methods):
        if method.name in taken or (method.name in groups and not method.origin.group):
            return i
        taken.add(method.name)
    return None


def _extra_rows(methods: Sequence[Method]) -> set[str]:
    """The names of the rows that a comparison may add for these methods."""
    sizes = Counter(each.origin.group for each in methods if each.origin.group)
    pooled = [pooled_name(group, n) for group, size in sizes.items() for n in range(2, size + 1)]
    repaired = [name + REPAIRED for name in [*pooled, *(each.name for each in methods)]]
    return {*pooled, *repaired, *(copy.name for copy in map(_untrained_copy, methods) if copy)}


def pooled_name(group: str, seeds: int) -> str:
    return f"{group} ({seeds} seeds)"


def _without_copies_in_groups(methods: Sequence[Method]) -> tuple[list[Method], list[str]]:
    """Take each further copy of an agent out of its group, and add a notice."""
    first_names: dict[Any, str] = {}
    result, notices = [], []
    for method in methods:
        origin = method.origin
        first = first_names.setdefault((origin.group, origin.identity), method.name)
        if origin.group and first != method.name:
            notices.append(
                f"{method.name} is the same agent as {first}, so it is not another seed."
            )
            method = replace(method, origin=replace(origin, group=""))
        result.append(method)
    return result, notices


def _caveats(method: Method, used: Setup) -> Iterator[str]:
    yield from method.mismatches(used)
    trained = method.origin.trained_on
    if trained is not None and trained.drops("train").overlaps(used.drops("test")):
        yield f"{method.name} was trained on some of these same channels or positions."
