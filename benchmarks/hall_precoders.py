"""The table in docs/central.md: LZF, local MMSE and central MMSE in the four halls."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import typer
from joblib import Parallel, delayed

from cfgym import Problem, Scenario, draw_problems
from cfgym.fading.packet_errors import Effort, Simulation
from cfgym.problem import with_scenario
from cfgym.radio.halls import HALLS
from cfgym_baselines import solve
from cfgym_baselines.evaluation.reports.statistics import crossed_interval

PRECODERS = ("lzf", "mmse", "central_mmse")
EFFORT = Effort(runs=2, samples=400)
"""A fifteenth of the fades of `reliable_rates`. Sums over many devices average out the noise."""


def zero_forcing(estimates: np.ndarray, served: np.ndarray) -> np.ndarray:
    """LZF as custom beams, since its closed form holds only without a line of sight."""
    beams, columns = np.zeros_like(estimates), estimates[..., served]
    beams[..., served] = columns @ np.linalg.inv(columns.conj().mT @ columns)
    return beams


def with_precoder(drop: Problem, precoder: str) -> Problem:
    """The same channel under another precoder, with that precoder's default links."""
    if precoder != "lzf":
        return with_scenario(drop, replace(drop.scenario, precoder=precoder))
    links = with_scenario(drop, replace(drop.scenario, precoder="lzf", rician=None)).serving
    scenario = replace(drop.scenario, precoder=zero_forcing, beam_norm="mean")
    return with_scenario(drop, scenario, serving=links)


def measure(drop: Problem, precoder: str) -> dict[str, float]:
    problem = with_precoder(drop, precoder)
    solution = solve(problem, "fast")
    simulation = Simulation(problem, solution.power_w, "mean", 0, EFFORT)
    targets = enumerate(simulation.targets.tolist())
    rates = np.array([simulation.curve(k, target / 100).rate_at(target) for k, target in targets])
    return {
        "score": problem.evaluate(solution.power_w).score,
        "equal": problem.evaluate(solve(problem, "equal").power_w).score,
        "reliable": float(problem.weights @ rates),
        "available": float((rates >= problem.required_rate).mean()),
        "unsolved": solution.status != "optimal",
    }


def with_interval(values: np.ndarray, digits: int = 1) -> str:
    mean, _, high = crossed_interval(values[None])
    return f"{mean:.{digits}f} ± {high - mean:.{digits}f}"


def table_row(hall: str, precoder: str, rows: list[dict[str, float]]) -> str:
    found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    cells = [hall, precoder, with_interval(found["score"]), with_interval(found["reliable"])]
    cells.append(with_interval(100 * found["available"]) + "%")
    cells.append(f"{found['equal'].sum() / found['score'].sum():.1%}")
    unsolved = f" fast solved {len(rows) - found['unsolved'].sum()} of {len(rows)} drops."
    return f"| {' | '.join(cells)} |" + unsolved * bool(found["unsolved"].any())


def main(
    halls: Annotated[list[str] | None, typer.Argument()] = None, drops: int = 10, workers: int = -1
) -> None:
    print("| Hall | Precoder | Score | Reliable sum rate | Availability | Equal powers |")
    for hall in halls or HALLS:
        problems = draw_problems(Scenario.preset(hall, precoder="mrt", rician=True), drops)
        for precoder in PRECODERS:
            rows = Parallel(workers)(delayed(measure)(each, precoder) for each in problems)
            print(table_row(hall, precoder, rows), flush=True)


if __name__ == "__main__":
    typer.run(main)
