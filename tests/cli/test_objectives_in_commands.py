"""Tables, files, pictures and training follow the objective."""

import json
from pathlib import Path

import numpy as np
import pytest

from cfgym import Scenario, draw_problems
from cfgym.config.setup import Setup
from cfgym.output.allocation import draw_allocation
from cfgym_agents import evaluate, train
from cfgym_agents.runs.settings import Training
from cfgym_agents.runs.sites import training_setups
from cfgym_baselines import select_links, solve
from cfgym_baselines.evaluation.reports.plots import draw_cdfs
from helpers import QUIET, SMALL, by_method, read_rows


def test_solve_reports_the_unit_and_who_sleeps(cli):
    command = "solve", "--objective", "energy_efficiency", "--links", "switch_off"
    for _ in range(2):  # it may replace its own file
        printed = cli(*command, "--out", "found.json").out
    found = json.loads(Path("found.json").read_text())
    awake = np.any(found["serving"], axis=1)
    assert (found["method"], found["awake"]) == ("switch_off + fast", awake.tolist())
    assert found["score"] == pytest.approx(
        10 * found["weighted_sum_rate"] / found["consumed_power_w"]
    )
    assert "Mbit/J" in printed and f"{awake.sum()} of 16 awake" in printed and awake.sum() < 10


def test_gp_says_that_it_is_for_the_sum_rate(cli):
    for command in (("solve", "--method"), ("evaluate", "--methods")):
        refusal = cli(*command, "gp", "--objective", "max_min", code=2).err
        assert "for the sum rate" in " ".join(refusal.split())
    assert not list(Path().glob("runs/*"))


def test_a_comparison_shows_the_unit_the_consumption_and_the_aps_awake(cli):
    flags = "--task", "links", "--objective", "min_power", "--num-aps", 6, "--num-devices", 4
    printed = cli("evaluate", *flags, "--methods", "switch_off", "--drops", 3, "--out", "a").out
    for text in (printed, Path("a/summary.tex").read_text()):
        assert "share of power saved" in text and "APs awake" in text and "bit/s/Hz" not in text
    scenario = Scenario(objective="min_power", num_aps=6, num_devices=4)
    chosen = [select_links(each, "switch_off") for each in draw_problems(scenario, 3)]
    consumed_w = [each.consumed_power_w(solve(each, "fast").power_w) for each in chosen]
    row = read_rows("a/summary.csv")[0]
    assert float(row["consumed_power_w"]) == pytest.approx(np.mean(consumed_w))
    assert float(row["aps_awake"]) == pytest.approx(np.mean([each.awake.sum() for each in chosen]))


def test_a_sweep_over_objectives_claims_no_single_unit(cli):
    flags = "--vary", "objective=sum_rate,energy_efficiency", "--methods", "local", "--drops", 2
    printed = cli("sweep", *flags).out
    assert "each objective's unit" in printed and "bit/s/Hz" not in printed


def test_pictures_follow_the_objective():
    setup = Setup.parse(objective="energy_efficiency")
    problem = select_links(draw_problems(setup.scenario, 1)[0], "switch_off")
    floor = draw_allocation(problem, solve(problem, "fast").power_w).axes[0]
    (asleep,) = (each for each in floor.collections if each.get_label() == "asleep")
    np.testing.assert_array_equal(
        asleep.get_offsets(), problem.layout.ap_positions_m[~problem.awake]
    )
    record = {"score": np.ones(2), "rates": np.ones((2, 3))}
    assert draw_cdfs({"fast": record}, setup).axes[0].get_xlabel() == "Score (Mbit/J)"


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["max_min", "min_power"])
def test_an_agent_learns_its_objective(tmp_path, objective):
    short = {"steps": 5120, "validation_drops": 50, "depth": 3, "learning_rate": 5e-3}
    run = train(out=tmp_path / "run", objective=objective, **SMALL, **short, **QUIET)
    rows = by_method(evaluate({"agent": run}, methods=[], drops=50, **QUIET))
    lacking = [1 - rows[name]["share_of_fast"] for name in ("agent", "agent untrained")]
    assert lacking[0] < 0.7 * lacking[1]
    notices = evaluate(run, methods=[], drops=1, objective="sum_rate", **QUIET).notices
    assert any(f"trained for the objective {objective}" in each for each in notices)


def test_varied_sites_keep_the_objective_and_its_constants():
    setup = Setup.parse(objective="min_power", sleep_power_w=0.1)
    sites = training_setups(setup, Training(varied_sites=True).resolved(setup))
    assert {(each.scenario.objective, each.scenario.sleep_power_w) for each in sites} == {
        ("min_power", 0.1)
    }
