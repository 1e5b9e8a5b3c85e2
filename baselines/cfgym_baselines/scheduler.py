"""The paper's round-robin scheduler, for more devices than an AP can null."""

import dataclasses
from typing import Any

import numpy as np

from cfgym import InputError, Problem
from cfgym.objectives import SUM_RATE
from cfgym.problem import require_channel, shared_pilots, with_scenario
from cfgym.radio.precoders import PRECODERS, find_precoder
from cfgym.support.arrays import BoolArray, FloatArray, IntArray
from cfgym.support.checks import integer
from cfgym.support.plugins import plugin
from cfgym_baselines.solvers.solution import Solution
from cfgym_baselines.solving import solve


@dataclasses.dataclass(frozen=True, eq=False)
class Schedule:
    """Groups of devices that take turns, one block each.

    Attributes:
        groups: Each group's device indices.
        problems: Each group's problem.
        solutions: Each group's solution.
        rates: Each device's rate, averaged over a whole round.
        score: The weighted sum of those rates, or zero if any misses its requirement.
    """

    groups: tuple[IntArray, ...]
    problems: tuple[Problem, ...]
    solutions: tuple[Solution, ...]
    rates: FloatArray
    score: float


def round_robin(
    problem: Problem,
    method: str = "fast",
    *,
    precoder: str | None = None,
    groups: int | None = None,
    **options: Any,
) -> Schedule:
    """Split the devices, in their order, into equal groups and solve for each.

    Only the scheduled group sends pilots, so the pilot length is its size, or the number of pilots
    that it shares. Links that the user chose are kept. Requirements hold
    for the average over a round: in its block a device needs `groups` times its required rate.

    Args:
        precoder: Replaces the problem's. FZF with K ≥ N is not a valid problem, so pass one made
            for "mrt" together with `precoder="fzf"`.
        groups: By default the fewest with which no AP must null N or more devices.
    """
    indices, problems = split_into_groups(problem, precoder, groups)
    if problem.scenario.objective != SUM_RATE:
        raise InputError(
            f"The scheduler adds up its groups' sum rates, but objective="
            f"{problem.scenario.objective!r}. Make the problem with the objective {SUM_RATE!r}."
        )
    solutions = tuple(solve(group, method, **options) for group in problems)
    problems = tuple(each.problem for each in solutions)
    results = [each.problem.evaluate(each.power_w) for each in solutions]
    rates = np.concatenate([result.rates for result in results]) / len(problems)
    score = float(problem.weights @ rates) * all(result.feasible for result in results)
    return Schedule(indices, problems, solutions, rates, score)


def split_into_groups(
    problem: Problem, precoder: str | None = None, count: int | None = None
) -> tuple[tuple[IntArray, ...], tuple[Problem, ...]]:
    require_channel(problem, "The scheduler")
    scenario, devices = problem.scenario, np.arange(len(problem.weights))
    chosen = plugin(*PRECODERS)("precoder", precoder) if precoder else scenario.precoder
    usual = with_scenario(problem, scenario, pilots=shared_pilots(problem))
    custom_links = None if np.array_equal(usual.serving, problem.serving) else problem.serving
    if count is None:
        if find_precoder(chosen).nulls_served and scenario.antennas_per_ap < 2:
            raise InputError(f"{chosen} cannot serve anyone with 1 antenna: use at least 2.")
        # MRT limits no AP, so these are all the links that the devices want.
        wanted = _group_problem(problem, devices, 1, "mrt", custom_links).batch
        antennas = scenario.antennas_per_ap
        (nulled,) = find_precoder(chosen).nulled(wanted.serving, wanted.gain, antennas)
        sends = problem.pilots[:, None] == np.unique(problem.pilots)

        def max_nulls(count: int) -> int:
            groups = np.array_split(devices, count)
            return max((nulled[:, each] @ sends[each]).sum(axis=1).max() for each in groups)

        count = next(n for n in range(1, len(devices) + 1) if max_nulls(n) < antennas)
    groups = tuple(np.array_split(devices, integer(1, len(devices))("groups", count)))
    problems = (_group_problem(problem, each, len(groups), chosen, custom_links) for each in groups)
    return groups, tuple(problems)


def _group_pilots(problem: Problem, members: IntArray) -> tuple[int, ...] | None:
    """The members' pilots, renumbered without gaps; or None if device k has pilot k."""
    if shared_pilots(problem) is None:
        return None
    return tuple(np.unique(problem.pilots[members], return_inverse=True)[1].tolist())


def _group_problem(
    problem: Problem, members: IntArray, turns: int, precoder: Any, custom_links: BoolArray | None
) -> Problem:
    old, devices = problem.scenario, len(problem.weights)
    scenario = dataclasses.replace(
        old,
        precoder=precoder,
        num_devices=len(members),
        num_pilots=None,
        pilots=_group_pilots(problem, members),
        weights=tuple(problem.weights[members]),
        required_rate=tuple(np.minimum(turns * problem.required_rate[members], 100)),
        pilot_power_w=tuple(np.full(devices, old.pilot_power_w)[members]),
        error_probability=tuple(np.full(devices, old.error_probability)[members]),
    )
    serving = None if custom_links is None else custom_links[:, members]
    return with_scenario(problem, scenario, members, serving)
