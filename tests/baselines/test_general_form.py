"""Solvers and rules on problems with moments."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import judges
from cfgym import Problem, Scenario, draw_problems, packet_error
from cfgym_baselines import repair, select_links, solve, solve_batch
from cfgym_baselines.evaluation.bench.moments import PUBLISHED
from cfgym_baselines.solvers.cone import feasible_power

SMALL_URBAN = {"num_aps": 4, "num_devices": 6, "num_pilots": 3, "floor_width_m": 400}


def score(problem, method, **options):
    return problem.evaluate(solve(problem, method, **options).power_w).score


def random_problem(seed, required_rate):
    """Complex crosstalk of any sign, and a different variance for every beam."""
    rng, shape = np.random.default_rng(seed), (3, 4, 4)
    mean = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    mean[:, range(4), range(4)] = rng.uniform(2, 9, (3, 4)) * (rng.random((3, 4)) < 0.85)
    scenario = Scenario(num_aps=3, required_rate=required_rate, ap_power_w=(0.2, 1, 3))
    return Problem.from_moments(mean, rng.exponential(size=shape), rng.random(4), scenario)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 1.5, 2.2]))
def test_fast_agrees_with_the_cone_test_and_with_slsqp(seed, required_rate):
    problem = random_problem(seed, required_rate)
    found = solve(problem, "fast")
    assert judges.within_budget(problem, found.power_w)
    assert found.status == ("infeasible" if feasible_power(problem) is None else "optimal")
    if found.status == "optimal":
        assert problem.evaluate(found.power_w).score >= 0.98 * score(problem, "slsqp")
        repaired = repair(problem, solve(problem, "random").power_w)
        assert problem.evaluate(repaired.power_w).feasible


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario.preset("urban", **SMALL_URBAN, required_rate=0.3),
        Scenario.preset("inf_dh", num_aps=4, num_devices=5, precoder="lp_mmse", required_rate=1.5),
    ],
)
def test_the_optimisers_meet(scenario):
    for problem in draw_problems(scenario, 2):
        best = score(problem, "slsqp")
        assert best > 0 and score(problem, "fast") == pytest.approx(best, rel=1e-4)
        assert score(problem, "gp", tolerance=1e-3) == pytest.approx(best, rel=5e-3)
        warm = score(problem, "fast", warm_start=solve(problem, "equal").power_w)
        assert warm == pytest.approx(best, rel=1e-4)


def test_gp_bounds_crosstalk_of_either_sign():
    problem = random_problem(1, 0.5)
    solution = solve(problem, "gp")
    assert solution.status == "optimal" and (np.diff(solution.history) >= 0).all()
    assert 0 < problem.evaluate(solution.power_w).score <= 1.0001 * score(problem, "fast")


def test_the_papers_form_as_moments_has_the_same_optimum():
    problems = [draw_problems(Scenario(num_pilots=pilots), 1)[0] for pilots in (None, 4)]
    general = [Problem.from_moments(*p.moments, p.weights, p.scenario) for p in problems]
    solved = solve_batch(problems + general, workers=1)
    scores = [each.problem.evaluate(each.power_w).score for each in solved]
    assert scores[2:] == pytest.approx(scores[:2], rel=1e-5)


@pytest.mark.parametrize("precoder", PUBLISHED)
def test_urban_is_near_the_published_means(precoder):
    problems = draw_problems(Scenario.preset("urban", precoder=precoder), 20)
    means = {
        method: np.mean([score(each, method) for each in problems])
        for method in (*PUBLISHED[precoder], "local")
    }
    for method, published in PUBLISHED[precoder].items():
        assert means[method] == pytest.approx(published, rel=0.08)
    assert means["local"] > 0.96 * means["fast"]


@pytest.mark.parametrize("precoder", ["mmse", "lp_mmse"])
def test_chosen_links_keep_the_limit_and_lose_nothing(precoder):
    size = {"num_aps": 3, "num_devices": 4, "antennas_per_ap": 3, "max_devices_per_ap": 2}
    (problem,) = draw_problems(Scenario.preset("inf_dl", precoder=precoder, **size), 1)
    linked = select_links(problem)
    assert linked.serving.sum(axis=1).max() <= 2
    assert score(linked, "fast") >= score(problem, "fast") > 0


def test_reliable_makes_the_error_true_with_mmse():
    size = {"num_aps": 2, "num_devices": 3, "error_probability": 1e-4, "weights": (1, 1, 0)}
    (problem,) = draw_problems(Scenario.preset("inf_dh", precoder="mmse", **size), 1)
    assert packet_error(problem, solve(problem, "fast").power_w).probability.max() > 1e-2
    solution = solve(problem, "reliable")
    assert solution.status == "optimal"
    assert packet_error(problem, solution.power_w, seed=9).probability.max() < 1e-4


def test_reliable_adds_links_for_a_device_that_one_fading_ap_cannot_serve():
    scenario = Scenario(precoder="mmse", antennas_per_ap=2, error_probability=1e-5)
    alone = np.eye(5, 1, dtype=bool)
    problem = Problem.from_path_loss(np.full((5, 1), 100.0), scenario=scenario, serving=alone)
    assert solve(problem, "reliable", keep_links=True).status == "failed"
    solution = solve(problem, "reliable")
    assert solution.status == "optimal" and solution.problem.serving.all()
