"""The scripts behind the manual's tables run, on a few drops."""

import re
import runpy
from pathlib import Path

import pytest

from cfgym import Scenario, draw_problems
from cfgym_baselines import solve
from helpers import SMALL


def script(name):
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / f"{name}.py"))


def test_reliable_meets_a_loose_target_on_fades_that_it_has_not_seen():
    scenario = Scenario(num_aps=4, num_devices=2, error_probability=1e-2, floor_width_m=400)
    (problem,) = draw_problems(scenario, 1)
    row = script("hall_reliability")["measure"](problem, "threshold", "mean")
    assert row["Drops called optimal"] and row["Drops that meet the target"]
    assert row["Reliable sum rate"] < row["Score of reliable"] <= row["Score of fast"] + 1e-6


def test_fewer_fades_give_a_larger_sampling_error():
    measure = script("sampling_error")["measure"]
    lines = [measure(Scenario(precoder="mmse", fading_samples=n, **SMALL), 8) for n in (16, 1000)]
    rough, fine = (float(re.search(r"deviation ([\d.]+)%", line)[1]) for line in lines)
    assert rough > 2 * fine


@pytest.mark.parametrize("name", ["one_start", "steps_100", "steps_200"])
def test_a_short_relaxed_is_far_above_the_papers_links(name):
    (problem,) = draw_problems(Scenario.preset("inf_dh"), 1)
    papers, chosen = (
        each.evaluate(solve(each, "fast").power_w).score
        for each in (problem, script("short_relaxed")[name](problem))
    )
    assert chosen > 1.2 * papers


def test_coverage_counts_only_the_trials_that_saw_the_event(capsys):
    script("interval_coverage")["report"]("x", 0.1, [(0.1, 0, 0.2), (0.3, 0.2, 0.4), (0, 0, 0)])
    assert capsys.readouterr().out == "x: 10.00%, covered in 50% of 2 trials\n"


def test_the_search_for_an_action_improves_on_the_cut_optimum():
    reach, scenario = script("action_reach")["reach"], Scenario.preset("inf_dh")
    assert 0 < reach(scenario, 5, steps=1) < reach(scenario, 5, steps=100) <= 1.00001


def test_a_trial_is_scored_before_and_after_its_training():
    names = script("default_agents")
    run = names["run"](names["Trial"]("backprop", "PowerAllocation-v0", steps=1280), seed=0)
    assert (run["steps"][0], run["steps"][-1]) == (0, 1280)
    (shares,) = names["shares"]([run])
    assert shares[0] + 1 < shares[-1] < 100
    assert f"| {shares[0]:.2f}% | {shares[-1]:.2f}% ±" in names["table_row"]("backprop", [run])


def test_central_beams_beat_zero_forcing_in_a_small_hall():
    size = {"num_aps": 4, "num_devices": 3, "fading_samples": 64, "error_probability": 1e-2}
    (drop,) = draw_problems(Scenario.preset("inf_sl", precoder="mrt", rician=True, **size), 1)
    measure = script("hall_precoders")["measure"]
    local, central = measure(drop, "lzf"), measure(drop, "central_mmse")
    assert central["score"] > local["score"] > local["equal"]
    assert central["reliable"] > local["reliable"]
