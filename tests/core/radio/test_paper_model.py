"""The radio model against the paper's equations and known numbers."""

import numpy as np
import pytest
from hypothesis import given

import judges
from cfgym import Problem, Scenario, draw_problems
from cfgym_baselines import solve

SMALL_LOSS = [
    [115.06, 121.21, 128.83],
    [128.46, 114.46, 133.08],
    [115.13, 131.21, 110.5],
    [128.48, 129.91, 127.49],
]
SMALL_CASES = {
    "mrt": (
        [4.6542630900333055, 5.649709435471414, 2.982189924632032],
        [2.155165449200519, 2.3862453038610756, 1.6578679611123777],
        2.70625,
    ),
    "fzf": (
        [6.991417043117823, 7.258049138215892, 7.3699366500039085],
        [2.648639822903417, 2.695537746632366, 2.714771355225795],
        3.88202,
    ),
    "lzf": (
        [8.346912262229147, 9.855697581858612, 8.790018875242172],
        [2.872612871024762, 3.0867106305577887, 2.9388634488369956],
        4.17349,
    ),
}
"""From an independent transcription: SINRs and rates at equal power, and the best known score."""


@pytest.mark.parametrize("precoder", SMALL_CASES)
def test_small_case(precoder):
    sinr, rates, best = SMALL_CASES[precoder]
    scenario = Scenario(precoder=precoder, antennas_per_ap=8, num_devices=3)
    problem = Problem.from_path_loss(SMALL_LOSS, [0.07, 0.13, 0.95], scenario)
    result = problem.evaluate(solve(problem, "equal").power_w)
    assert problem.serving.tolist() == [[1, 1, 0], [0, 1, 0], [1, 0, 1], [0, 0, 0]]
    np.testing.assert_allclose([result.sinr, result.rates], [sinr, rates], rtol=1e-9)
    for method, tolerance in (("gp", 2e-3), ("fast", 1e-5)):
        score = problem.evaluate(solve(problem, method).power_w).score
        assert score == pytest.approx(best, rel=tolerance)


def test_known_constants():
    assert Scenario().noise_power_w == pytest.approx(3.1812e-13, rel=1e-4, abs=0)
    assert draw_problems(Scenario(), 1)[0].required_sinr[0] == pytest.approx(0.72463, abs=1e-5)
    losses = [judges.path_loss_db(distance) for distance in (5, 30, 1000)]
    assert losses == pytest.approx([82.81, 92.35, 142.33], abs=0.01)


@given(judges.problems(rates=(0.01, 0.5, 6)))
def test_drops_follow_the_papers_equations(problem):
    scenario, layout = problem.scenario, problem.layout
    distance = np.linalg.norm(layout.ap_positions_m[:, None] - layout.device_positions_m, axis=2)
    np.testing.assert_allclose(problem.path_loss_db, np.vectorize(judges.path_loss_db)(distance))
    wanted = judges.selection(problem.gain, scenario.selection_threshold)
    limit = scenario.antennas_per_ap - 1 if scenario.precoder == "lzf" else np.inf
    if wanted.sum(axis=1).max() <= min(limit, scenario.max_devices_per_ap or np.inf):
        np.testing.assert_array_equal(problem.serving, wanted)
    power_w = solve(problem, "random").power_w
    result, demands = problem.evaluate(power_w), (scenario.pilot_length, scenario.error_probability)
    np.testing.assert_allclose(result.sinr, judges.sinr(problem, power_w), rtol=1e-7)
    np.testing.assert_allclose(result.rates, judges.rate(result.sinr, *demands), atol=1e-10)
    np.testing.assert_allclose(judges.rate(problem.required_sinr, *demands), problem.required_rate)
    met = (result.rates >= problem.required_rate).all()
    assert result.score == pytest.approx(met * problem.weights @ result.rates)


def test_the_estimation_error_survives_strong_links():
    problem = Problem.from_path_loss([[20.0]], scenario=Scenario())
    assert problem.interference_gain[0, 0] == pytest.approx(1 / 0.1, rel=1e-9)


def test_powers_over_budget_score_nothing():
    (problem,) = draw_problems(Scenario(), 1)
    power_w = solve(problem, "equal").power_w
    assert problem.evaluate(power_w).score > 0 == problem.evaluate(1.01 * power_w).score


def test_shadowing_has_its_deviation():
    plain, shadowed = (draw_problems(Scenario(shadowing_db=db), 30) for db in (0, 8))
    change = [b.path_loss_db - a.path_loss_db for a, b in zip(plain, shadowed, strict=True)]
    assert (np.mean(change), np.std(change)) == pytest.approx((0, 8), abs=0.4)
