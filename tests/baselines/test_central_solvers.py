"""The solvers and rules under central precoding, and weighted MMSE."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from cfgym import InputError, Problem, Scenario, draw_problems, packet_error
from cfgym.objectives import OBJECTIVES
from cfgym_baselines import METHODS, repair, round_robin, select_links, solve, solve_batch
from cfgym_baselines.solvers.cone import feasible_power
from helpers import SMALL

SMALL_BOOK = {"num_aps": 12, "num_devices": 8, "num_pilots": 4, "fading_samples": 64}


def random_problem(seed, **options):
    """An interference channel of any strength, with unequal budgets and some shares of zero."""
    rng = np.random.default_rng(seed)
    aps, devices = rng.integers(1, 6), rng.integers(1, 8)
    own = 10 ** rng.uniform(1, 6, devices)
    interference = own[:, None] * 10 ** rng.uniform(-5, rng.uniform(-3, -0.5), (devices, devices))
    shares = rng.random((aps, devices)) * (rng.random((aps, devices)) < 0.6)
    shares[rng.integers(aps, size=devices), range(devices)] += 0.1
    scenario = Scenario(
        precoder="mrt", num_aps=aps, ap_power_w=rng.uniform(0.05, 1, aps), **options
    )
    return Problem.from_streams(own**0.5, interference, shares, rng.random(devices), scenario)


def least_power_by_linear_program(problem):
    mean, interference, shares = problem.streams
    need = problem.required_sinr / mean**2
    rows = np.vstack([interference - np.diag(1 / need), shares]) * need
    return linprog(
        shares.sum(axis=0) * need / need.max(), rows, np.append(-1 + 0 * need, problem.budget_w)
    ), need


def score(problem, method, **options):
    return problem.evaluate(solve(problem, method, **options).power_w).score


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 2, 4]), st.sampled_from(list(OBJECTIVES)))
def test_fast_has_the_verdict_of_a_linear_program_and_at_least_slsqps_score(seed, rate, objective):
    problem = random_problem(seed, required_rate=rate, objective=objective)
    (program, need), found = least_power_by_linear_program(problem), solve(problem, "fast")
    assert found.status == ("optimal" if program.success else "infeasible")
    assert (found.power_w.sum(axis=1) <= problem.budget_w * (1 + 1e-9)).all()
    result = problem.evaluate(found.power_w)
    assert result.feasible == program.success
    assert result.score >= 0.999 * score(problem, "slsqp")
    if objective == "min_power" and program.success:
        np.testing.assert_allclose(found.power_w, problem.beam_shares * program.x * need, rtol=1e-5)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("error_probability", [0.5, 1e-7])
def test_without_required_rates_fast_matches_the_best_of_many_starts(objective, error_probability):
    rng, ours, best = np.random.default_rng(0), [], []
    for seed in range(30):
        problem = random_problem(
            seed, objective=objective, required_rate=0, error_probability=error_probability
        )
        assert solve(problem, "fast").status == "optimal"
        starts = 10 ** rng.uniform(-5, -1, (8, len(problem.weights)))
        rivals = [score(problem, "fast", warm_start=each) for each in starts]
        ours.append(score(problem, "fast"))
        best.append(max(*rivals, score(problem, "slsqp")))
    assert sum(ours) >= 0.999 * sum(best)


def test_max_min_meets_unequal_demands():
    (drop,) = draw_problems(Scenario.preset("book", **SMALL_BOOK), 1)
    lowest = drop.evaluate(solve(drop, "max_min").power_w).rates
    assert np.ptp(lowest) < 1e-6
    scenario = replace(drop.scenario, objective="max_min", required_rate=(lowest[0] + 1, *[0] * 7))
    problem = Problem.from_streams(*drop.streams, scenario=scenario)
    assert 0 < score(problem, "fast") == pytest.approx(score(problem, "slsqp"), rel=1e-5)


def test_at_the_edge_of_feasibility_fast_and_the_cone_program_agree():
    (drop,) = draw_problems(Scenario.preset("inf_dh", precoder="p_rzf", **SMALL_BOOK), 1)
    edge = drop.evaluate(solve(drop, "max_min").power_w).rates.min()
    for excess in (-1e-2, -1e-4, -1e-8, 1e-3):
        problem = Problem.from_streams(
            *drop.streams, drop.weights, replace(drop.scenario, required_rate=edge + excess)
        )
        found = solve(problem, "fast")
        assert found.status == ("optimal" if excess < 0 else "infeasible")
        assert problem.evaluate(found.power_w).feasible == (excess < 0)
        if abs(excess) > 1e-6:
            assert (feasible_power(problem) is not None) == (excess < 0)


def test_every_method_gives_central_beams_within_the_budgets():
    scenario = Scenario.preset(
        "book", **SMALL_BOOK, weights="random", ap_power_w=np.linspace(0.1, 0.3, 12)
    )
    (problem,) = draw_problems(scenario, 1)
    best = score(problem, "fast")
    for method in METHODS:
        power_w = solve(problem, method).power_w
        np.testing.assert_allclose(power_w, problem.beam_shares * power_w.sum(axis=0), atol=1e-12)
        assert (power_w.sum(axis=1) <= problem.budget_w * (1 + 1e-9)).all(), method
        least = {"gp": 0.98, "slsqp": 0.999, "wmmse": 0.999}.get(method, 0.3)
        assert least * best < problem.evaluate(power_w).score < 1.0001 * best, method
    assert np.ptp(solve(problem, "equal").power_w.sum(axis=0)) < 1e-12


def test_the_books_rule_is_its_formula():
    (problem,) = draw_problems(Scenario.preset("book", **SMALL_BOOK), 1)
    serving, largest = problem.serving, problem.beam_shares.max(axis=0)
    u = [(largest[k] * problem.gain[serving[:, k], k].sum()) ** -0.5 for k in range(8)]
    claims = [sum(largest[j] * u[j] for j in np.flatnonzero(served)) for served in serving]
    expected = [
        0.2 * u[k] / max(claims[m] for m in np.flatnonzero(serving[:, k])) for k in range(8)
    ]
    np.testing.assert_allclose(solve(problem, "book").power_w.sum(axis=0), expected)
    (local,) = draw_problems(Scenario(), 1)
    roots = np.sqrt(local.gain) * local.serving
    np.testing.assert_allclose(
        solve(local, "book").power_w, 0.2 * roots / (roots.sum(1, keepdims=True) + 1e-100)
    )


def test_repair_finds_a_nearer_allocation_than_any_optimum():
    (problem,) = draw_problems(Scenario.preset("book", **SMALL_BOOK, required_rate=0.3), 1)
    device_w = np.array([1e-9, 3, *[0.02] * 6])
    repaired = repair(problem, device_w)
    assert repaired.status == "optimal" and problem.evaluate(repaired.power_w).feasible

    def distance(power_w):
        return np.linalg.norm(np.sqrt(power_w) - np.sqrt(problem.beam_shares * device_w))

    others = [solve(problem, name).power_w for name in ("fast", "max_min")]
    others += [0.98 * repaired.power_w + 0.02 * each for each in others]
    assert distance(repaired.power_w) < min(map(distance, others))
    hopeless = Problem.from_streams(
        *problem.streams, scenario=replace(problem.scenario, required_rate=50)
    )
    left = repair(hopeless, device_w)
    assert left.status == "infeasible" and (left.power_w.sum(axis=1) <= 0.2 + 1e-9).all()
    hopeless.evaluate(left.power_w)  # still of the beams' form


def test_a_batch_and_the_scheduler_give_what_single_solves_give():
    problems = draw_problems(Scenario(precoder="p_mmse", **SMALL), 3)
    for problem, found in zip(problems, solve_batch(problems), strict=True):
        np.testing.assert_allclose(found.power_w, solve(problem, "fast").power_w)
    assert round_robin(problems[0]).score == pytest.approx(score(problems[0], "fast"))


def test_reliable_makes_the_error_true_with_central_beams():
    options = {
        "precoder": "central_mmse",
        "antennas_per_ap": 2,
        "error_probability": 1e-3,
        "weights": (1, 0.01),
    }
    (problem,) = draw_problems(
        Scenario(
            **SMALL | {"num_devices": 2, "floor_width_m": 150, "floor_length_m": 150},
            **options,
            selection_threshold=1,
        ),
        1,
    )
    assert packet_error(problem, solve(problem, "fast").power_w).low.max() > 1e-3
    found = solve(problem, "reliable")
    assert found.status == "optimal"
    assert packet_error(found.problem, found.power_w, seed=1).low.max() < 1e-3


def test_only_rules_that_need_no_beams_choose_links_for_central_ones():
    (problem,) = draw_problems(Scenario.preset("book", **SMALL_BOOK), 1)
    fewer = select_links(problem, "strongest", count=2)
    assert ((fewer.beam_shares > 0).sum(axis=0) == 2).all()
    np.testing.assert_allclose(select_links(fewer, "dcc").beam_shares, problem.beam_shares)
    with pytest.raises(InputError, match="p_mmse is central"):
        select_links(problem, "relaxed")


SHANNON = {"error_probability": 0.5, "required_rate": 0}


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(**SHANNON),
        Scenario(precoder="mrt", num_pilots=4, **SHANNON),
        Scenario.preset("urban", num_aps=6, num_devices=8, num_pilots=4),
        Scenario.preset("book", **SMALL_BOOK),
    ],
)
def test_wmmse_climbs_in_every_iteration_to_the_optimum_of_the_shannon_rate(scenario):
    for problem in draw_problems(scenario, 2):
        early = [solve(problem, "wmmse", max_iterations=count) for count in (1, 2, 3)]
        assert {each.status for each in early} == {"failed"}
        scores = [problem.evaluate(each.power_w).score for each in early]
        assert score(problem, "equal") < scores[0] < scores[1] < scores[2]
        found = solve(problem, "wmmse")
        assert found.status == "optimal"
        assert problem.evaluate(found.power_w).score == pytest.approx(
            score(problem, "fast"), rel=2e-3
        )


def test_wmmse_is_the_published_iteration_where_each_ap_has_one_device():
    rng = np.random.default_rng(0)
    gain, weights = rng.uniform(1, 60, (5, 5)) + np.diag(rng.uniform(50, 300, 5)), rng.random(5)
    direct, v = np.sqrt(np.diag(gain)), np.full(5, 0.2**0.5)
    for _ in range(7):
        u = direct * v / (gain @ v**2 + 1)
        w = weights / (1 - u * direct * v)
        v = np.minimum(w * u * direct / (gain.T @ (w * u**2)), 0.2**0.5)
    cross, scenario = gain - np.diag(direct**2), Scenario(**SHANNON)
    central = Problem.from_streams(direct, cross, np.eye(5), weights, scenario)
    local = Problem.from_gains(np.diag(direct**2), cross.T, weights, scenario)
    for problem in (central, local):
        np.testing.assert_allclose(
            solve(problem, "wmmse", max_iterations=7).power_w, np.diag(v**2), rtol=1e-6
        )


def test_wmmse_meets_required_rates_and_refuses_other_objectives():
    (problem,) = draw_problems(Scenario(weights=(1e-3, *[1] * 9)), 1)
    found = solve(problem, "wmmse")
    assert found.status == "optimal" and problem.evaluate(found.power_w).score > 0.98 * score(
        problem, "fast"
    )
    (problem,) = draw_problems(Scenario(objective="max_min"), 1)
    with pytest.raises(InputError, match="for the sum rate"):
        solve(problem, "wmmse")


def test_one_device_is_served_where_equal_powers_give_no_rate_to_any():
    scenario = Scenario(required_rate=0, ap_power_w=0.5)
    problem = Problem.from_streams([1, 0.9], [[0, 8], [8, 0]], [[1, 1]], [1, 0.5], scenario)
    assert problem.evaluate([0.25, 0.25]).score == 0
    alone = problem.evaluate([0.5, 0]).score
    assert problem.evaluate(solve(problem, "fast").power_w).score == pytest.approx(alone, rel=1e-4)


def test_fast_chooses_whom_to_serve_with_short_packets_as_well_as_wmmse():
    size = {"num_aps": 4, "num_devices": 7, "antennas_per_ap": 2, "num_pilots": 2}
    scenario = Scenario(precoder="p_mmse", required_rate=0, fading_samples=32, **size)
    for problem in draw_problems(scenario, 20):
        ours, theirs = (
            problem.evaluate(solve(problem, each).power_w) for each in ("fast", "wmmse")
        )
        assert ours.score >= 0.999 * theirs.score
