"""Problems on which solvers are known to struggle."""

import runpy
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import judges
from cfgym import Scenario, draw_problems
from cfgym.problem import with_batch
from cfgym_baselines import solve

HARD = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "solver_convergence.py"))
CROWDED = replace(
    HARD["LARGE"],
    **{"num_aps": 36, "num_devices": 32, "num_pilots": 8, "wrap_around": None},
    **{"floor_width_m": 190, "floor_length_m": 190},
)


def score(solution):
    return solution.problem.evaluate(solution.power_w).score


@pytest.mark.parametrize("method", ["fast", "max_min"])
def test_max_min_with_shared_pilots(method):
    solution = solve(draw_problems(CROWDED, 7)[6], method)
    assert (solution.status, score(solution)) == ("optimal", pytest.approx(1.9277, abs=1e-3))
    assert HARD["cone_program_agrees"](solution)


@pytest.mark.parametrize(
    ("rate", "status"), [(1.9, "optimal"), (1.927, "optimal"), (1.93, "infeasible")]
)
def test_min_power_at_the_edge_of_feasibility(rate, status):
    scenario = replace(CROWDED, objective="min_power", required_rate=rate)
    assert solve(draw_problems(scenario, 7)[6], "fast").status == status


def test_max_min_at_a_published_size():
    problem = HARD["large_problem"](0)
    solution = solve(problem, "fast")
    rates = problem.evaluate(solution.power_w).rates
    assert solution.status == "optimal" and rates.max() < 1.01 * rates.min()
    assert rates.min() > 1.2 * score(solve(problem, "local"))


@pytest.mark.parametrize(
    ("family", "seeds"),
    [
        ("random", [193, 767, 1183, 1239, 1550, 1602]),
        ("halls", [103, 291, 331, 873, 1090, 1210, 1466, 1548, 1564, 1579, 1807, 1827, 1981]),
        ("edge", range(18)),
    ],
)
def test_fast_converges_and_a_cone_program_agrees(family, seeds):
    solutions = [solve(HARD["FAMILIES"][family][0](seed), "fast") for seed in seeds]
    assert "failed" not in [each.status for each in solutions]
    verdicts = list(map(HARD["cone_program_agrees"], solutions))
    assert True in verdicts and False not in verdicts


@pytest.mark.parametrize(("objective", "factor"), [("max_min", 0.01), ("min_power", 1.01)])
def test_the_cone_check_finds_a_wrong_optimum(objective, factor):
    scenario = Scenario(num_pilots=5, objective=objective, required_rate=0.01)
    solution = solve(draw_problems(scenario, 1)[0], "fast")
    assert HARD["cone_program_agrees"](solution)
    assert (
        HARD["cone_program_agrees"](replace(solution, power_w=factor * solution.power_w)) is False
    )


def test_slsqp_finds_the_least_power_under_unequal_budgets():
    size = {"num_aps": 5, "antennas_per_ap": 5, "num_devices": 3}
    floor = {"floor_width_m": 30, "floor_length_m": 30, "ap_power_w": [0.05, 0.4, 10, 3, 0.005]}
    for problem in draw_problems(
        Scenario(objective="min_power", precoder="fzf", **size, **floor), 6
    ):
        solution = solve(problem, "slsqp")
        least_w = judges.least_power_w(problem, problem.required_sinr, solution.power_w.sum())
        assert solution.status == "optimal"
        assert solution.power_w.sum() == pytest.approx(least_w, rel=1e-3)


@given(st.integers(0, 10**6), st.sampled_from([1, 500]))
def test_fast_never_returns_less_than_its_warm_start(seed, steps):
    problem = HARD["random_problem"](seed)
    start = solve(problem, "fast")
    assert score(solve(problem, "fast", warm_start=start.power_w, max_iterations=steps)) >= score(
        start
    )


def test_energy_efficiency_finds_whom_to_leave_unserved():
    scenario = Scenario(
        num_aps=4,
        num_devices=4,
        objective="energy_efficiency",
        required_rate=0,
        **HARD["ONLY_SENDING_CONSUMES"],
    )
    for problem in draw_problems(scenario, 10):
        best = 0
        for served in product([0, 1], repeat=4):
            weights = problem.batch.weights * np.array(served)
            subset = with_batch(problem, problem.batch.with_demands(weights=weights))
            best = max(best, problem.evaluate(solve(subset, "slsqp").power_w).score)
        assert score(solve(problem, "fast")) > 0.99 * best


def test_slsqp_tries_again_where_scipy_stalls():
    size = {"num_aps": 1, "num_devices": 4, "num_pilots": 1, "antennas_per_ap": 32}
    radio = {"pilots": "random", "precoder": "mrt", "ap_power_w": 40}
    demands = {"required_rate": 0.05, "error_probability": 0.5, "objective": "energy_efficiency"}
    (problem,) = draw_problems(Scenario.preset("inf_dh", **size, **radio, **demands), 1, 337)
    solution = solve(problem, "slsqp")
    assert solution.status == "optimal" and score(solution) > 0.99 * score(solve(problem, "fast"))
