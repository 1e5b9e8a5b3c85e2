"""The packets task's predictions, its optimiser and its reports."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym_agents import evaluate
from cfgym_baselines.evaluation.episodes import run_episodes
from cfgym_baselines.evaluation.reports.statistics import rare_interval
from cfgym_baselines.packets.control import allocation, prediction
from cfgym_baselines.packets.control.tracking import track
from cfgym_baselines.packets.view import Prediction
from cfgym_baselines.registry import find_method
from helpers import QUIET, SMALL_HALL, by_method, read_rows


def episodes(count=3, **options):
    task = Setup.parse("packets", **options).build(count, "train")
    task.reset(np.random.default_rng(0))
    return task.episodes


def errors(predict, **options):
    """The prediction's squared error and its stated variance, as shares of the fade's variance."""
    sums = np.zeros(3)
    for episode in episodes(**options):
        known, (mean, variance) = episode.statistics, predict(episode.view())
        error = np.abs(episode.in_budgets(episode.cycle.precoded()) - mean) ** 2
        sums += [(each / known.gain[..., None]).sum() for each in (error, variance, known.variance)]
    return sums[:2] / sums[2]


@cache
def loss(method, **options):
    setup = Setup.parse("packets", episode_steps=10, **options)
    record = run_episodes(setup, find_method(method, setup.task_type), 5, 0, Stream.VALIDATION)
    return record["expected_lost"].sum() / record["packets"].sum()


@pytest.mark.slow
def test_the_baselines_rank_as_their_knowledge():
    assert 0.01 < loss("static") < 0.05
    assert loss("predicted_factors") < loss("closed_loop") < loss("static")
    assert loss("per_ap") < loss("static")
    assert loss("genie") < loss("predicted") < loss("stale") < loss("closed_loop")
    assert loss("predicted") < loss("static") / 40


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"preset": "paper", "message_bytes": 208},
        {"preset": "paper", "precoder": "mrt", "message_bytes": 92},
        {"receiver": "mean"},
        {"preset": "paper", "precoder": "fzf", "antennas_per_ap": 12, "message_bytes": 180},
        {"preset": "urban", "message_bytes": 30},
        {"num_pilots": 12, "message_bytes": 40},
        {"selection_threshold": 0.98, "history_steps": 1},
        {"precoder": "lp_mmse", "max_devices_per_ap": 12, "message_bytes": 16},
        {"min_speed_mps": 0, "max_speed_mps": 0},
        {"delay_steps": 3},
    ],
    ids=str,
)
def test_predicted_beats_static_in_other_scenarios(options):
    assert loss("predicted", **options) < loss("static", **options)


def test_tracking_predicts_mmse_far_better_than_a_linear_filter():
    (tracked, stated), (linear, _) = errors(prediction.combined), errors(prediction.linear)
    assert tracked < linear / 10 < 0.05
    assert stated / 3 < tracked < 3 * stated


@pytest.mark.parametrize("options", [{"preset": "inf_dl"}, {"pilot_power_w": 1e-3}])
def test_tracking_bears_very_unequal_gains_and_noisy_pilots(options):
    assert errors(prediction.combined, **options)[0] < errors(prediction.linear, **options)[0] / 2


def test_the_linear_filter_states_its_true_error_with_mrt():
    error, stated = errors(
        lambda view: prediction.linear(view, 0), precoder="mrt", max_speed_mps=12
    )
    assert error == pytest.approx(stated, rel=0.15)


@pytest.mark.parametrize(
    "options", [{"precoder": "mrt"}, {"num_devices": 8}, {"min_speed_mps": 20, "max_speed_mps": 30}]
)
def test_reports_that_tracking_cannot_explain_are_not_tracked(options):
    assert not track(episodes(1, **options)[0].view()).aps.any()


@pytest.mark.parametrize("receiver", ["perfect", "mean"])
def test_the_optimiser_reaches_what_slsqp_does_on_a_literal_objective(receiver):
    (episode,) = episodes(1, **SMALL_HALL | {"message_bytes": 14}, receiver=receiver)
    known, (mean, variance) = episode.statistics, prediction.linear(episode.view())
    own = np.eye(6, dtype=bool)

    def soft_safety(flat):
        a = flat.reshape(4, 6)
        s, v = np.einsum("mkt,mt->kt", mean, a), np.einsum("mkt,mt->kt", variance, a**2)
        signal, of_signal = s[own], v[own]
        if receiver == "mean":
            signal, of_signal = np.einsum("mkk,mk->k", known.mean, a), 0
        else:
            v[own] = 0
        s[own] -= signal
        noise = 1 + (a**2).sum(axis=1) @ known.distortion + (np.abs(s) ** 2 + v).sum(axis=1)
        spread = (2 * np.abs(s) ** 2 * v + v**2).sum(axis=1) / noise**2
        deviation = np.sqrt(known.code.width**2 + spread + 2 * of_signal / np.abs(signal) ** 2)
        safety = (np.log(np.abs(signal) ** 2 / noise) - known.code.log_threshold) / deviation
        return -np.log(np.exp(-allocation.SHARPNESS * safety).sum()) / allocation.SHARPNESS

    budgets = {"type": "ineq", "fun": lambda flat: 1 - (flat.reshape(4, 6) ** 2).sum(axis=1)}
    start = 0.7 * known.static.ravel()
    best = minimize(lambda a: -soft_safety(a), start, bounds=[(1e-9, 1)] * 24, constraints=budgets)
    found = allocation.allocate(known, Prediction(mean, variance), steps=300)
    assert best.success
    assert (found**2).sum(axis=1).max() <= 1 + 1e-6
    assert soft_safety(found) - soft_safety(start) > 0.97 * (-best.fun - soft_safety(start)) > 0


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e-2, 1e-4, 1e-5, 1e-6])
def test_the_interval_covers_bursty_losses_that_differ_between_drops(rate):
    rng, packets, covered = np.random.default_rng(0), np.full((1, 200), 1200.0), 0
    highs = []
    for _ in range(100):
        of_drops = rate * rng.lognormal(-0.5, 1, packets.shape)
        _, low, high = rare_interval(2.0 * rng.poisson(of_drops * packets / 2), packets)
        covered += low <= rate <= high
        highs.append(high)
    assert covered >= 93
    assert np.median(highs) < 3 * rate + 1e-4


def test_a_report_gives_losses_availability_and_bounds(tmp_path, in_full):
    options = SMALL_HALL | {"task": "packets", "episode_steps": 20, "drops": 7} | QUIET
    counted = []

    def counting(problem, state):
        counted.append(state.lost_in_a_row)
        return state.static_power_w

    rows = by_method(evaluate(counting, methods=["static", "gp"], gp_drops=2, **options))
    static = rows["static"]
    assert rows["gp"]["drops"] == 2
    assert rows["counting"]["loss_ratio"] == pytest.approx(static["loss_ratio"])
    assert static["loss_ratio"] == pytest.approx(np.mean(np.array(counted) > 0), rel=0.4)
    assert 1 - static["availability"] == pytest.approx(np.mean(np.array(counted) > 1), rel=0.5)
    assert 2e-3 / static["mtbf_s"] == pytest.approx(np.mean(np.array(counted) == 2), rel=0.5)
    for name in ("loss_ratio", "availability", "mtbf_s"):
        assert static[f"{name}_low"] < static[name] < static[f"{name}_high"]

    report = evaluate(methods=["genie"], out=tmp_path, **options | {"message_bytes": 1})
    genie, bound = by_method(report)["genie"], 3 / (7 * 20 * 6)
    assert genie["loss_ratio_low"] == 0
    assert bound < genie["loss_ratio_high"] < 3 * bound
    assert genie["availability"] is genie["mtbf_s"] is None
    assert 1 - 3 * bound < genie["availability_low"] < 1 - bound
    assert (
        f"$<$ {genie['loss_ratio_high']:.1e}".replace("-", "$-$")
        in (tmp_path / "summary.tex").read_text()
    )
    assert (tmp_path / "episode.png").stat().st_size > 10_000
    assert len(read_rows(tmp_path / "drops.csv")) == 14


def test_only_events_that_were_not_seen_have_a_lower_end_of_zero():
    packets = np.full((2, 200), 1200.0)
    seeds = np.random.default_rng(0).poisson([[1.1], [1.5]], packets.shape).astype(float)
    rate, low, high = rare_interval(seeds, packets)
    assert 0 < low < rate < high
    assert rare_interval(np.zeros((1, 1)), packets[:1, :1])[1:] == (0, pytest.approx(6e-3, rel=0.1))
    assert np.isnan(rare_interval(0 * packets, 0 * packets)).all()  # a service that is never up


def test_an_overloaded_network_gives_some_devices_up():
    options = {"preset": "paper", "message_bytes": 300}
    assert loss("genie", **options) < 0.5 * loss("static", **options)
