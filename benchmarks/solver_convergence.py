"""The table in docs/solvers.md: how often `fast` fails on hard problems, and what Clarabel says."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

import cvxpy as cp
import numpy as np
import typer

from cfgym import Problem, Scenario, draw_problems
from cfgym.objectives import OBJECTIVES
from cfgym.problem import with_batch
from cfgym_baselines import Solution, solve
from cfgym_baselines.solvers.cone import feasible_power, requirements
from cfgym_baselines.solvers.convex import Links, NumericalError, attempts

LARGE = Scenario(
    num_aps=100,
    num_devices=80,
    num_pilots=20,
    pilots="random",
    antennas_per_ap=4,
    precoder="mrt",
    ap_power_w=1,
    shadowing_db=8,
    floor_width_m=316,
    floor_length_m=316,
    wrap_around=True,
    selection_threshold=1,
    error_probability=0.5,
    required_rate=0,
    objective="max_min",
)
ONLY_SENDING_CONSUMES: dict[str, Any] = {
    "antenna_power_w": 0,
    "fronthaul_power_w": 0,
    "traffic_power_w_per_gbps": 0,
}
HALLS = ("inf_dh", "inf_dl", "inf_sh", "inf_sl")
TOLERANCE = 1e-3
"""The cone program must find no allocation that is better by this share."""


def large_problem(seed: int, objective: str = "max_min") -> Problem:
    return draw_problems(replace(LARGE, objective=objective), 1, seed)[0]


def hall_problem(seed: int) -> Problem:
    """A drop of a random hall with APs of 20 W, or in which only sending consumes power."""
    rng = np.random.default_rng(seed)
    devices, is_strong = int(rng.integers(2, 21)), rng.random() < 0.5
    settings: dict[str, Any] = {
        "num_aps": int(rng.integers(2, 19)),
        "num_devices": devices,
        "num_pilots": max(devices // int(rng.integers(2, 5)), 1),
        "precoder": str(rng.choice(["mrt", "lzf", "mmse"])),
        "antennas_per_ap": int(rng.integers(2, 9)),
        "fading_samples": 64,
        "required_rate": float(rng.choice([0, 0.1, 0.5])),
        "objective": str(rng.choice(list(OBJECTIVES))) if is_strong else "energy_efficiency",
    }
    settings |= {"ap_power_w": 20} if is_strong else ONLY_SENDING_CONSUMES
    return draw_problems(Scenario.preset(str(rng.choice(HALLS)), **settings), 1, seed)[0]


def at_the_edge(problem: Problem, share: float) -> Problem:
    """The problem in which every device requires this share of the highest common rate."""
    rate = share * problem.evaluate(solve(problem, "max_min").power_w).rates.min()
    return with_batch(problem, problem.batch.with_demands(required_rate=rate))


def random_problem(seed: int) -> Problem:
    """A drop of a scenario that is random in size, place, radio, demands and objective."""
    rng = np.random.default_rng(seed)

    def any_of(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    aps, devices = int(rng.integers(1, 37)), int(rng.integers(2, 25))
    pilots = any_of(devices, max(devices // 2, 1), max(devices // 4, 1), max(devices // 4, 1))
    precoder = any_of("mrt", "mrt", "lzf", "lzf", "fzf", "rzf", "mmse", "lp_mmse")
    settings = {
        "num_aps": aps,
        "num_devices": devices,
        "num_pilots": pilots,
        "pilots": any_of("greedy", "random"),
        "precoder": precoder,
        "antennas_per_ap": int(rng.integers(2, 9)) + pilots * (precoder == "fzf"),
        "fading_samples": 64,
        "ap_power_w": any_of(0.02, 0.2, 1, 20, 10 ** rng.uniform(-2.5, 1.3, aps)),
        "selection_threshold": any_of(0.8, 0.95, 1, 1),
        "error_probability": any_of(1e-7, 0.5, 10 ** rng.uniform(-9, -1, devices)),
        "required_rate": any_of(0, 0, 0.1, 0.5, 1.5, rng.uniform(0, 1, devices)),
        "evm": any_of(0, 0.035),
        "objective": any_of(*OBJECTIVES),
    }
    settings |= any_of({}, {}, ONLY_SENDING_CONSUMES)
    if (preset := any_of("paper", "paper", "inf_dh", "inf_dl")) == "paper":
        side_m = any_of(30, 100, 190, 400, 1000)
        settings |= {"floor_width_m": side_m, "floor_length_m": side_m}
        settings["shadowing_db"] = any_of(0, 8)
    return draw_problems(Scenario.preset(preset, **settings), 1, seed)[0]


FAMILIES: dict[str, tuple[Callable[[int], Problem], int]] = {
    "large_max_min": (large_problem, 50),
    "large_min_power": (lambda seed: at_the_edge(large_problem(seed, "min_power"), 0.98), 50),
    "random": (random_problem, 2000),
    "halls": (hall_problem, 2000),
    "edge": (lambda seed: at_the_edge(random_problem(seed), (0.98, 0.999, 1.001)[seed % 3]), 600),
}


def can_meet_rates(problem: Problem) -> bool:
    return feasible_power(problem) is not None


def reaches_rates_with(problem: Problem, total_w: float) -> bool:
    """Whether Clarabel finds powers that meet the required rates within this total."""
    links = Links(problem)
    scaled = cp.Variable(len(links.ap), nonneg=True)  # each link's √(p / total)
    budget_w = np.broadcast_to(problem.budget_w[:, None], problem.serving.shape)
    amplitude = cp.multiply(np.sqrt(total_w / budget_w[problem.signal_gain > 0]), scaled)
    constraints = requirements(problem, links, amplitude, 0.0)
    for _ in attempts(cp.Problem(cp.Minimize(cp.norm(scaled)), constraints)):
        if problem.evaluate(power_w := links.power_w(amplitude.value**2)).feasible:
            break
    return bool(power_w.sum() <= total_w)


def cone_program_agrees(solution: Solution) -> bool | None:
    """Whether Clarabel confirms an infeasible problem or a global optimum. None if it cannot."""
    problem, batch = solution.problem, solution.problem.batch
    result = problem.evaluate(solution.power_w)
    try:
        if solution.status == "infeasible":
            return not can_meet_rates(problem)
        if problem.scenario.objective == "max_min" and result.score > 0:
            higher = np.maximum(problem.required_rate, (1 + TOLERANCE) * result.score)
            harder = with_batch(problem, batch.with_demands(required_rate=higher))
            return not can_meet_rates(harder)
        if problem.scenario.objective == "min_power" and problem.required_rate.any():
            return not reaches_rates_with(problem, solution.power_w.sum() / (1 + TOLERANCE))
    except NumericalError:
        pass
    return None


def main(
    families: Annotated[list[str] | None, typer.Argument()] = None,
    share: float = 1.0,
    check_every: int = 5,
) -> None:
    """Solve this share of each family's problems, and check some with a cone program."""
    for name in families or FAMILIES:
        make_problem, count = FAMILIES[name]
        statuses, verdicts, seconds = Counter[str](), Counter[bool | None](), []
        for i, problem in enumerate(map(make_problem, range(round(share * count)))):
            started = time.perf_counter()
            solution = solve(problem, "fast")
            seconds.append(time.perf_counter() - started)
            statuses[solution.status] += 1
            if i % check_every == 0:
                verdicts[cone_program_agrees(solution)] += 1
        print(
            f"{name}: {statuses['failed']} of {len(seconds)} failed and {statuses['infeasible']} "
            f"are infeasible, in a median of {np.median(seconds):.3f} s. The cone program agrees "
            f"on {verdicts[True]} of {verdicts[True] + verdicts[False]}."
        )


if __name__ == "__main__":
    typer.run(main)
