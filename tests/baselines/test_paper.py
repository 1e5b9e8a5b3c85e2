"""The paper's figures and claims."""

from pathlib import Path

import numpy as np
import pytest

from cfgym import Scenario, draw_problems
from cfgym_baselines import solve
from cfgym_baselines.evaluation.paper.claims import CLAIMS
from helpers import read_rows


@pytest.mark.slow
def test_the_papers_figures(cli):
    cli("paper", "--quick", "--workers", 1, "--out", "paper")
    for name in CLAIMS:
        assert Path(f"paper/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"paper/{name}.png").read_bytes().startswith(b"\x89PNG")
    wanted = {"precoder": "lzf", "num_aps": "16"}
    (row,) = (row for row in read_rows("paper/aps.csv") if wanted.items() <= row.items())
    scores = [solve(each, "fast").history[-1] for each in draw_problems(Scenario(), 2)]
    assert float(row["score"]) == pytest.approx(np.mean(scores))
    assert len(read_rows("paper/claims.csv")) == 14


def verdicts(figure, rows):
    return [agrees for *_, agrees in CLAIMS[figure](rows)]


def curve(field, scores, **fixed):
    return [fixed | {field: x, "score": score} for x, score in scores.items()]


def test_tightness_allows_five_percent_at_every_point():
    rows = []
    for precoder, bound in (("mrt", 94), ("fzf", 96), ("lzf", 106)):
        rows += curve("total_antennas", {1: 100, 2: bound}, precoder=precoder, scheme="lower bound")
        rows += curve("total_antennas", {1: 100, 2: 100}, precoder=precoder, scheme="Monte Carlo")
    assert verdicts("tightness", rows) == [False, True, False]


@pytest.mark.parametrize(("stopped", "agrees"), [(16, True), (15, False)])
def test_convergence_counts_the_runs_that_stop_by_the_third_iteration(stopped, agrees):
    counts = ((3, 20), (3, stopped), (2, 0), (4, 20))
    rows = [{"iteration": i, "stopped_drops": count, "drops": 20} for i, count in counts]
    assert verdicts("convergence", rows) == [agrees]


@pytest.mark.parametrize(
    ("at_95", "expected"),
    [(98, [True, True, False]), (100.5, [True, True, True]), (102, [False, False, True])],
)
def test_the_claimed_threshold_must_be_best_for_every_network(at_95, expected):
    rows = []
    for precoder in ("mrt", "fzf", "lzf"):
        for aps, score in ((4, 100), (9, at_95)):
            scores = {0.95: score, 1.0: 100}
            rows += curve("selection_threshold", scores, precoder=precoder, num_aps=aps)
    assert verdicts("threshold", rows) == expected


@pytest.mark.parametrize(
    ("scores", "agrees"), [((1, 2, 1.99), True), ((1, 2, 1.97), False), ((2, 2, 2), False)]
)
def test_every_curve_must_rise_with_pilot_power(scores, agrees):
    rows = curve("pilot_power_w", {0: 1, 1: 2, 2: 3}, precoder="mrt", num_aps=4)
    rows += curve("pilot_power_w", dict(enumerate(scores)), precoder="mrt", num_aps=9)
    assert verdicts("pilot_power", rows) == [agrees]


@pytest.mark.parametrize(
    ("precoder", "change", "refuted"),
    [
        ("mrt", {}, None),
        ("mrt", {48: 17.0}, 0),
        ("fzf", {48: 19.0}, 1),
        ("lzf", {48: 19.0}, 2),
        ("lzf", {1: 2.0}, 3),
    ],
)
def test_each_claim_on_the_number_of_aps_can_fail_alone(precoder, change, refuted):
    curves = {
        "mrt": {1: 0.1, 9: 10.0, 16: 15.5, 48: 16.5},
        "fzf": {1: 0.1, 9: 20.0, 16: 18.0, 48: 10.0},
        "lzf": {1: 0.1, 9: 15.0, 16: 20.0, 48: 25.0},
    }
    rows = curve("num_aps", {16: 30.0, 48: 40.0}, precoder="mrt", selection_threshold=1.0)
    curves[precoder] |= change
    for name, scores in curves.items():
        rows += curve("num_aps", scores, precoder=name, selection_threshold=0.95)
    assert verdicts("aps", rows) == [claim != refuted for claim in range(4)]


@pytest.mark.parametrize(("peak", "agrees"), [(6, False), (10, True), (14, False)])
def test_the_peak_over_devices_is_found_before_the_scheduler(peak, agrees):
    fixed = {"precoder": "fzf", "num_aps": 9, "scheme": "proposed"}
    scores = {k: 20 - abs(k - peak) for k in range(2, 16, 2)}
    rows = curve("num_devices", scores, scheduled_drops=0, **fixed)
    rows += curve("num_devices", {18: 99}, scheduled_drops=100, **fixed)
    assert verdicts("devices", rows) == [agrees]


@pytest.mark.parametrize(("median", "agrees"), [(9e-7, True), (2e-6, False)])
def test_the_median_packet_error_of_every_precoder_must_be_near_the_target(median, agrees):
    errors = {"mrt": [1e-7], "fzf": [1e-9, median, 0.5], "lzf": [1e-7]}
    rows = [{"precoder": name, "credited_error": x} for name in errors for x in errors[name]]
    assert verdicts("packet_error", rows) == [agrees]
