"""One drop or site, solved by a baseline or an agent, with an account of what falls short."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import cfgym_baselines
from cfgym import InputError, Problem, Scenario, draw_problems
from cfgym.arrays import FloatArray
from cfgym.checks import listed, suggestion, whole
from cfgym.config import override
from cfgym.envs.setup import Setup
from cfgym.problem import meets_requirement
from cfgym_agents.runs import BUNDLED, find_run, read_settings
from cfgym_baselines import METHODS, solve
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


def answer(method: str, options: dict[str, Any], snapshot: int, repair: bool) -> Answer:
    """Settings default to those that an agent was trained with. `seed` chooses the drop."""
    options = dict(options)
    seed = options.pop("seed", 0)
    if method.lower() in METHODS:
        method = method.lower()
        problem, notices = _problem(options, seed, snapshot)
        solution = solve(problem, method, **({"seed": seed} if method == "random" else {}))
    elif method in BUNDLED or Path(method).exists():
        from cfgym_agents.agent import load

        trained = read_settings(find_run(method))[0].options()
        network = {k: v for k, v in trained.items() if k in ("site", *Scenario.names())}
        problem, notices = _problem(override(network, options), seed, snapshot)
        if (own := trained["precoder"]) != problem.scenario.precoder:
            notices.append(f"{method} was trained with {own}, not {problem.scenario.precoder}.")
        solution = judged(problem, load(method).allocate(problem))
    else:
        known = suggestion(method, [*METHODS, *BUNDLED])
        raise InputError(f"{method!r} is no method, bundled agent or run's folder. {known}")
    if repair:
        method, solution = f"{method} + repair", cfgym_baselines.repair(problem, solution.power_w)
    power_w, trouble = solution.power_w, []
    facts: dict[str, Any] = {"method": method, "status": solution.status}
    if problem.evaluate(power_w).feasible:
        if solution.status == "failed":
            trouble = [f"{method} did not converge: the powers are valid, but may not be optimal."]
    elif solve(problem, "fast").status == "infeasible":
        power_w, facts["common_rate"], trouble = _best_common_rate(problem)
        facts["status"] = "infeasible"
    else:
        facts["status"] = "failed" if solution.status == "failed" else "infeasible"
        trouble = [
            f"{method} leaves these devices short: {_short(problem, power_w)}. Other powers "
            "meet every requirement: use --method fast, or add --repair."
        ]
    return Answer(problem, power_w, facts, notices, trouble)


def _problem(options: dict[str, Any], seed: int, snapshot: int) -> tuple[Problem, list[str]]:
    setup = Setup.parse(**options)
    site, devices = setup.site, setup.scenario.num_devices
    notices, count = (list(site.notices), site.num_snapshots) if site else ([], 1)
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
        f"is {np.floor(rate * 1e4) / 1e4:.4f} bit/s/Hz. Ask for less, or add power or APs."
    )
    return power_w, rate, trouble


def _short(problem: Problem, power_w: FloatArray) -> str:
    rates = problem.evaluate(power_w).rates
    return _names(problem, ~meets_requirement(rates, problem.required_rate))


def _names(problem: Problem, chosen: ArrayLike) -> str:
    return listed([problem.device_labels[k] for k in np.flatnonzero(chosen)], 50)
