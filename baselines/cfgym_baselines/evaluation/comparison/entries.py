"""Add the user's methods to the cases of a comparison."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym_baselines.evaluation.comparison.cases import Case, is_mixed
from cfgym_baselines.method import Method, Origin
from cfgym_baselines.registry import methods_for


def with_entries(cases: Sequence[Case], methods: Sequence[Method]) -> tuple[list[Case], list[str]]:
    """Add each method to the cases that it fits, ahead of the baselines. Also returns notices.

    In a suite with several tasks, scenarios that none of the methods fits are left out.
    """
    if not methods:
        return list(cases), []
    baselines = {name for case in cases for name in methods_for(case.setup.task_type)}
    methods, notices = _with_distinct_names(methods, baselines)
    untrained_names = {each.name: f"{each.origin.group or each.name} untrained" for each in methods}
    methods = _without_copies_in_groups(methods, notices)
    entered, left_out, mixed = [], [], is_mixed(cases)
    for case in cases:
        fitting = [each for each in methods if not mixed or each.fits(case.setup)]
        untrained: dict[str, Method] = {}
        for method in fitting:
            notices += [*method.origin.notices, *_caveats(method, case.setup)]
            if (before := method.origin.untrained) is not None:
                name = untrained_names[method.name]
                untrained.setdefault(
                    name, replace(before, name=name, origin=Origin(gets_repair=False))
                )
        ready = [each.for_setup(case.setup) for each in [*fitting, *untrained.values()]]
        if ready:
            entered.append(replace(case, methods=[*ready, *case.methods]))
        else:
            left_out.append(case.point["suite"])
    used = {method.name for case in entered for method in case.methods}
    if unused := [method.name for method in methods if method.name not in used]:
        raise InputError(
            f"{unused[0]} fits no scenario of this suite: evaluate it without the suite."
        )
    if left_out:
        notices.insert(0, f"Left out, as none of your methods fits them: {', '.join(left_out)}.")
    return entered, notices


def _with_distinct_names(
    methods: Sequence[Method], taken: set[str]
) -> tuple[list[Method], list[str]]:
    counts, renamed, notices = Counter(taken), [], []
    for method in methods:
        counts[method.name] += 1
        if counts[method.name] > 1:
            name = f"{method.name} ({counts[method.name]})"
            notices.append(f"The name {method.name} is taken, so yours is shown as {name}.")
            method = replace(method, name=name)
        renamed.append(method)
    return renamed, notices


def _without_copies_in_groups(methods: Sequence[Method], notices: list[str]) -> list[Method]:
    """Take each further copy of an agent out of its group, and add a notice."""
    first_names: dict[Any, str] = {}
    result = []
    for method in methods:
        origin = method.origin
        first = first_names.setdefault((origin.group, origin.identity), method.name)
        if origin.group and first != method.name:
            notices.append(
                f"{method.name} is the same agent as {first}, so it is not another seed."
            )
            method = replace(method, origin=replace(origin, group=""))
        result.append(method)
    return result


def _caveats(method: Method, used: Setup) -> Iterator[str]:
    if (trained := method.origin.trained_on) is None:
        return
    before, now = trained.scenario.precoder, used.scenario.precoder
    if before != now:
        yield f"{method.name} was trained with {before}, and is used with {now}."
    if trained.drops("train").overlaps(used.drops("test")):
        yield f"{method.name} was trained on some of these same channels or positions."
