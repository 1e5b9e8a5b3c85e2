"""Precoders with moments, against the textbook's equations and the paper's closed forms."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import judges
from cfgym import InputError, Problem, Scenario, Site, draw_problems, ergodic_rates, packet_error
from cfgym.fading.ergodic import effective_channels
from cfgym.output.allocation import draw_links
from cfgym.problem import transmitters_of
from cfgym.radio.antennas.moments import fading_generator
from cfgym.radio.antennas.vectors import standard_normals
from cfgym.scenario import FADING_SAMPLES, radio_of
from cfgym_baselines import round_robin, solve, solve_batch
from cfgym_baselines.evaluation.bench.moments import numpy_moments
from helpers import small_problem

URBAN = Scenario.preset("urban")


@pytest.mark.parametrize("spread", [None, 15])
@pytest.mark.parametrize("beam_norm", ["per_fade", "mean"])
@pytest.mark.parametrize("precoder", ["mrt", "rzf", "mmse", "lp_mmse"])
def test_moments_match_a_literal_simulation(precoder, beam_norm, spread):
    options = {"precoder": precoder, "beam_norm": beam_norm, "angular_spread_deg": spread}
    problem, angles = small_problem(**options, fading_samples=20_000)
    heard, sent = judges.precoded_channels(problem, angles, 20_000), problem.serving[:, None]
    mean, variance = problem.moments
    expected = (heard.var(axis=0) + 0.1**2 * problem.gain[:, :, None]) * sent
    np.testing.assert_allclose(variance, expected, rtol=0.08)
    noise = 0.04 * np.sqrt(variance) + 0.02 * abs(mean) * (beam_norm == "mean")  # that of the norm
    assert (abs(mean - heard.mean(axis=0) * sent) <= noise).all()


@pytest.mark.parametrize("antennas", [1, 3, 4, 5, 9])
def test_compiled_moments_equal_numpy_on_the_same_fades(antennas):
    (problem,) = draw_problems(replace(URBAN, antennas_per_ap=antennas, num_aps=1), 1)
    channels = transmitters_of(problem).channels
    mean, variance = numpy_moments(problem, fading_generator(channels, FADING_SAMPLES))
    np.testing.assert_allclose(
        problem.moments[1] + abs(problem.moments[0]) ** 2, variance + abs(mean) ** 2, rtol=1e-6
    )


def test_the_simulations_normals_are_normal_and_independent():
    parts = standard_normals(np.random.default_rng(0), 1, 3, 100_001).reshape(6, -1)
    assert min(stats.kstest(part, "norm").pvalue for part in parts) > 1e-3
    for values in (parts, parts**2):
        np.testing.assert_allclose(np.corrcoef(values), np.eye(6), atol=0.015)


def zero_forcing(pilots, nulls_all):
    def beams(estimates, served):
        nulled, first = np.unique(pilots[served | nulls_all], return_index=True)
        columns = estimates[..., served | nulls_all][..., first]
        by_pilot = np.zeros_like(estimates)
        by_pilot[..., nulled] = np.linalg.pinv(columns).conj().mT
        return by_pilot[..., pilots]

    return beams


@pytest.mark.parametrize("pilots", [(0, 1, 2, 3), (0, 1, 0, 1)])
@pytest.mark.parametrize("precoder", ["mrt", "fzf", "lzf"])
def test_simulated_beams_of_the_paper_give_its_closed_forms(precoder, pilots):
    options = {"pilots": pilots, "antennas_per_ap": 8}
    exact, _ = small_problem(precoder=precoder, **options)
    beams = zero_forcing(np.array(pilots), precoder == "fzf")
    simulated, _ = small_problem(
        precoder=(lambda estimates, served: estimates) if precoder == "mrt" else beams,
        beam_norm="mean",
        fading_samples=6000,
        **options,
    )
    power_w = solve(exact, "equal").power_w
    sinr = exact.evaluate(power_w).sinr
    np.testing.assert_allclose(simulated.evaluate(power_w).sinr, sinr, rtol=0.04)
    again = Problem.from_moments(*exact.moments, exact.weights, exact.scenario)
    np.testing.assert_allclose(again.evaluate(power_w).rates, exact.evaluate(power_w).rates)


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4))
def test_the_sinr_of_any_moments_is_the_formulas(seed, aps, devices):
    rng, shape = np.random.default_rng(seed), (aps, devices, devices)
    mean, variance = rng.normal(size=shape) + 1j * rng.normal(size=shape), rng.random(shape)
    mean[:, range(devices), range(devices)] = rng.random(shape[:2]) * (rng.random(shape[:2]) < 0.8)
    turned = mean * np.exp(1j * rng.uniform(0, 7, (aps, 1, devices)))
    problem = Problem.from_moments(turned, variance)
    power_w = rng.random(shape[:2]) * problem.serving
    expected = judges.sinr_from_moments(mean, variance, power_w)
    np.testing.assert_allclose(problem.evaluate(power_w).sinr, expected)


def test_a_drop_always_has_the_same_moments_and_other_sample_counts_other_fades():
    (problem,) = draw_problems(URBAN, 1)
    given = {"pilots": problem.pilots, "angles_rad": problem.batch.channel.angles_rad[0]}
    same, other = (
        Problem.from_path_loss(problem.path_loss_db, scenario=each, **given).moments[1]
        for each in (URBAN, replace(URBAN, fading_samples=321))
    )
    np.testing.assert_allclose(same, problem.moments[1], rtol=1e-6)
    assert 0.02 < np.log(other / same).std() < 0.2
    assert abs(np.log(numpy_moments(problem, np.random.default_rng(0))[1] / same).mean()) < 0.01


@pytest.mark.parametrize("precoder", ["mmse", "lp_mmse"])
def test_other_links_give_the_problem_that_was_made_with_them(precoder):
    problem, angles = small_problem(precoder=precoder, angular_spread_deg=10)
    links, scenario = ~np.eye(2, 4, dtype=bool), problem.scenario
    made = Problem.from_path_loss(problem.path_loss_db, None, scenario, links, None, angles)
    for found, expected in zip(problem.with_links(links).moments, made.moments, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)
    all_links = problem.with_links(np.ones((2, 4))).moments[1] * links[:, None]
    assert np.allclose(all_links, made.moments[1]) == (precoder == "mmse")


@pytest.mark.filterwarnings("ignore:The scenario's floor wraps")
def test_the_map_draws_a_link_across_the_edge_that_it_wraps_around():
    site = Site(ap_positions_m=[[100, 500]], device_positions_m=[[950, 500]])
    (problem,) = draw_problems(replace(URBAN, num_aps=1, num_devices=1, num_pilots=1), 1, site=site)
    links = draw_links(Figure().subplots(), problem, np.ones((1, 1)))
    np.testing.assert_allclose(np.array(links.get_segments())[..., 0], [[100, -50], [1100, 950]])


@pytest.mark.filterwarnings("ignore:The scenario's floor wraps")
def test_the_urban_channel_wraps_around():
    site = Site(ap_positions_m=[[10, 500]], device_positions_m=[[980, 540]])
    scenario = Scenario.preset("urban", num_aps=1, num_devices=1)
    (problem,) = draw_problems(scenario, 1, site=site)
    assert problem.path_loss_db[0, 0] == pytest.approx(30.5 + 36.7 * np.log10(np.hypot(50, 10)))
    assert problem.batch.channel.angles_rad.item() == pytest.approx(np.arctan2(40, -30))
    assert 10 * np.log10(scenario.noise_power_w) + 30 == pytest.approx(-174 + 73.0103 + 7, abs=1e-3)
    result = problem.evaluate([[1.0]])
    assert result.rates == pytest.approx(0.95 * np.log2(1 + result.sinr))
    plain = Scenario(num_aps=1, num_devices=1)
    (wrapped,) = draw_problems(replace(plain, wrap_around=True), 1, site=site)
    (moved,) = draw_problems(plain, 1, site=replace(site, device_positions_m=[[-20, 540]]))
    assert wrapped.gain == pytest.approx(moved.gain)


@pytest.mark.parametrize("precoder", ["mrt", "lp_mmse", lambda estimates, served: 2j * estimates])
def test_fresh_fades_give_the_sinr_of_the_moments(precoder):
    problem, _ = small_problem(precoder=precoder, angular_spread_deg=10, fading_samples=8000)
    power_w = solve(problem, "equal").power_w
    chunks = list(effective_channels(problem, power_w, 8000, 0))
    (mean, _, noise), heard = chunks[0], np.concatenate([each[1] for each in chunks])
    sinr = mean**2 / ((abs(heard - np.diag(mean)) ** 2).mean(axis=0).sum(axis=1) + noise)
    np.testing.assert_allclose(sinr, problem.evaluate(power_w).sinr, rtol=0.05)
    assert (ergodic_rates(problem, power_w, 2000) >= problem.evaluate(power_w).rates).all()


def test_the_scheduler_keeps_angles_and_shared_pilots():
    problem, angles = small_problem(precoder="rzf", angular_spread_deg=10, pilots=(0, 0, 1, 0))
    first, second = round_robin(problem, "equal", groups=2).problems
    assert (first.scenario.pilot_length, second.scenario.pilot_length) == (1, 2)
    np.testing.assert_array_equal(second.batch.channel.angles_rad[0], angles[:, 2:])


def test_a_solution_whose_beams_cannot_be_pickled_keeps_only_its_moments():
    problem, _ = small_problem(precoder=lambda estimates, served: estimates**2)
    solution = pickle.loads(pickle.dumps(solve(problem, "equal")))
    power_w = solution.power_w
    np.testing.assert_array_equal(
        solution.problem.evaluate(power_w).sinr, problem.evaluate(power_w).sinr
    )
    np.testing.assert_array_equal(solution.problem.estimate_variance, problem.estimate_variance)
    with pytest.raises(InputError, match="lost when this solution was pickled"):
        packet_error(solution.problem, power_w)


def test_copies_in_memory_and_solutions_from_workers_keep_their_beams():
    problem, _ = small_problem(precoder=lambda estimates, served: estimates**2)
    solution = solve(problem, "equal")
    from_worker, _ = solve_batch([problem, problem], "equal", workers=2)
    for each in (copy.copy(solution), copy.deepcopy(solution), from_worker):
        assert each.problem.scenario.precoder is problem.scenario.precoder


def test_links_without_gain_have_no_beam():
    loss_db = [[80, np.inf, np.inf], [np.inf, 90, np.inf]]
    for precoder in ("mrt", "mmse"):
        scenario = Scenario(
            precoder=precoder, beam_norm="per_fade", num_devices=3, required_rate=(1, 1, 0)
        )
        problem = Problem.from_path_loss(loss_db, scenario=scenario)
        rates = problem.evaluate(solve(problem, "fast").power_w).rates
        assert (rates[:2] > 1).all() and rates[2] == 0


ONES = np.ones((2, 3, 3))
LOSS = np.full((2, 20), 90.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Problem.from_moments(ONES[0], ONES[0]), r"give \(aps, devices, devices\)"),
        (lambda: Problem.from_moments(ONES[:1], ONES), "mean has shape"),
        (lambda: Problem.from_moments(ONES * np.nan, ONES), r"mean\[0, 0, 0\]"),
        (lambda: Problem.from_moments(ONES, -ONES), "zero or more"),
        (lambda: Problem.from_path_loss(LOSS, scenario=URBAN), "Give angles_rad"),
        (lambda: Problem.from_path_loss(LOSS, angles_rad=LOSS), "matters only for a line of sight"),
        (lambda: Problem.from_path_loss(LOSS, None, URBAN, angles_rad=LOSS.T), "has shape"),
        (
            lambda: draw_problems(replace(URBAN, num_aps=2), 1, site=Site(path_loss_db=LOSS)),
            "positions of both",
        ),
        (lambda: draw_problems(replace(URBAN, num_aps=64, num_devices=1000), 1), "size limit"),
        (lambda: draw_problems(replace(URBAN, antennas_per_ap=512), 1), "at most 125 antennas"),
        (lambda: small_problem(precoder=lambda estimates, served: estimates[0]), "the shape"),
        (lambda: small_problem(precoder=lambda estimates, served: estimates * np.nan), "NaN"),
        (lambda: small_problem(precoder=lambda estimates, served: estimates * 1e-170), "scale"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_given_moments_do_not_pose_as_a_precoder_of_ours():
    (drawn,) = draw_problems(Scenario(precoder="mmse", num_aps=2, num_devices=2), 1)
    scenario = Problem.from_moments(*drawn.moments, scenario=drawn.scenario).scenario
    assert (scenario.precoder, scenario.beam_norm) == ("custom_moments", None)
    assert radio_of(replace(scenario, beam_norm="mean")).needs_antennas
