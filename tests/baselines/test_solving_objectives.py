"""`fast` under each objective, against SLSQP and cone programs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import judges
from cfgym import InputError, Problem, Scenario, draw_problems
from cfgym.objectives import OBJECTIVES
from cfgym.objectives.sum_rate import SumRate
from cfgym.problem import shared_pilots, with_batch, with_scenario
from cfgym_baselines import repair, round_robin, select_links, solve, solve_batch
from cfgym_baselines.solvers.objectives import Row, treatment
from helpers import OTHER_OBJECTIVES, SMALL

FORMS = {
    "paper": {},
    "hall": {"preset": "inf_dh", "floor_width_m": 120, "floor_length_m": 60, "antennas_per_ap": 3},
    "pilots": {"num_pilots": 2},
    "moments": {"precoder": "mmse", "num_pilots": 3, "fading_samples": 32},
    "demands": {"required_rate": (0, 0.5, 1, 3.5), "error_probability": (1e-9, 1e-3, 1e-7, 0.5)},
}


def problem_of(form, objective, **changes):
    options = SMALL | FORMS[form] | changes
    scenario = Scenario.preset(options.pop("preset", "paper"), objective=objective, **options)
    return draw_problems(scenario, 1, seed=3)[0]


def score(problem, method, **options):
    return problem.evaluate(solve(problem, method, **options).power_w).score


@pytest.mark.parametrize("objective", OTHER_OBJECTIVES)
@pytest.mark.parametrize("form", FORMS)
def test_fast_and_slsqp_agree(form, objective):
    problem = problem_of(form, objective, traffic_power_w_per_gbps=20)
    fast, slsqp = solve(problem, "fast"), solve(problem, "slsqp")
    assert (fast.status, slsqp.status) == ("optimal", "optimal")
    assert fast.history[-1] == pytest.approx(judges.objective(problem, fast.power_w))
    assert fast.history[-1] == pytest.approx(problem.evaluate(slsqp.power_w).score, rel=1e-3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("ap_power_w", [0.2, None])
def test_min_power_matches_a_cone_program(form, ap_power_w):
    problem = problem_of(form, "min_power")
    if ap_power_w is None:  # so low that a budget binds
        busiest_w = solve(problem, "fast").power_w.sum(axis=1).max()
        problem = problem_of(form, "min_power", ap_power_w=0.97 * busiest_w)
    solution = solve(problem, "fast")
    least_w = judges.least_power_w(problem, problem.required_sinr, solution.power_w.sum())
    assert solution.status == ("optimal" if least_w < np.inf else "infeasible")
    assert least_w == np.inf or solution.power_w.sum() == pytest.approx(least_w, rel=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_max_min_is_the_edge_of_what_a_cone_program_finds_feasible(form):
    problem = problem_of(form, "max_min")
    errors = np.full(4, problem.scenario.error_probability)
    pilots, best = problem.scenario.pilot_length, score(problem, "fast")

    def is_feasible(common):
        sinr = [
            brentq(lambda x, r=r, e=e: judges.rate(x, pilots, e) - r, 1e-9, 1e9)
            for r, e in zip(np.maximum(problem.required_rate, common), errors, strict=True)
        ]
        return judges.least_power_w(problem, sinr, 0.2) < np.inf

    assert (is_feasible(0.999 * best), is_feasible(1.001 * best)) == (True, False)


@settings(max_examples=60)
@given(judges.problems(rates=(0, 0.5, 2)), st.sampled_from(OTHER_OBJECTIVES))
def test_fast_beats_other_allocations_and_knows_what_is_feasible(drawn, objective):
    scenario = replace(drawn.scenario, objective=objective)
    problem = with_scenario(drawn, scenario, pilots=shared_pilots(drawn))
    found, for_sum_rate = solve(problem, "fast"), solve(drawn, "fast")
    assert found.status == for_sum_rate.status
    assert judges.within_budget(problem, found.power_w)
    assert problem.evaluate(found.power_w).feasible == (found.status == "optimal")
    for rival_w in (for_sum_rate.power_w, solve(problem, "max_min").power_w):
        assert problem.evaluate(found.power_w).score >= 0.998 * problem.evaluate(rival_w).score


def test_efficiency_is_optimal_when_only_sending_consumes():
    free = {"antenna_power_w": 0, "fronthaul_power_w": 0, "traffic_power_w_per_gbps": 0}
    problem = problem_of("paper", "energy_efficiency", **free)
    assert score(problem, "fast") == pytest.approx(score(problem, "slsqp"), rel=1e-3)


@pytest.mark.parametrize("objective", ["max_min", "proportional_fair"])
def test_slsqp_climbs_from_a_start_at_which_a_device_has_no_rate(objective):
    problem = draw_problems(Scenario(objective=objective, required_rate=0, ap_power_w=0.002), 11)[
        10
    ]
    assert score(problem, "equal") == 0
    assert score(problem, "slsqp") == pytest.approx(score(problem, "fast"), rel=1e-3)


def test_slsqp_starts_from_given_powers():
    problem = problem_of("hall", "energy_efficiency")
    best_w = solve(problem, "fast").power_w
    np.testing.assert_allclose(
        solve(problem, "slsqp", warm_start=best_w).power_w, best_w, atol=1e-4 * best_w.max()
    )


def test_the_method_max_min_does_not_starve_all_for_one_hopeless_device():
    problem = Problem.from_path_loss([[100, 110, 170], [115, 105, 175]])
    assert (problem.evaluate(solve(problem, "max_min").power_w).rates > 1).tolist() == [1, 1, 0]


def test_one_batch_may_hold_several_objectives():
    problems = [problem_of("paper", each) for each in ("sum_rate", *OTHER_OBJECTIVES)]
    problems.append(problem_of("paper", "energy_efficiency", fronthaul_power_w=0))
    scores = [each.problem.evaluate(each.power_w).score for each in solve_batch(problems)]
    assert scores == pytest.approx([score(each, "fast") for each in problems])


def test_a_device_that_nobody_reaches_leaves_the_others_their_best():
    scenario = Scenario(objective="max_min", required_rate=0)
    problem = Problem.from_path_loss([[100, 110, np.inf], [115, 105, np.inf]], scenario=scenario)
    rates = problem.evaluate(solve(problem, "fast").power_w).rates
    assert rates[0] == pytest.approx(rates[1]) and rates[0] > 1 and rates[2] == 0


@pytest.mark.parametrize("objective", OTHER_OBJECTIVES)
def test_repair_ignores_the_objective(objective):
    problem, usual = problem_of("paper", objective), problem_of("paper", "sum_rate")
    too_low_w = 1e-6 * solve(problem, "equal").power_w
    repaired = repair(problem, too_low_w)
    assert repaired.status == "optimal"
    np.testing.assert_allclose(repaired.power_w, repair(usual, too_low_w).power_w)


def test_the_papers_methods_refuse_other_objectives():
    problem = problem_of("paper", "min_power")
    for options in ({"method": "gp"}, {"method": "shannon", "solver": "gp"}):
        with pytest.raises(InputError, match="gp is an algorithm for the sum rate"):
            solve(problem, **options)
    with pytest.raises(InputError, match="adds up its groups' sum rates"):
        round_robin(problem)


@pytest.mark.parametrize("solver", ["fast", "slsqp", "relaxed"])
def test_an_objective_without_a_row_is_not_taken_for_the_sum_rate(solver):
    class Unknown(SumRate):
        name = "unknown"

    (problem,) = draw_problems(Scenario(num_aps=3, num_devices=2), 1)
    problem = with_batch(problem, problem.batch.with_objective(Unknown))
    with pytest.raises(InputError, match="cannot optimise unknown: give it a row"):
        select_links(problem) if solver == "relaxed" else solve(problem, solver)


def test_every_objective_has_a_function_in_every_solver():
    assert all(callable(treatment(solver, name)) for solver in Row._fields for name in OBJECTIVES)


def test_max_min_proves_infeasibility_even_if_its_margin_did_not_converge():
    scenario = Scenario.preset("inf_dh", objective="max_min", required_rate=10)
    (problem,) = draw_problems(scenario, 1)
    assert solve(problem, "fast", max_iterations=5).status == "infeasible"
