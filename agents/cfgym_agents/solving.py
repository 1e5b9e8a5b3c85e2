"""Solve one drop or site with a baseline or an agent, and explain what falls short."""

import dataclasses
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import cfgym_baselines
from cfgym import InputError, Problem, Scenario, Site, Task
from cfgym.config.layers import Layer, inheritance_notices, merge
from cfgym.config.notices import notices_of
from cfgym.config.setup import Setup
from cfgym.drops import DropSampler, Stream
from cfgym.objectives import SUM_RATE
from cfgym.objectives.sum_rate import SumRate
from cfgym.problem import meets_requirement, shared_pilots, with_batch, with_scenario
from cfgym.radio.precoders import find_precoder
from cfgym.scenario import precoder_name
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import integer, join_names, suggestion
from cfgym.support.progress import report_progress
from cfgym_agents.loading.methods import load_run
from cfgym_agents.runs.folders import BUNDLED
from cfgym_baselines import METHODS, select_links, solve
from cfgym_baselines.failures import counting_failures
from cfgym_baselines.links.task import LinkTask
from cfgym_baselines.method import Decision, Method
from cfgym_baselines.registry import find_method
from cfgym_baselines.solvers.solution import Solution, solution_of
from cfgym_baselines.solving import LINK_METHODS


@dataclasses.dataclass(frozen=True, eq=False)
class SolvedDrop:
    """The outcome of `cfgym solve`.

    Attributes:
        summary: The method and its status; for an infeasible problem, also the highest common rate.
        failures: Sentences that say why the powers are not fit for use. Empty if they are.
    """

    problem: Problem
    power_w: FloatArray
    summary: dict[str, Any]
    notices: list[str]
    failures: list[str]


def solve_drop(
    method: str | None, links: str | None, options: Layer, snapshot: int, repair: bool, trust: bool
) -> SolvedDrop:
    """Solve one drop for `cfgym solve`.

    Settings default to those that an agent was trained with. The option `seed` chooses the drop.

    Args:
        method: The method for the powers. If it chooses links instead, `fast` sets the powers.
            By default it is `gp` for the sum rate, and else `fast`.
        links: The method for the links, if not the scenario's.
    """
    seed, options = options.get("seed", 0), options.without(["seed"])
    for_links, for_powers = _find_methods(method or "gp", links, trust, options)
    methods = [for_powers] if for_links is None else [for_links, for_powers]
    setup, training_notices = _setup(methods, options)
    if method is None and setup.scenario.objective != SUM_RATE:
        methods[-1] = for_powers = find_method("fast", Task)
    drops, notices = _drops(setup, seed, snapshot)
    notices += training_notices
    methods[0].check_size(drops, seed)
    problem = drops.problems(range(1), seed, Stream.EVALUATION)[0]

    def choose_links(drop: Problem) -> Problem:
        if for_links is None:
            return drop
        if find_precoder(drop.scenario.precoder).is_central and for_links.name in LINK_METHODS:
            return select_links(drop, for_links.name)  # which needs no links task
        serving = _decide(for_links, drop, setup.site, seed).serving
        assert serving is not None
        return drop.with_links(serving[0])

    with counting_failures() as in_links:
        problem = choose_links(problem)
    if in_links.count:
        notices.append("fast did not converge on some of the links that were tried.")
    solution = _solution(_decide(for_powers, problem, setup.site, seed), problem)
    if solution.serving is not None:
        given_up = int((problem.serving & ~solution.serving).sum())
        added = int((solution.serving & ~problem.serving).sum())
        notices.append(
            f"{for_powers.name} added {added} links, so that more APs share each device."
            if added
            else f"{for_powers.name} gave up {given_up} links, to leave APs more spare antennas."
        )
        problem = solution.problem
    name = " + ".join(each.name for each in methods)
    if repair:
        name += " + repair"
        if not (solution.short and problem.evaluate(solution.power_w).feasible):
            repaired = cfgym_baselines.repair(problem, solution.power_w)
            hides_failure = solution.status == "failed" and repaired.status == "optimal"
            solution = dataclasses.replace(repaired, status="failed") if hides_failure else repaired

    power_w = solution.power_w
    summary: dict[str, Any] = {"method": name, "status": solution.status}
    if problem.evaluate(power_w).feasible:
        failures = _failures_of_feasible(name, problem, solution)
    elif solve(problem, "fast").status == "infeasible":
        power_w, common_rate, failures = _best_common_rate(problem)
        failures += _advice(problem, choose_links)
        summary |= {"status": "infeasible", "common_rate": common_rate}
    else:
        summary["status"] = "failed" if solution.status == "failed" else "infeasible"
        failures = [
            f"{name} leaves these devices short: {_short(problem, power_w)}. Other powers "
            "meet every requirement: use --method fast, or add --repair."
        ]
    return SolvedDrop(problem, power_w, summary, notices, failures)


def _find_methods(
    method: str, links: str | None, trust: bool, options: Layer
) -> tuple[Method | None, Method]:
    """The method for the links, if any, and the method for the powers."""
    for_powers = _find(method, trust, options)
    if for_powers.decides == "serving":
        if links is not None:
            raise InputError(
                f"Both {method} and {links} choose links: give a method for the powers."
            )
        return for_powers, _find("fast", trust, options)
    for_links = None if links is None else _find(links, trust, options)
    if for_links is not None and for_links.decides != "serving":
        raise InputError(f"{links} does not choose links: use {', '.join(LINK_METHODS)} or links.")
    return for_links, for_powers


def _setup(methods: list[Method], options: Layer) -> tuple[Setup, list[str]]:
    """The options on top of the first trained agent's scenario, and notices about that."""
    trained = [each.origin.trained_on for each in methods if each.origin.trained_on]
    layers = (setup.as_layer().only(["site", *Scenario.names()]) for setup in trained)
    first_run = next(layers, Layer({}))
    setup = Setup.from_layer(merge(first_run, options))
    notices = inheritance_notices(first_run, options, setup.site)
    for method in methods:
        if (training := method.origin.trained_on) is not None:
            notices += [*training.merge_notices, *method.mismatches(setup)]
    return setup, notices


def _failures_of_feasible(name: str, problem: Problem, solution: Solution) -> list[str]:
    """What is still wrong with powers that meet every required rate."""
    if solution.short:
        devices = _names(problem, np.isin(np.arange(len(problem.weights)), solution.short))
        return [
            f"{name} could not show that these devices meet their error target: {devices}. "
            "Ask for a lower rate or a higher error_probability, or add antennas."
        ]
    if solution.status == "failed":
        return [f"{name} did not converge: the powers are valid, but may not be optimal."]
    return []


def _find(name: str, trust: bool, options: Layer) -> Method:
    """A baseline for powers or links, or the agent of a run."""
    if name.lower() in (*METHODS, *LINK_METHODS):
        return find_method(name.lower(), Task if name.lower() in METHODS else LinkTask)
    if name not in BUNDLED and not Path(name).exists():
        known = suggestion(name, [*METHODS, *LINK_METHODS, *BUNDLED])
        raise InputError(f"{name!r} is not a method, a bundled agent or a run's folder. {known}")
    return load_run(name, trust, options)


def _decide(method: Method, problem: Problem, site: Site | None, seed: int) -> Decision:
    """Let a method decide for one problem, as the only episode of a task."""
    task_type = LinkTask if method.decides == "serving" else Task
    drops = DropSampler(problem.scenario, site)
    task = task_type(drops, task_type.Settings.pick(dict(drops.form.default_settings)), 1)
    task.reset(np.random.default_rng(seed), [problem])
    options = {"seed": seed} if method.is_seeded else method.options_on_single_drops
    return method.with_options(**options).decide(task)


def _solution(decision: Decision, problem: Problem) -> Solution:
    if decision.solutions:
        return decision.solutions[0]
    assert decision.power_w is not None
    solution = solution_of(problem, decision.power_w[0])
    if decision.statuses:
        return dataclasses.replace(solution, status=decision.statuses[0])
    return solution


def _drops(setup: Setup, seed: int, snapshot: int) -> tuple[DropSampler, list[str]]:
    """The drops of the chosen snapshot, and notices."""
    site, devices = setup.site, setup.scenario.num_devices
    notices, count = notices_of(setup, for_comparing=False), site.num_snapshots if site else 1
    if integer(0)("snapshot", snapshot) >= count:
        raise InputError(f"There is no snapshot {snapshot}: use one from 0 to {count - 1}.")
    if site and site.path_loss_db is not None and count > 1:
        site = dataclasses.replace(site, path_loss_db=site.path_loss_db[snapshot])
        notices.append(f"Solving snapshot {snapshot} of 0 to {count - 1}.")
    if site and (site.num_positions or 0) > devices:
        notices.append(f"Seed {seed} chose {devices} of the {site.num_positions} positions.")
    if site:
        notices.append(_radio_notice(setup.scenario))
    return DropSampler(setup.scenario, site, setup.split or "all"), notices


def _radio_notice(scenario: Scenario) -> str:
    """The main settings that a site's files leave open."""
    noise_dbm = 10 * np.log10(scenario.noise_power_w) + 30
    return (
        f"The radio has the precoder {precoder_name(scenario)}, {scenario.antennas_per_ap} "
        f"antennas and up to {np.max(scenario.ap_power_w):g} W for each AP, and {noise_dbm:.0f} "
        f"dBm of noise in {scenario.bandwidth_hz / 1e6:g} MHz. Flags can change these."
    )


def _best_common_rate(problem: Problem) -> tuple[FloatArray, float, list[str]]:
    solution, served = solve(problem, "max_min"), problem.serving.any(axis=0)
    power_w = solution.power_w
    rate = float(problem.evaluate(power_w).rates[served].min()) if served.any() else 0.0
    failures = [
        "Infeasible: no allocation meets every required rate. The powers given maximise the "
        f"lowest rate, and leave these devices short: {_short(problem, power_w)}."
    ]
    if not served.all():
        failures.append(f"No AP serves: {_names(problem, ~served)}.")
    whom, shown = "all" if served.all() else "the other", f"{np.floor(rate * 1e4) / 1e4:.4f}"
    highest = f"The highest common rate that {whom} devices can reach is"
    if solution.status == "failed":
        failures.append(f"{highest} at least {shown} bit/s/Hz. max_min did not converge.")
    else:
        failures.append(f"{highest} {shown} bit/s/Hz.")
    return power_w, rate, failures


def _advice(problem: Problem, choose_links: Callable[[Problem], Problem]) -> list[str]:
    """The likely cause of infeasibility, and changes that were tried and make it feasible."""
    scenario, lines = problem.scenario, []
    antennas, pilots = scenario.antennas_per_ap, scenario.pilot_length
    more_power_w = (100 * problem.budget_w).clip(max=1e6)
    changes: dict[str, dict[str, Any]] = {"100 times the power": {"ap_power_w": more_power_w}}
    is_full = problem.serving.sum(axis=1) >= antennas - 1
    if find_precoder(scenario.precoder).links_cost_antennas and is_full.any():
        lines.append(
            f"Some APs hear more devices than they can null: with "
            f"{precoder_name(scenario).upper()}, {antennas} antennas null {antennas - 1} of the "
            f"{pilots}."
        )
    changes |= {f"--precoder {each}": {"precoder": each} for each in ("mrt", "lzf", "mmse")}
    more = max(pilots + 8, 2 * antennas) if pilots >= antennas else 2 * antennas
    changes[f"--antennas-per-ap {more}"] = {"antennas_per_ap": more}
    tried: dict[str, Problem] = {}
    if find_precoder(scenario.precoder).is_central:
        changes["--selection-threshold 1"] = {"selection_threshold": 1.0, "serving": None}
    else:  # feasibility does not depend on the objective, and a search for who sleeps is slow
        for_sum_rate = with_batch(problem, problem.batch.with_objective(SumRate))
        tried["--links relaxed"] = select_links(for_sum_rate, "relaxed")
    device_pilots = shared_pilots(problem)
    report_progress("Infeasible: trying what would make it feasible")
    for words, change in changes.items():
        with suppress(InputError):  # such as LZF with one antenna
            if (changed := dataclasses.replace(scenario, **change)) != scenario:
                tried[words] = choose_links(with_scenario(problem, changed, pilots=device_pilots))
    remedies = []
    for words, each in tried.items():
        with suppress(InputError):  # too large for fast
            if solve(each, "fast").status == "optimal":
                remedies.append(words)
    if remedies:
        return [*lines, f"Each of these makes it feasible: {'; '.join(remedies)}."]
    lines.append("More power, more antennas and other links do not make it feasible.")
    return [*lines, "Lower required_rate, or add APs."]


def _short(problem: Problem, power_w: FloatArray) -> str:
    rates = problem.evaluate(power_w).rates
    return _names(problem, ~meets_requirement(rates, problem.required_rate))


def _names(problem: Problem, chosen: ArrayLike) -> str:
    return join_names([problem.device_labels[k] for k in np.flatnonzero(chosen)], 50)
