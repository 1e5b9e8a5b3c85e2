"""Central beams, against the textbook's equations over all antennas."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from cfgym import InputError, Problem, Scenario, draw_problems, ergodic_rates, packet_error
from cfgym.radio.antennas.central import CentralUnit, central_moments
from cfgym.radio.antennas.estimation import channels_of
from cfgym.radio.antennas.lanes import unpacked
from cfgym.radio.antennas.moments import fading_generator
from cfgym.radio.antennas.vectors import from_complex, to_complex
from cfgym.scenario import radio_of
from cfgym.support.memory import ArrayCache
from cfgym_baselines.evaluation.bench.central import numpy_moments
from textbook import LINKS, Network

CENTRAL = ["central_mmse", "p_mmse", "p_rzf"]
DEVICE_W = np.array([0.05, 0.02, 0.1, 0.03])


@pytest.mark.parametrize("fading", [(), ("own", "rician")])
@pytest.mark.parametrize("precoder", CENTRAL)
def test_the_beams_are_the_textbooks_in_every_fade(precoder, fading):
    network = Network(precoder, fading, antennas=3, beam_norm="per_fade", fading_samples=16)
    batch, (_, estimates, errors) = network.problem.batch, network.draw(7)
    unit = CentralUnit(radio_of(network.problem.scenario), batch.channel, batch.serving)
    packs = unit.joined(from_complex(each.mT) for each in estimates.swapaxes(0, 1))
    beams = to_complex(unpacked(unit.beams(packs), 7)).mT
    for k in range(4):
        expected = network.beam(estimates, errors, np.flatnonzero(LINKS[:, k]), k)
        np.testing.assert_allclose(beams[:, unit.stream == k], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("precoder", "beam_norm", "fading"),
    [
        ("central_mmse", "mean", ()),
        ("central_mmse", "per_fade", ("exact", "rician")),
        ("p_mmse", "mean", ("exact",)),
        ("p_mmse", "per_fade", ("own",)),
        ("p_rzf", "mean", ("rician",)),
        ("p_rzf", "per_fade", ()),
    ],
)
def test_the_moments_match_a_literal_simulation(precoder, beam_norm, fading):
    network = Network(precoder, fading, beam_norm=beam_norm, fading_samples=30_001)
    precoded, shares = network.precoded(30_000)
    heard, problem = precoded.sum(axis=1), network.problem
    mean = np.diagonal(heard.mean(axis=0)).real
    interference = (
        (abs(heard) ** 2).mean(axis=0) - np.diag(mean**2) + 0.01 * problem.gain.T @ shares
    )
    for found, expected, error in zip(
        problem.streams, (mean, interference, shares), (0.03, 0.08, 0.08), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=error)
    sinr = mean**2 * DEVICE_W / (1 + interference @ DEVICE_W)
    np.testing.assert_allclose(problem.evaluate(DEVICE_W).sinr, sinr, rtol=0.06)


def test_devices_with_the_same_aps_get_the_beams_that_they_would_get_apart():
    """An AP that reaches nobody changes no beam, but gives each device a cluster of its own."""
    loss_db = np.random.default_rng(0).uniform(95, 115, (8, 5))
    loss_db[3:] = np.where(np.eye(5), 400, np.inf)
    scenario = Scenario(precoder="central_mmse", antennas_per_ap=2)
    links = np.isfinite(loss_db), loss_db < 200
    apart, together = (Problem.from_path_loss(loss_db, None, scenario, each) for each in links)
    for first, second in zip(apart.streams, together.streams, strict=True):
        np.testing.assert_allclose(first, second, rtol=1e-7, atol=1e-12)


def test_one_ap_has_the_sinr_of_local_mmse():
    options = {
        "num_aps": 1,
        "beam_norm": "mean",
        "floor_width_m": 200,
        "floor_length_m": 200,
        "fading_samples": 64,
    }
    central, local = (
        draw_problems(Scenario(precoder=name, **options), 1)[0] for name in ("central_mmse", "mmse")
    )
    power_w = np.full((1, 10), 0.02)
    np.testing.assert_allclose(
        central.evaluate(power_w).sinr, local.evaluate(power_w).sinr, rtol=0.02
    )


def test_powers_are_one_for_each_device_or_a_matrix_of_that_form():
    problem = Network("p_mmse").problem
    power_w = problem.beam_shares * DEVICE_W
    np.testing.assert_allclose(problem.beam_shares.sum(axis=0), 1)
    assert ((problem.beam_shares > 0) == LINKS).all()
    for given in (power_w, power_w.astype(np.float32), power_w + ~LINKS):
        np.testing.assert_allclose(
            problem.evaluate(given).sinr, problem.evaluate(DEVICE_W).sinr, rtol=1e-6
        )
    assert problem.consumed_power_w(DEVICE_W) == pytest.approx(problem.consumed_power_w(power_w))
    for use in (
        problem.evaluate,
        lambda each: packet_error(problem, each),
        lambda each: ergodic_rates(problem, each),
    ):
        with pytest.raises(InputError, match="one power for each device"):
            use(0.05 * LINKS)
    with pytest.raises(InputError, match="zero or more"):
        problem.evaluate(-DEVICE_W)
    with pytest.raises(InputError, match="no moments for single links"):
        _ = problem.moments
    with pytest.raises(InputError, match="Only central beams"):
        _ = Network("mmse").problem.beam_shares


def test_a_budget_holds_for_each_ap():
    problem = Network("p_mmse", required_rate=0).problem
    full_w = DEVICE_W * (problem.budget_w / (problem.beam_shares @ DEVICE_W)).min()
    assert problem.evaluate(full_w).feasible and not problem.evaluate(1.001 * full_w).feasible


def test_from_streams_states_an_interference_channel_with_any_shares():
    rng = np.random.default_rng(0)
    mean, interference, shares = (
        rng.normal(0, 30, 6).view(complex),
        rng.uniform(0, 50, (3, 3)),
        rng.random((2, 3)),
    )
    problem, device_w = Problem.from_streams(mean, interference, shares, [1, 2, 3]), DEVICE_W[:3]
    for given in (device_w, shares * device_w):
        np.testing.assert_allclose(
            problem.evaluate(given).sinr, abs(mean) ** 2 * device_w / (1 + interference @ device_w)
        )
    for found, expected in zip(problem.streams, (abs(mean), interference, shares), strict=True):
        np.testing.assert_allclose(found, expected)
    with pytest.raises(InputError, match="needs a channel"):
        packet_error(problem, device_w)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 1], np.ones((2, 3)), np.eye(2)), "interference has shape"),
        (([1], np.ones((2, 2)), np.eye(2)), "mean has shape"),
        (([1, np.nan], np.ones((2, 2)), np.eye(2)), "finite"),
        (([1, 1], -np.ones((2, 2)), np.eye(2)), "zero or more"),
        (([1, 1], np.ones((2, 2)), [[1, 0]]), "no AP sends"),
        (([1, 1], np.ones((2, 2)), [1, 1]), "shares has shape"),
    ],
)
def test_bad_streams_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem.from_streams(*arguments)


def test_a_device_without_any_ap_gets_nothing_and_an_extreme_gain_stays_finite():
    loss_db = [[1, 1.5, np.inf], [2, 1, np.inf]]
    problem = Problem.from_path_loss(
        loss_db, scenario=Scenario(precoder="central_mmse", num_pilots=2)
    )
    sinr = problem.evaluate([0.1, 0.1, 0.1]).sinr
    assert (sinr[:2] > 0).all() and np.isfinite(sinr).all() and sinr[2] == 0


def test_no_matrix_spans_all_antennas():
    scenario = Scenario(
        precoder="central_mmse",
        num_aps=500,
        antennas_per_ap=8,
        num_devices=3,
        selection_threshold=1,
        fading_samples=16,
    )
    draw_problems(replace(scenario, num_aps=2), 1)  # compiles
    tracemalloc.start()
    draw_problems(scenario, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 4000**2 / 5


def test_sizes_beyond_the_limits_are_refused():
    scenario = Scenario(
        precoder="central_mmse", num_aps=64, num_devices=1000, num_pilots=10, antennas_per_ap=2
    )
    with pytest.raises(InputError, match="products in each fade"):
        draw_problems(scenario, 1)
    with pytest.raises(InputError, match="size limit of 25"):
        draw_problems(scenario, 26)


def test_remembered_moments_depend_on_every_input():
    def moments(network):
        batch = network.problem.batch
        return central_moments(radio_of(network.problem.scenario), batch.channel, batch.serving)

    changes = [
        {},
        {"evm": 0.2},
        {"fading": ["rician"]},
        {"fading": ["own"]},
        {"beam_norm": "per_fade"},
        {"fading_samples": 20},
    ]
    networks = [Network(name, **each) for name in CENTRAL for each in changes]
    assert len({moments(each).interference.sum() for each in networks}) == len(networks)
    assert moments(Network("p_mmse")).mean is moments(Network("p_mmse", required_rate=1)).mean


def test_the_cache_forgets_what_was_used_least_recently():
    cache, computed = ArrayCache(max_bytes=20_000), []
    for key in "abacab":
        cache.get([key], lambda key=key: computed.append(key) or (np.zeros(1000),))
    assert computed == list("abcb")


def test_the_benchmarks_numpy_version_has_the_same_moments_on_the_same_fades():
    (problem,) = draw_problems(
        Scenario.preset("book", num_aps=6, num_devices=24, num_pilots=2, fading_samples=30), 1
    )
    rng = fading_generator(channels_of(radio_of(problem.scenario), problem.batch.channel), 30)
    for found, expected in zip(numpy_moments(problem, rng), problem.streams, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4)
