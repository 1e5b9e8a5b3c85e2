"""What each figure measures, and at which settings."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from cfgym import Problem, Scenario, draw_problems, ergodic_rates
from cfgym.fading.packet_errors import QUICK, reliability
from cfgym.radio.precoders import PAPER_PRECODERS
from cfgym_baselines.evaluation.jobs import Arrays
from cfgym_baselines.evaluation.reports.rows import Row, interval_columns
from cfgym_baselines.evaluation.reports.statistics import mean_interval
from cfgym_baselines.failures import warning_of_failures
from cfgym_baselines.scheduler import Schedule, round_robin
from cfgym_baselines.solvers.variants import with_shannon_rate
from cfgym_baselines.solving import solve

Point = dict[str, Any]
"""Fields of a scenario."""

TOTAL_ANTENNAS = 144
DROPS = 100
SLOW_DROPS = 20
FADES = 10_000
QUICK_DROPS, QUICK_FADES = 2, 40
LINK_POWER_W = 0.1


def _problems(point: Point, count: int, quick: bool) -> list[Problem]:
    """Every point has the same drops, so curves differ by their settings alone."""
    return draw_problems(Scenario(**point), QUICK_DROPS if quick else count)


def _bound_and_simulation(point: Point, solver: str, quick: bool) -> Arrays:
    problems, bound, simulated = _problems(point, SLOW_DROPS, quick), [], []
    fades = (QUICK_FADES if quick else FADES) // len(problems)
    for seed, problem in enumerate(problems):
        power_w = LINK_POWER_W * problem.serving
        bound.append(problem.evaluate(power_w).weighted_sum_rate)
        simulated.append(problem.weights @ ergodic_rates(problem, power_w, fades, seed))
    return {"lower bound": np.array(bound), "Monte Carlo": np.array(simulated)}


def _histories(point: Point, solver: str, quick: bool) -> Arrays:
    found = [solve(problem, "gp") for problem in _problems(point, SLOW_DROPS, quick)]
    histories = [each.history for each in found if each.status == "optimal"]
    length = max([7, *map(len, histories)])
    return {
        "history": np.array([np.pad(each, (0, length - len(each)), "edge") for each in histories]),
        "iterations": np.array([len(each) - 1 for each in histories]),
        "statuses": np.array([each.status for each in found]),
    }


def _schedules(
    point: Point, method: str, quick: bool, scheduled: bool, **options: Any
) -> list[Schedule]:
    options |= {"precoder": point["precoder"], "groups": None if scheduled else 1}
    problems = _problems(point | {"precoder": "mrt"}, DROPS, quick)
    return [round_robin(each, method, **options) for each in problems]


def _outcome(scheme: str, schedules: list[Schedule]) -> Arrays:
    failed = [any(solution.status == "failed" for solution in each.solutions) for each in schedules]
    return {
        scheme: np.array([each.score for each in schedules]),
        f"{scheme}/solver_failures": np.array(failed),
        f"{scheme}/scheduled_drops": np.array([len(each.groups) > 1 for each in schedules]),
    }


def _optimised(point: Point, solver: str, quick: bool) -> Arrays:
    """Solve a point. LZF drops links as in the environments; FZF with K ≥ N is scheduled."""
    return _outcome("proposed", _schedules(point, solver, quick, point["precoder"] == "fzf"))


def _all_schemes(point: Point, solver: str, quick: bool) -> Arrays:
    shannon = _schedules(point, "shannon", quick, True, solver=solver)
    return (
        _outcome("proposed", _schedules(point, solver, quick, True))
        | {"Shannon bound": np.array([_shannon_score(each) for each in shannon])}
        | _outcome("Shannon powers", shannon)
        | _outcome("proportional", _schedules(point, "proportional", quick, True))
    )


def _shannon_score(schedule: Schedule) -> float:
    pairs = zip(schedule.problems, schedule.solutions, strict=True)
    results = [with_shannon_rate(problem).evaluate(found.power_w) for problem, found in pairs]
    return float(np.mean([each.score for each in results]) * all(each.feasible for each in results))


def _true_errors(point: Point, solver: str, quick: bool) -> Arrays:
    """Measure each device's error at its nominal rate, and each drop's reliable sum rate."""
    errors, kept = [], []
    for seed, problem in enumerate(_problems(point, SLOW_DROPS, quick)[: 1 if quick else None]):
        with warning_of_failures(solver):
            power_w = solve(problem, solver).power_w
        if (result := problem.evaluate(power_w)).feasible:
            true_errors = reliability(problem, power_w, seed, QUICK)
            errors.append(true_errors.at_nominal_rate)
            kept.append([problem.weights @ true_errors.reliable_rates, result.score])
    return {"errors": np.array(errors), "sum_rates": np.array(kept)}


def _error_rows(point: Point, result: Arrays) -> list[Row]:
    reliable, nominal = result["sum_rates"].sum(axis=0)
    return [
        {**point, "drop": drop, "device": k, "credited_error": error}
        | {"reliable_share_of_score": reliable / nominal}
        for (drop, k), error in np.ndenumerate(result["errors"])
    ]


def _scheme_rows(point: Point, result: Arrays) -> list[Row]:
    total = {"total_antennas": point["num_aps"] * point["antennas_per_ap"]}
    return [
        {**point, **total, "scheme": scheme, **interval_columns("score", mean_interval(scores))}
        | {"drops": len(scores), "zero_score_drops": int((scores == 0).sum())}
        | {k.split("/")[1]: int(v.sum()) for k, v in result.items() if k.startswith(f"{scheme}/")}
        for scheme, scores in result.items()
        if "/" not in scheme
    ]


def _iteration_rows(point: Point, result: Arrays) -> list[Row]:
    counts = {f"{s}_drops": int((result["statuses"] == s).sum()) for s in ("infeasible", "failed")}
    return [
        {**point, "iteration": i, **interval_columns("score", mean_interval(values))}
        | {"drops": len(values), "stopped_drops": int((result["iterations"] <= i).sum()), **counts}
        for i, values in enumerate(result["history"].T)
    ]


@dataclass(frozen=True)
class Experiment:
    """The points of one figure, and how each is measured.

    Attributes:
        curves: The settings that each curve holds fixed.
        axis: The settings that vary along every curve.
    """

    curves: list[Point]
    axis: list[Point]
    measure: Callable[[Point, str, bool], Arrays]
    rows: Callable[[Point, Arrays], list[Row]] = _scheme_rows

    def points(self) -> list[Point]:
        points = [curve | place for curve, place in product(self.curves, self.axis)]
        for point in points:
            point["antennas_per_ap"] = point.pop("total", TOTAL_ANTENNAS) // point["num_aps"]
        return points


def _grid(**values: Iterable[Any]) -> list[Point]:
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


def _networks(*aps: int, **fixed: Any) -> list[Point]:
    """Each precoder with each M, but FZF only where N exceeds the paper's ten devices."""
    return [
        point | fixed
        for point in _grid(precoder=PAPER_PRECODERS, num_aps=aps)
        if point["precoder"] != "fzf" or TOTAL_ANTENNAS // point["num_aps"] > Scenario.num_devices
    ]


EXPERIMENTS = {
    "tightness": Experiment(
        _networks(1, 4, 9, selection_threshold=0.9),
        _grid(total=(108, 144, 216, 288)),
        _bound_and_simulation,
    ),
    "convergence": Experiment(
        _grid(precoder=PAPER_PRECODERS, num_aps=[9]),
        _grid(ap_power_w=(0.2, 1.0), selection_threshold=(0.9, 1.0)),
        _histories,
        _iteration_rows,
    ),
    "threshold": Experiment(
        _networks(4, 9, 16, ap_power_w=1.0),
        _grid(selection_threshold=(0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0)),
        _optimised,
    ),
    "pilot_power": Experiment(
        _networks(1, 4, 9, 16, ap_power_w=1.0),
        _grid(pilot_power_w=(0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)),
        _optimised,
    ),
    "aps": Experiment(
        _grid(precoder=PAPER_PRECODERS, selection_threshold=[0.95])
        + _grid(precoder=["mrt"], selection_threshold=[1.0]),
        _grid(num_aps=(1, 2, 3, 4, 6, 8, 9, 12, 16, 18, 24, 36, 48)),
        _optimised,
    ),
    "devices": Experiment(_networks(1, 4, 9), _grid(num_devices=range(2, 22, 2)), _all_schemes),
    "packet_error": Experiment(
        [{"precoder": name, "num_aps": 9 if name == "fzf" else 16} for name in PAPER_PRECODERS],
        [{}],
        _true_errors,
        _error_rows,
    ),
}
