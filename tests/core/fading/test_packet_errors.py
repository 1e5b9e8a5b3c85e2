"""True packet errors, against published numbers, exact integrals and simulated antennas."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import judges
from cfgym import InputError, Problem, Scenario, draw_problems, packet_error, reliable_rates
from cfgym.fading.ergodic import effective_channels
from cfgym.fading.saddlepoint import Fade, fade_error, rcus_error
from cfgym.fading.subsets import mean_error
from cfgym_baselines import solve
from helpers import small_problem

# Computed by github.com/infotheorychalmers/URLLC_cell-free_Massive_MIMO, in all three regimes.
PUBLISHED = [
    (100, 0.6, 1.0, (0.8 + 0.1j), (1 + 0j), 1.0, 0.3, 0.9931958809536),
    (100, 3.6, 10.0, (1 + 0j), (1 + 0j), 1.0, 1.0, 0.7865351358512),
    (490, 3.6, 10.0, (1 + 0j), (1 + 0j), 1.0, 1.0, 0.9486244616923),
    (100, 0.6, 1.0, (1 + 0j), (1 + 0j), 1.0, 0.3, 0.5182367378504),
    (100, 0.3, 10.0, (0.8 + 0.1j), (1 + 0j), 1.0, 1.0, 2.619702695097e-13),
    (490, 2.0, 10.0, (0.8 + 0.1j), (1 + 0j), 1.0, 1.0, 0.004417278777582),
    (100, 0.1, 1.0, (1 + 0j), (1 + 0j), 1.0, 0.3, 6.045963461114e-13),
    (100, 1.0, 10.0, (0.8 + 0.1j), (1 + 0j), 1.0, 0.3, 1.202677135435e-25),
    (490, 1.0, 10.0, (0.8 + 0.1j), (1 + 0j), 1.0, 0.3, 7.812767104482e-123),
]


def fade_of(g, assumed, noise):
    return Fade(abs(assumed) ** 2, abs(g) ** 2 + noise, abs(g - assumed) ** 2 + noise, noise)


@pytest.mark.parametrize(("uses", "bits", "rho", "g", "assumed", "noise", "s", "error"), PUBLISHED)
def test_one_fade(uses, bits, rho, g, assumed, noise, s, error):
    fade = fade_of(rho**0.5 * g, rho**0.5 * assumed, noise)
    assert rcus_error(fade, s, bits * math.log(2), uses) == pytest.approx(error, rel=1e-8, abs=0)


@pytest.mark.parametrize("receiver", ["mean", "perfect"])
@pytest.mark.parametrize("options", [{}, {"num_pilots": 2, "evm": 0.1}])
@pytest.mark.parametrize("precoder", ["mrt", "fzf", "lzf"])
def test_against_simulated_antennas(precoder, options, receiver):
    size = {"num_aps": 2, "num_devices": 3, "antennas_per_ap": 6, "selection_threshold": 0.8}
    scenario = Scenario(precoder=precoder, floor_width_m=600, floor_length_m=400, **size, **options)
    (problem,) = draw_problems(scenario, 1, seed=4)
    assert problem.serving.sum(axis=0).max() == 2 and not problem.serving.all(axis=1).any()
    power_w, samples = solve(problem, "equal").power_w, 30_000
    rates = 0.6 * problem.evaluate(power_w).rates
    fades = []
    for mean, heard, noise in effective_channels(problem, power_w, samples, 0):
        g = np.diagonal(heard, axis1=1, axis2=2)
        noise = noise + (abs(heard) ** 2).sum(axis=2) - abs(g) ** 2
        fade = fade_of(g, g if receiver == "perfect" else mean + 0 * g, noise)
        fades.append(np.stack([*fade, np.full(g.shape, 1 / samples)], axis=-1))
    found, uses = packet_error(problem, power_w, rates, receiver), 500 - scenario.pilot_length
    for k, rows in enumerate(np.concatenate(fades).swapaxes(0, 1).copy()):
        plain = mean_error(rows, rates[k] * math.log(2) * 500 / uses, uses) if rates[k] else 0
        spread = 4 * math.sqrt(max(plain, found.probability[k]) / samples)
        assert found.low[k] * 0.9 - spread <= plain <= found.high[k] * 1.1 + spread


@pytest.mark.parametrize(
    ("precoder", "beam_norm", "receiver"),
    [("mmse", "per_fade", "mean"), ("lp_mmse", "mean", "perfect"), ("mrt", "per_fade", "mean")],
)
def test_correlated_fading_against_a_literal_simulation(precoder, beam_norm, receiver):
    options = {"precoder": precoder, "beam_norm": beam_norm, "antennas_per_ap": 4}
    problem, angles = small_problem(**options, angular_spread_deg=20, fading_samples=8000)
    power_w, samples, uses = solve(problem, "equal").power_w, 40_000, 498
    rates = 0.3 * problem.evaluate(power_w).rates
    heard = (judges.precoded_channels(problem, angles, samples) * power_w[:, None] ** 0.5).sum(1)
    g = np.diagonal(heard, axis1=1, axis2=2)
    noise = 1 + 0.01 * power_w.sum(1) @ problem.gain + (abs(heard) ** 2).sum(2) - abs(g) ** 2
    fade = fade_of(g, g if receiver == "perfect" else g.real.mean(0) + 0 * g, noise)
    fades = np.stack([*fade, np.full(g.shape, 1 / samples)], axis=-1).swapaxes(0, 1).copy()
    found = packet_error(problem, power_w, rates, receiver)
    assert 0 < found.probability[rates > 0].min() < 0.05
    for k in np.flatnonzero(rates):
        plain = mean_error(fades[k], rates[k] * math.log(2) * 500 / uses, uses)
        spread = 4 * math.sqrt(max(plain, found.probability[k]) / samples)
        assert found.low[k] * 0.9 - spread <= plain <= found.high[k] * 1.1 + spread


def test_explicit_antennas_reach_the_rare_errors_of_the_exact_distribution():
    """Custom beams that are MRT take the other path, in which most APs rest during a move."""
    size = {"num_aps": 9, "num_devices": 2, "antennas_per_ap": 4, "required_rate": 0}
    scenario = Scenario.preset("inf_dl", precoder="mrt", selection_threshold=1, **size)
    (exact,) = draw_problems(scenario, 1)
    beams = {"precoder": lambda estimates, served: estimates, "beam_norm": "mean"}
    (explicit,) = draw_problems(replace(scenario, **beams, fading_samples=20_000), 1)
    power_w = solve(exact, "equal").power_w
    rates = [reliable_rates(exact, power_w, "perfect")[0], 0]
    assert 0.5e-7 < packet_error(explicit, power_w, rates, "perfect").probability[0] < 2e-7


def one_link():
    """With a perfect estimate, MRT's channel is √(β p / N) times a gamma variable."""
    scenario = Scenario(precoder="mrt", antennas_per_ap=12, pilot_power_w=1e6)
    problem = Problem.from_path_loss([[108.0]], scenario=scenario)
    scale = math.sqrt(problem.gain[0, 0] * 0.2 / 12)

    def exact(rate):
        def density(x):
            fade = fade_of(scale * x, scale * x, 1.0)
            return stats.gamma.pdf(x, 12) * fade_error(fade, rate * math.log(2) * 500 / 499, 499)

        return integrate.quad(density, 1e-3, 8, points=np.arange(1, 3, 0.1), epsabs=0, limit=200)[0]

    return problem, exact


def test_at_one_in_ten_million_the_intervals_hold_the_exact_answer():
    problem, exact = one_link()
    (rate,) = reliable_rates(problem, [[0.2]], "perfect")
    truth = exact(rate)
    assert 0.5e-7 < truth < 2e-7
    found = [packet_error(problem, [[0.2]], rate, "perfect", seed) for seed in range(100)]
    assert all(0.5 < each.probability[0] / truth < 2 for each in found)
    assert sum(each.low[0] <= truth <= each.high[0] for each in found) >= 90


def test_seeds_extremes_and_refusals():
    problem, _ = one_link()
    again = [packet_error(problem, [[0.2]], 1, seed=3).probability for _ in range(2)]
    assert again[0] == again[1]
    tiny = packet_error(problem, [[200.0]], 0.05, "perfect")
    assert (tiny.resolved[0], tiny.low[0], tiny.high[0]) == (False, 0, 1e-12)
    assert packet_error(problem, [[0.0]]).probability[0] == 1
    assert packet_error(problem, [[0.2]], 0).probability[0] == 0
    with pytest.raises(InputError, match="no fading model"):
        packet_error(Problem.from_gains([[1.0]], [[1.0]]), [[0.2]])


@pytest.mark.parametrize("precoder", ["mrt", lambda estimates, served: estimates])
def test_distortion_and_long_pilots_give_the_exact_error(precoder):
    """As `one_link`, with a block of 40 symbols. The custom beams take explicit antennas."""
    block = {"block_duration_s": 4e-6, "num_pilots": 20, "pilot_power_w": 1e6, "evm": 0.5}
    beams = {"precoder": precoder, "beam_norm": "mean", "fading_samples": 20_000}
    scenario = Scenario(antennas_per_ap=12, **block, **beams)
    problem = Problem.from_path_loss([[100.0]], scenario=scenario)
    received, rate = problem.gain[0, 0] * 0.2, 1.7

    def density(x):
        channel = math.sqrt(received / 12) * x
        fade = fade_of(channel, channel, 1 + 0.5**2 * received)
        return stats.gamma.pdf(x, 12) * fade_error(fade, rate * math.log(2) * 40 / 20, 20)

    exact = integrate.quad(density, 1e-3, 40, points=np.arange(1, 20), limit=200)[0]
    assert 1e-3 < exact < 0.1
    found = packet_error(problem, [[0.2]], rate, "perfect").probability[0]
    assert found == pytest.approx(exact, rel=0.1)
