"""Exact scattering, a user's correlation and a line of sight; and the preset `book`."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from scipy import stats

from cfgym import InputError, Problem, Scenario, Site, draw_problems, ergodic_rates, packet_error
from cfgym.config.notices import notices_of
from cfgym.config.setup import Setup
from cfgym.drops import DropSampler
from cfgym.fading.saddlepoint import fade_error, received_fade
from cfgym.problem import with_scenario
from cfgym.radio.antennas.scattering import exact_correlation
from cfgym.radio.halls import HALLS, hall_loss_db
from cfgym.support.checks import NoticeWarning
from cfgym_baselines import solve
from helpers import MOBILE, STATIC
from textbook import ANGLES, LINKS, LOSS_DB, Network, correlation_by_quadrature, own_correlation

PLAIN_BOOK = {"precoder": "mrt", "angular_spread_deg": None}
"""The book's drops, with a closed form."""


@pytest.mark.parametrize(
    ("spreads_deg", "antennas"),
    [((15, 15), 4), ((37, 0), 8), ((0, 5), 3), ((2, 1), 32), ((9, 9), 1)],
)
def test_exact_scattering_is_the_integral(spreads_deg, antennas):
    angles, elevations = np.array([[0.0, 1.3, -2.9]]), np.array([[0.05, 1.2, 0.0]])
    found = exact_correlation(angles, elevations, *spreads_deg, antennas)[0]
    for matrix, angle, elevation in zip(found, angles[0], elevations[0], strict=True):
        expected = correlation_by_quadrature(angle, elevation, *spreads_deg, antennas)
        np.testing.assert_allclose(matrix, expected, atol=1e-8)


def test_exact_scattering_gives_a_matrix_of_the_books_code():
    """From github.com/emilbjornson/cell-free-book."""
    (matrix,) = exact_correlation(np.array([0.77481389]), np.array([0.04225491]), 15, 15, 4)
    published = [1, -0.40797972 - 0.74854914j, -0.23632411 + 0.48341653j, 0.24865774 - 0.10436774j]
    np.testing.assert_allclose(matrix[0], published, atol=1e-6)


@pytest.mark.parametrize(
    ("precoder", "beam_norm", "fading"),
    [
        ("mrt", "mean", ("rician",)),
        ("mrt", "mean", ("own", "rician")),
        ("mrt", "per_fade", ("rician",)),
        ("rzf", "per_fade", ("own",)),
        ("mmse", "per_fade", ("exact", "rician")),
        ("lp_mmse", "mean", ("rician",)),
    ],
)
def test_local_moments_match_a_literal_simulation(precoder, beam_norm, fading):
    network = Network(precoder, fading, antennas=3, beam_norm=beam_norm, fading_samples=30_000)
    (heard, _), problem = network.precoded(30_000), network.problem
    mean, variance = problem.moments
    expected = (heard.var(axis=0) + 0.01 * problem.gain[:, :, None]) * LINKS[:, None]
    np.testing.assert_allclose(variance, expected, rtol=0.08)
    noise = 0.04 * np.sqrt(variance) + 0.02 * abs(mean) * (beam_norm == "mean")  # that of the norm
    assert (abs(mean - heard.mean(axis=0)) <= noise).all()
    estimates = network.draw(30_000)[1]
    np.testing.assert_allclose(
        problem.estimate_variance, (abs(estimates) ** 2).mean(axis=(0, 3)), rtol=0.04
    )


@pytest.mark.parametrize(
    ("precoder", "fading", "receiver"),
    [
        ("mmse", ("exact", "rician"), "perfect"),
        ("mrt", ("own", "rician"), "mean"),
        ("p_mmse", ("rician",), "mean"),
        ("central_mmse", ("own",), "perfect"),
    ],
)
def test_errors_and_ergodic_rates_match_a_literal_simulation(precoder, fading, receiver):
    options = {"pilots": None, "error_probability": 0.5, "fading_samples": 8000}
    network = Network(
        precoder, fading, beam_norm="per_fade" if receiver == "perfect" else "mean", **options
    )
    problem = network.problem
    power_w = solve(problem, "equal").power_w
    heard, noise = network.heard(power_w, 8000)
    own = np.diagonal(heard, axis1=1, axis2=2)
    mean, noise = own.mean(axis=0).real, noise + (abs(heard) ** 2).sum(axis=2) - abs(own) ** 2
    shannon = problem.scenario.payload_share * np.log2(1 + mean**2 / (noise + abs(own - mean) ** 2))
    np.testing.assert_allclose(
        ergodic_rates(problem, power_w, 8000), shannon.mean(axis=0), rtol=0.04
    )

    rates = np.quantile(shannon, 0.03, axis=0)
    found = packet_error(problem, power_w, rates, receiver)
    for k in range(4):
        fades = (
            received_fade(g.real, g.imag, mean[k], rest, receiver == "perfect")
            for g, rest in zip(own[:, k], noise[:, k], strict=True)
        )
        errors = [fade_error(each, rates[k] * np.log(2) * 500 / 496, 496) for each in fades]
        margin = 3 * stats.sem(errors) + 0.05 * np.mean(errors)
        assert found.low[k] - margin < np.mean(errors) < found.high[k] + margin
        assert 0.003 < np.mean(errors) < 0.3


@pytest.mark.parametrize("precoder", ["mrt", "mmse", "p_mmse"])
def test_a_factor_of_zero_gives_the_numbers_of_rayleigh_fading(precoder):
    options = {"precoder": precoder, "num_aps": 4, "num_devices": 3, "beam_norm": "per_fade"}
    rayleigh, rician = (
        draw_problems(Scenario.preset("inf_sl", **options, **each), 1)[0]
        for each in ({}, {"rician": True, "rician_factor": 0})
    )
    power_w = solve(rayleigh, "equal").power_w
    assert (rayleigh.evaluate(power_w).sinr == rician.evaluate(power_w).sinr).all()
    assert (ergodic_rates(rayleigh, power_w, 50) == ergodic_rates(rician, power_w, 50)).all()


def test_the_identity_as_a_correlation_gives_the_papers_closed_form():
    scenario = Scenario(precoder="mrt", antennas_per_ap=3, num_pilots=2)
    plain, given = (
        Problem.from_path_loss(LOSS_DB, None, scenario, correlation=each)
        for each in (None, np.tile(np.eye(3), (3, 4, 1, 1)))
    )
    power_w = solve(plain, "equal").power_w
    np.testing.assert_allclose(given.evaluate(power_w).sinr, plain.evaluate(power_w).sinr)


def test_a_drop_keeps_its_fading_under_other_settings():
    problem = Network("mmse", ("own", "rician")).problem
    again = with_scenario(problem, replace(problem.scenario, required_rate=1), serving=LINKS)
    np.testing.assert_allclose(again.moments[1], problem.moments[1])
    scenario = replace(problem.scenario, rician=None)
    with pytest.warns(NoticeWarning, match="no model of your correlation"):
        draw_problems(scenario, 1)


def channels(scenario, drops):
    return DropSampler(scenario)._draw_channels(np.random.default_rng(0), drops)


def test_in_a_hall_the_links_in_sight_have_the_standards_factor():
    scenario = Scenario.preset("inf_sh", precoder="mrt", rician=True)
    channel, _, devices_m, *_ = channels(scenario, 300)
    factor, aps_m = channel.rician_factor, DropSampler(scenario).aps_m
    assert (channel.gain == channels(replace(scenario, rician=None), 300)[0].gain).all()
    factor_db = 10 * np.log10(factor[factor > 0])
    assert (factor_db.mean(), factor_db.std()) == pytest.approx((7, 8), abs=0.15)
    apart_m = np.linalg.norm(devices_m[:, None] - aps_m[:, None], axis=3)
    assert (factor > 0).mean() == pytest.approx(
        np.exp(-apart_m / (13 * 10 / -np.log(0.8))).mean(), abs=0.01
    )
    los_db, _ = hall_loss_db(HALLS["inf_sh"], np.hypot(apart_m, 6.5), 3.5e9)
    off_db = (-10 * np.log10(channel.gain * scenario.noise_power_w) - los_db)[factor > 0]
    assert (off_db.mean(), off_db.std()) == pytest.approx((0, 4.3), abs=0.1)
    given = channels(replace(scenario, rician_factor=3), 300)[0].rician_factor
    assert (given == 3 * (factor > 0)).all()


def test_a_device_that_stands_still_keeps_its_line_of_sight_and_its_aps():
    options = {
        "precoder": "mrt",
        "rician": True,
        "ap_placement": "random",
        "min_speed_mps": 0,
        "max_speed_mps": 0,
    }
    env = gymnasium.make(MOBILE, preset="inf_sl", num_devices=3, **options).unwrapped
    env.reset(seed=0)
    before = env.true_problem
    env.step(np.zeros(54))
    assert len(np.unique(before.batch.channel.rician_factor)) > 5
    np.testing.assert_array_equal(env.true_problem.batch.form.variance, before.batch.form.variance)
    env.reset()
    assert (env.true_problem.layout.ap_positions_m != before.layout.ap_positions_m).all()


def test_the_books_drops_have_its_loss_shadowing_and_links():
    scenario = Scenario.preset("book", floor_width_m=300, floor_length_m=300, **PLAIN_BOOK)
    shadows, distances, places = [], [], []
    for problem in draw_problems(scenario, 20):
        aps_m, devices_m = problem.layout.ap_positions_m, problem.layout.device_positions_m

        def wrapped_m(first, second):
            return np.linalg.norm((first[:, None] - second + 150) % 300 - 150, axis=2)

        shadow = (
            problem.path_loss_db - 30.5 - 36.7 * np.log10(np.hypot(wrapped_m(aps_m, devices_m), 10))
        )
        shadows.append(shadow.T @ shadow / 100)
        distances.append(wrapped_m(devices_m, devices_m))
        places.append(aps_m)
        links = np.zeros((100, 40), bool)
        links[problem.gain.argmax(axis=0), range(40)] = True
        for m, pilot in np.ndindex(100, 10):
            links[m, np.argmax(problem.gain[m] * (problem.pilots == pilot))] = True
        assert (problem.serving == links).all()
    shadows, distances = np.ravel(shadows), np.ravel(distances)
    for low, high in ((0, 1e-9), (1e-9, 10), (10, 25), (50, 300)):
        near = (distances >= low) & (distances < high)
        assert shadows[near].mean() == pytest.approx(
            16 * np.mean(2 ** (-distances[near] / 9)), abs=0.5
        )
    assert stats.kstest(np.ravel(places) / 300, "uniform").pvalue > 1e-3


def test_a_drop_has_the_directions_of_its_own_positions():
    (problem,) = draw_problems(
        Scenario.preset("book", num_aps=5, precoder="mrt", wrap_around=False), 1
    )
    x_m, y_m = (problem.layout.device_positions_m - problem.layout.ap_positions_m[:, None]).T
    np.testing.assert_allclose(problem.batch.channel.angles_rad[0], np.angle(x_m + 1j * y_m).T)
    np.testing.assert_allclose(
        np.sin(problem.batch.channel.elevations_rad[0]), 10 / np.sqrt(x_m**2 + y_m**2 + 100).T
    )


@pytest.mark.parametrize(
    ("choice", "gone"),
    [
        ({"angular_spread_deg": "none"}, "scattering"),
        ({"scattering": "approximate"}, "elevation_spread_deg"),
        ({"selection_threshold": 0.9}, "serving"),
    ],
)
def test_a_choice_overrules_the_presets_settings_that_contradict_it(choice, gone):
    book = Setup.parse(preset="book")
    scenarios = Setup.parse(preset="book", **choice).scenario, book.changed(choice).scenario
    assert set(scenarios) == {Scenario.preset("book", **choice)}
    assert getattr(scenarios[0], gone) is None and getattr(book.scenario, gone)


@pytest.mark.filterwarnings("ignore:The site replaces")
def test_the_presets_shadowing_is_not_added_to_a_given_path_loss():
    options = {"site": Site(path_loss_db=LOSS_DB), "angular_spread_deg": "none", "num_devices": 4}
    env = gymnasium.make(STATIC, preset="book", **options).unwrapped
    env.reset(seed=0)
    np.testing.assert_allclose(env.problem.path_loss_db, LOSS_DB)
    assert "ap_placement is ignored because the site gives the APs." in notices_of(env.setup)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scattering": "exact"}, "Give an angular_spread_deg"),
        ({"angular_spread_deg": 10, "elevation_spread_deg": 5}, "Only exact scattering"),
        ({"rician_factor": 2}, "set rician=True"),
        ({"rician": True}, "rician_factor for all links"),
        ({"rician": True, "precoder": "lzf"}, "LZF needs uncorrelated Rayleigh"),
        (
            {"rician": True, "rician_factor": 1, "site": Site(path_loss_db=LOSS_DB)},
            "needs the angles",
        ),
        (
            {"shadowing_db": 3, "shadowing_decorrelation_m": 9, "site": Site(path_loss_db=LOSS_DB)},
            "distances between",
        ),
    ],
)
def test_settings_that_lack_something_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Setup.parse(**{"precoder": "mmse"} | options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"correlation": own_correlation(3)}, "has shape"),
        ({"correlation": 2 * own_correlation(2)}, "ones on the diagonal"),
        ({"correlation": np.triu(own_correlation(2))}, "Hermitian"),
        ({"correlation": np.tile([[1, 2], [2, 1]], (3, 4, 1, 1))}, "semidefinite"),
        ({"correlation": np.nan * own_correlation(2)}, "finite"),
        ({"rician_factor": 1}, "Give angles_rad"),
        ({"rician_factor": -3, "angles_rad": ANGLES}, "not dB"),
        ({"rician_factor": np.ones((4, 3)), "angles_rad": ANGLES}, "has shape"),
        ({"elevations_rad": ANGLES}, "only under exact"),
    ],
)
def test_bad_fading_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem.from_path_loss(
            LOSS_DB, None, Scenario(precoder="mmse", antennas_per_ap=2), **arguments
        )
