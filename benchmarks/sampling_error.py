"""The table in docs/precoders.md: how much `fast` gains by fitting the noise of simulated fades."""

from dataclasses import replace

import numpy as np
import typer

from cfgym import Scenario, draw_problems
from cfgym.problem import with_scenario
from cfgym_baselines import solve
from cfgym_baselines.evaluation.reports.statistics import crossed_interval

FRESH_FADES = 4000
AT_REQUIREMENT = 1e-3  # bit/s/Hz

SCENARIOS = {
    "urban, mrt": Scenario.preset("urban", precoder="mrt"),
    "urban, rzf": Scenario.preset("urban"),
    "inf_dh, mmse": Scenario.preset("inf_dh", precoder="mmse"),
    "inf_dh, mmse, spread 10": Scenario.preset("inf_dh", precoder="mmse", angular_spread_deg=10),
    "inf_dh, mmse, mean norm": Scenario.preset("inf_dh", precoder="mmse", beam_norm="mean"),
    "inf_dh, lp_mmse": Scenario.preset("inf_dh", precoder="lp_mmse"),
    "inf_dl, mmse": Scenario.preset("inf_dl", precoder="mmse"),
}


def measure(scenario: Scenario, drops: int) -> str:
    excess_percent, rate_changes = [], list[float]()
    for problem in draw_problems(scenario, drops):
        power_w = solve(problem, "fast").power_w
        finer = replace(problem.scenario, fading_samples=FRESH_FADES)
        fresh = with_scenario(problem, finer, serving=problem.serving, pilots=problem.pilots)
        fitted, true = problem.evaluate(power_w), fresh.evaluate(power_w)
        excess_percent.append(100 * (fitted.weighted_sum_rate / true.weighted_sum_rate - 1))
        required = problem.required_rate
        is_binding = (required > 0) & (fitted.rates < required + AT_REQUIREMENT)
        rate_changes.extend((true.rates - fitted.rates)[is_binding])

    mean, _, high = crossed_interval(np.array([excess_percent]))
    line = f"too high by {mean:.2f}% ± {high - mean:.2f}, deviation {np.std(excess_percent):.1f}%"
    if rate_changes:
        line += (
            f"; {len(rate_changes)} rates at their requirement: "
            f"deviation {np.std(rate_changes):.3f}, worst {min(rate_changes):.3f}"
        )
    return line


def main(drops: int = 50) -> None:
    for name, scenario in SCENARIOS.items():
        print(f"{name}: {measure(scenario, drops)}")


if __name__ == "__main__":
    typer.run(main)
