"""Solvers against one another and against the exact cone test."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings

import judges
from cfgym import InputError, Problem, Scenario, draw_problems
from cfgym.sites.synthetic import indoor_hall
from cfgym_baselines import METHODS, repair, solve, solve_batch
from cfgym_baselines.solvers import convex
from cfgym_baselines.solvers.cone import feasible_power


def score(problem, method, **options):
    return problem.evaluate(solve(problem, method, **options).power_w).score


def with_demands(problem, rate):
    scenario = dataclasses.replace(problem.scenario, required_rate=rate)
    return Problem.from_path_loss(problem.path_loss_db, problem.weights, scenario)


@pytest.mark.parametrize("precoder", judges.NETWORKS)
def test_the_three_optimisers_agree(precoder):
    for problem in draw_problems(judges.NETWORKS[precoder], 6):
        gp, best = solve(problem, "gp"), score(problem, "slsqp")
        assert gp.status == "optimal"
        assert (np.diff(gp.history) >= 0).all()
        assert gp.history[-1] == problem.evaluate(gp.power_w).score >= 0.99 * best
        assert score(problem, "fast") >= 0.9999 * max(best, gp.history[-1])


@settings(max_examples=100)
@given(judges.problems(rates=(0.5, 0.0, 0.05, 2)))
def test_verdicts_match_the_cone_test(problem):
    possible = feasible_power(problem) is not None
    for method in ("fast", "gp"):
        solution = solve(problem, method)
        assert solution.status == ("optimal" if possible else "infeasible")
        assert judges.within_budget(problem, solution.power_w)
        assert problem.evaluate(solution.power_w).feasible == possible


@pytest.mark.parametrize("precoder", judges.NETWORKS)
def test_verdicts_at_the_edge_of_feasibility(precoder):
    for problem in draw_problems(judges.NETWORKS[precoder], 2, seed=5):
        edge = problem.evaluate(solve(problem, "max_min").power_w).rates.min()
        for change, status in ((-1e-3, "optimal"), (1e-3, "infeasible")):
            near = with_demands(problem, edge + change)
            assert (feasible_power(near) is None) == (status == "infeasible")
            assert solve(near, "fast").status == solve(near, "gp").status == status


@pytest.mark.parametrize(("precoder", "antennas"), [("mrt", 16), ("fzf", 16), ("lzf", 16)])
def test_fast_keeps_up_on_a_dense_site(precoder, antennas):
    scenario = Scenario(precoder=precoder, antennas_per_ap=antennas)
    problem = Problem.from_path_loss(indoor_hall(16, 10, 30, 20).path_loss_db[0], None, scenario)
    assert score(problem, "fast") >= 0.999 * score(problem, "gp") > 0


def test_an_unconverged_answer_is_not_optimal():
    (problem,) = draw_problems(Scenario(precoder="mrt", required_rate=1.5), 1)
    assert solve(problem, "fast", max_iterations=1).status == "failed"
    assert solve(problem, "gp", max_iterations=1, tolerance=1e-9).status == "failed"


def test_gp_retries_before_it_fails(monkeypatch):
    (problem,) = draw_problems(Scenario(num_aps=4, num_devices=3), 1)
    broken = {"solver": "CLARABEL", "max_iter": 1}
    monkeypatch.setattr(convex, "ATTEMPTS", (broken, *convex.ATTEMPTS))
    assert solve(problem, "gp").status == "optimal"
    monkeypatch.setattr(convex, "ATTEMPTS", (broken,))
    assert solve(problem, "gp").status == "failed"


def test_warm_starts_and_batches_give_the_same_optimum():
    problems = draw_problems(Scenario(), 9) + draw_problems(Scenario(num_devices=4), 3)
    for problem, batched in zip(problems, solve_batch(problems, workers=2), strict=True):
        np.testing.assert_array_equal(batched.power_w, solve(problem, "fast").power_w)
        warm = score(problem, "fast", warm_start=solve(problem, "random").power_w)
        assert warm == pytest.approx(batched.history[-1], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_device_without_links_is_never_called_served(method):
    problem = Problem.from_path_loss([[90, np.inf], [100, np.inf], [np.inf, np.inf]])
    solution = solve(problem, method)
    assert solution.status != "optimal"
    assert judges.within_budget(problem, solution.power_w)


def test_misspelt_methods_and_options():
    (problem,) = draw_problems(Scenario(), 1)
    with pytest.raises(InputError, match="Did you mean 'fast'"):
        solve(problem, "fsat")
    with pytest.raises(InputError, match="Did you mean 'tolerance'"):
        solve(problem, "gp", tolerence=0.1)


SHARED = {
    name: dataclasses.replace(own, num_devices=9, num_pilots=3)
    for name, own in judges.NETWORKS.items()
}


@pytest.mark.parametrize("scenario", [*SHARED.values(), Scenario.preset("inf_dh", num_devices=10)])
def test_the_optimisers_agree_with_shared_pilots_and_with_distortion(scenario):
    for problem in draw_problems(scenario, 2):
        fast, gp = score(problem, "fast"), score(problem, "gp")
        assert fast >= 0.9999 * max(gp, score(problem, "slsqp"))
        assert gp > 0.98 * fast > 0


@pytest.mark.parametrize("precoder", SHARED)
def test_verdicts_and_repair_at_the_edge_with_shared_pilots(precoder):
    for problem in draw_problems(SHARED[precoder], 2, seed=5):
        edge = problem.evaluate(solve(problem, "max_min").power_w).rates.min()
        for change, status in ((-1e-3, "optimal"), (1e-3, "infeasible")):
            near = with_demands(problem, edge + change)
            assert (feasible_power(near) is None) == (status == "infeasible")
            assert solve(near, "fast").status == status
            repaired = repair(near, solve(near, "equal").power_w)
            assert near.evaluate(repaired.power_w).feasible == (status == "optimal")


@pytest.mark.parametrize("aps", [100, 150])  # the second takes the steps of a large network
def test_large_systems_go_through_lapack_to_the_same_optimum(aps):
    scenario = Scenario(precoder="mrt", num_aps=aps, num_devices=50, required_rate=0.1)
    (problem,) = draw_problems(scenario, 1)
    assert score(problem, "fast") >= 0.9999 * score(problem, "gp") > 0


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"reliable"}))
def test_every_method_works_on_bare_gains(method):
    (problem,) = draw_problems(judges.NETWORKS["mrt"], 1)
    bare = Problem.from_gains(problem.signal_gain, problem.interference_gain, problem.weights)
    power_w = solve(bare, method).power_w
    assert judges.within_budget(bare, power_w)
    np.testing.assert_allclose(bare.evaluate(power_w).rates, problem.evaluate(power_w).rates)
    assert bare.evaluate(power_w).weighted_sum_rate > 0.5 * score(problem, "fast")


def test_a_drop_with_little_room_does_not_stall_the_interior_point_method():
    problem = draw_problems(Scenario(num_devices=40, num_pilots=10), 138, seed=2005)[-1]
    assert solve(problem, "fast", max_iterations=150).status == "optimal"
