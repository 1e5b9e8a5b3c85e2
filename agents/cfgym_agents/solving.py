"""One drop or site, solved by a baseline or an agent, with an account of what falls short."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import cfgym_baselines
from cfgym import InputError, Problem, Scenario, draw_problems
from cfgym.arrays import FloatArray
from cfgym.config.checks import listed, suggestion, whole
from cfgym.config.files import inheritance_notices, override
from cfgym.problem import meets_requirement, with_scenario
from cfgym.tasks.setup import Setup
from cfgym_agents.loading.runs import BUNDLED, find_run, read_settings
from cfgym_baselines import METHODS, select_links, solve
from cfgym_baselines.links.methods import LINK_METHODS
from cfgym_baselines.methods import judged


@dataclasses.dataclass(frozen=True, eq=False)
class Answer:
    """Attributes:
    facts: The method and its status; for an infeasible problem, the reachable common rate.
    trouble: Why the powers are not fit for use, as sentences. Empty if they are.
    """

    problem: Problem
    power_w: FloatArray
    facts: dict[str, Any]
    notices: list[str]
    trouble: list[str]


def answer(
    method: str,
    links: str | None,
    options: dict[str, Any],
    snapshot: int,
    repair: bool,
    trust: bool,
) -> Answer:
    """Settings default to those that an agent was trained with. `seed` chooses the drop.

    Args:
        method: What sets the powers. One that chooses links stands for `links`, with `fast`.
    """
    options = dict(options)
    seed = options.pop("seed", 0)
    setter = _find(method, trust, options)
    if setter.chooses_links:
        if links is not None:
            raise InputError(
                f"Both {method} and {links} choose links: give a method for the powers."
            )
        links, setter = method, _find("fast", trust, options)
    chooser = None if links is None else _find(links, trust, options)
    if chooser is not None and not chooser.chooses_links:
        raise InputError(f"{links} does not choose links: use {', '.join(LINK_METHODS)} or links.")
    trained = {each.name: each.trained for each in (chooser, setter) if each and each.trained}
    defaults = next(iter(trained.values()), {})
    problem, notices = _problem(override(defaults, options), seed, snapshot)
    notices += inheritance_notices(defaults, options)
    for name, own in trained.items():
        if own["precoder"] != (used := problem.scenario.precoder):
            notices.append(f"{name} was trained with {own['precoder']}, not {used}.")
    method = setter.name if chooser is None else f"{chooser.name} + {setter.name}"

    def choose_links(drop: Problem) -> Problem:
        if chooser is None:
            return drop
        return chooser.agent.select(drop) if chooser.agent else select_links(drop, chooser.name)

    problem = choose_links(problem)
    if setter.agent is not None:
        solution = judged(problem, setter.agent.allocate(problem))
    else:
        solution = solve(
            problem, setter.name, **({"seed": seed} if setter.name == "random" else {})
        )
    if solution.serving is not None:
        given_up = int((problem.serving & ~solution.serving).sum())
        notices.append(f"{setter.name} gave up {given_up} links, to leave APs more spare antennas.")
        problem = solution.problem
    if repair:
        method = f"{method} + repair"
        if not (solution.short and problem.evaluate(solution.power_w).feasible):
            solution = cfgym_baselines.repair(problem, solution.power_w)
    power_w, trouble = solution.power_w, []
    facts: dict[str, Any] = {"method": method, "status": solution.status}
    if problem.evaluate(power_w).feasible:
        if solution.short:
            names = _names(problem, np.isin(np.arange(len(problem.weights)), solution.short))
            trouble = [
                f"{method} could not show that these devices meet their error target: {names}. "
                "Ask for a lower rate or a higher error_probability, or add antennas."
            ]
        elif solution.status == "failed":
            trouble = [f"{method} did not converge: the powers are valid, but may not be optimal."]
    elif solve(problem, "fast").status == "infeasible":
        power_w, facts["common_rate"], trouble = _best_common_rate(problem)
        trouble += _advice(problem, choose_links)
        facts["status"] = "infeasible"
    else:
        facts["status"] = "failed" if solution.status == "failed" else "infeasible"
        trouble = [
            f"{method} leaves these devices short: {_short(problem, power_w)}. Other powers "
            "meet every requirement: use --method fast, or add --repair."
        ]
    return Answer(problem, power_w, facts, notices, trouble)


class _Found(NamedTuple):
    name: str
    chooses_links: bool
    agent: Any = None
    trained: dict[str, Any] | None = None  # the network that the agent was trained on


def _find(name: str, trust: bool, given: dict[str, Any]) -> _Found:
    if name.lower() in (*METHODS, *LINK_METHODS):
        return _Found(name.lower(), name.lower() in LINK_METHODS)
    if name not in BUNDLED and not Path(name).exists():
        known = suggestion(name, [*METHODS, *LINK_METHODS, *BUNDLED])
        raise InputError(f"{name!r} is no method, bundled agent or run's folder. {known}")
    from cfgym_agents.agent import load

    setup = read_settings(find_run(name), trust, given)[0]
    trained = {k: v for k, v in setup.options().items() if k in ("site", *Scenario.names())}
    return _Found(name, setup.task_type.decides == "serving", load(name, trust=trust), trained)


def _problem(options: dict[str, Any], seed: int, snapshot: int) -> tuple[Problem, list[str]]:
    setup = Setup.parse(**options)
    site, devices = setup.site, setup.scenario.num_devices
    notices, count = setup.notices(for_comparing=False), site.num_snapshots if site else 1
    if whole(0)("snapshot", snapshot) >= count:
        raise InputError(f"There is no snapshot {snapshot}: use one from 0 to {count - 1}.")
    if site and site.path_loss_db is not None and count > 1:
        site = dataclasses.replace(site, path_loss_db=site.path_loss_db[snapshot])
        notices.append(f"Solving snapshot {snapshot} of 0 to {count - 1}.")
    if site and (site.num_positions or 0) > devices:
        notices.append(f"Seed {seed} chose {devices} of the {site.num_positions} positions.")
    return draw_problems(setup.scenario, 1, seed, site=site, split=setup.split or "all")[0], notices


def _best_common_rate(problem: Problem) -> tuple[FloatArray, float, list[str]]:
    power_w, served = solve(problem, "max_min").power_w, problem.serving.any(axis=0)
    rate = float(problem.evaluate(power_w).rates[served].min()) if served.any() else 0.0
    trouble = [
        "Infeasible: no allocation meets every required rate. The powers given maximise the "
        f"lowest rate, and leave these devices short: {_short(problem, power_w)}."
    ]
    if not served.all():
        trouble.append(f"No AP serves: {_names(problem, ~served)}.")
    trouble.append(
        f"The highest common rate that {'all' if served.all() else 'the other'} devices can reach "
        f"is {np.floor(rate * 1e4) / 1e4:.4f} bit/s/Hz."
    )
    return power_w, rate, trouble


def _advice(problem: Problem, choose_links: Callable[[Problem], Problem]) -> list[str]:
    """The likely cause, and the changes that have been tried and make the problem feasible."""
    scenario, lines = problem.scenario, []
    antennas, pilots = scenario.antennas_per_ap, scenario.pilot_length
    louder = (100 * problem.budget_w).clip(max=1e6)
    changes: dict[str, dict[str, Any]] = {"100 times the power": {"ap_power_w": louder}}
    if scenario.precoder == "lzf" and (problem.serving.sum(axis=1) >= antennas - 1).any():
        lines.append(
            f"Some APs hear more devices than they can null: with LZF, {antennas} antennas null "
            f"{antennas - 1} of the {pilots}."
        )
    changes |= {f"--precoder {each}": {"precoder": each} for each in ("mrt", "lzf")}
    more = max(pilots + 8, 2 * antennas) if pilots >= antennas else 2 * antennas
    changes[f"--antennas-per-ap {more}"] = {"antennas_per_ap": more}
    tried = {"--links relaxed": select_links(problem, "relaxed")}
    own_pilots = problem.pilots if problem.batch.coherent is not None else None
    for words, change in changes.items():
        with suppress(InputError):  # such as LZF with one antenna
            if (changed := dataclasses.replace(scenario, **change)) != scenario:
                tried[words] = choose_links(with_scenario(problem, changed, pilots=own_pilots))
    mends = [words for words, each in tried.items() if solve(each, "fast").status == "optimal"]
    if mends:
        return [*lines, f"Each of these makes it feasible: {'; '.join(mends)}."]
    return [*lines, "Ask for less, or add APs: more power, antennas or other links are not enough."]


def _short(problem: Problem, power_w: FloatArray) -> str:
    rates = problem.evaluate(power_w).rates
    return _names(problem, ~meets_requirement(rates, problem.required_rate))


def _names(problem: Problem, chosen: ArrayLike) -> str:
    return listed([problem.device_labels[k] for k in np.flatnonzero(chosen)], 50)
