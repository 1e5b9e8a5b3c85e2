"""One row of the table in docs/reliability.md: can `reliable` make the error target true?"""

import time

import numpy as np
import typer
from joblib import Parallel, delayed

from cfgym import Problem, Scenario, draw_problems, packet_error, reliable_rates
from cfgym_baselines import select_links, solve
from cfgym_baselines.evaluation.reports.statistics import crossed_interval

JUDGING_SEED = 1
"""`reliable` searches with the seed 0, so it has not seen these fades."""


def measure(problem: Problem, links: str, receiver: str) -> dict[str, float]:
    problem = select_links(problem, links)
    started = time.perf_counter()
    solution = solve(problem, "reliable", receiver=receiver)
    seconds = time.perf_counter() - started
    final, power_w = solution.problem, solution.power_w
    errors = packet_error(final, power_w, receiver=receiver, seed=JUDGING_SEED).probability
    rates = reliable_rates(final, power_w, receiver, JUDGING_SEED)
    return {
        "Score of fast": problem.evaluate(solve(problem, "fast").power_w).score,
        "Score of reliable": final.evaluate(power_w).score,
        "Reliable sum rate": float(problem.weights @ rates),
        "Drops called optimal": solution.status == "optimal",
        "Drops that meet the target": bool((errors <= final.scenario.error_probability).all()),
        "Worst device's error": errors.max(),
        "Seconds": seconds,
    }


def main(
    preset: str = "inf_dh",
    precoder: str = "lzf",
    links: str = "threshold",
    receiver: str = "mean",
    drops: int = 30,
    workers: int = -1,
) -> None:
    problems = draw_problems(Scenario.preset(preset, precoder=precoder), drops)
    jobs = [delayed(measure)(each, links, receiver) for each in problems]
    rows = Parallel(workers, verbose=10)(jobs)  # prints its progress
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    for name in ("Score of fast", "Score of reliable", "Reliable sum rate"):
        mean, _, high = crossed_interval(columns[name][None])
        print(f"{name}: {mean:.1f} ± {high - mean:.1f}")
    for name in ("Drops called optimal", "Drops that meet the target"):
        print(f"{name}: {columns[name].sum()} of {drops}")
    for name in ("Worst device's error", "Seconds"):
        print(f"{name}, median: {np.median(columns[name]):.2g}")


if __name__ == "__main__":
    typer.run(main)
