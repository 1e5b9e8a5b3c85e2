"""Evaluations and sweeps."""

import json
import shutil
from functools import partial

import numpy as np
import pytest
from scipy import stats

from cfgym import InputError, Scenario, draw_problems
from cfgym_agents import evaluate, sweep
from cfgym_agents.evaluation import prepare
from cfgym_agents.runs.folders import find_run
from cfgym_baselines import solve
from cfgym_baselines.evaluation.cases.suites import SCENARIOS
from helpers import QUIET, by_method, read_rows, untimed, wait_for


def test_a_report_counts_what_a_plain_loop_counts(tmp_path):
    def half(problem):
        return solve(problem, "equal").power_w / 2

    report = evaluate(half, methods=["equal"], required_rate=4, drops=40, out=tmp_path, **QUIET)
    rows = {row["method"]: row for row in report.rows}
    problems = draw_problems(Scenario(required_rate=4), 40)
    feasible = sum(solve(each, "fast").status == "optimal" for each in problems)
    scores = np.array([each.evaluate(half(each)).score for each in problems])
    low, high = stats.ttest_1samp(scores, 0).confidence_interval()
    assert 0 < feasible == 40 - rows["half"]["infeasible_drops"] < 40
    assert rows["half"]["violations"] == feasible - np.count_nonzero(scores) > 0
    assert rows["half + repair"]["violations"] == 0
    assert [rows["half"][f"score{end}"] for end in ("_low", "", "_high")] == pytest.approx(
        [low, scores.mean(), high]
    )
    rates = [p.evaluate(half(p)).rates for p in problems if solve(p, "fast").status == "optimal"]
    assert rows["half"]["rate_p5"] == pytest.approx(np.percentile(rates, 5))
    assert len(read_rows(tmp_path / "drops.csv")) == 4 * 40
    assert json.loads((tmp_path / "summary.json").read_text())["rows"] == report.rows
    with pytest.raises(InputError, match="never overwritten"):
        evaluate(methods=["equal"], out=tmp_path, **QUIET)


def test_the_suite_keeps_its_drops():
    (row,) = evaluate(suite="v1:lzf", methods=[], **QUIET).rows
    assert (row["drops"], row["score"]) == (2000, pytest.approx(28.05638, rel=1e-5))


def test_results_do_not_depend_on_the_workers():
    run = partial(sweep, {"precoder": ["mrt", "fzf"], "num_devices": [4, 10]}, methods=["random"])
    one, two = (run(drops=5, workers=workers, progress=False) for workers in (1, 2))
    assert untimed(one.rows) == untimed(two.rows)
    assert len(one.rows) == 6
    assert "FZF needs more antennas" in one.notices[0]


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path, start, cli):
    command = ["sweep", "--vary", "num_aps=4,6,9,12", "--methods", "gp", "--drops", 8]
    command += ["--workers", 1, "--out"]
    process, points = start("cfgym", *command, tmp_path / "killed"), tmp_path / "killed" / "points"
    wait_for(lambda: any(points.glob("*.npz")))
    process.kill()
    process.wait()
    saved = {path: path.stat().st_mtime_ns for path in points.glob("*.npz")}
    assert len(saved) < 8
    for name in ("killed", "whole"):
        cli(*command, name)
    assert saved == {path: path.stat().st_mtime_ns for path in saved}
    assert untimed(read_rows("killed/drops.csv")) == untimed(read_rows("whole/drops.csv"))


def test_seeds_under_one_name_get_an_interval_as_wide_as_their_spread():
    def losing(share):
        return lambda problem: share * solve(problem, "fast").power_w

    report = evaluate(
        {"mine": [losing(s) for s in (1, 0.9, 0.5, 0.1)]}, methods=[], drops=20, **QUIET
    )
    rows = by_method(report)
    each = [rows[f"mine/{i}"]["score_difference"] for i in range(4)]
    low, high = stats.ttest_1samp(each, 0).confidence_interval()
    pooled = rows["mine (4 seeds)"]
    assert pooled["score_difference_low"] <= low < high <= pooled["score_difference_high"]


def test_the_untrained_policy_and_local_stand_beside_an_agent():
    rows = by_method(evaluate("lzf", drops=20, gp_drops=1, **QUIET))
    shares = [rows[name]["share_of_fast"] for name in ("lzf untrained", "local", "lzf")]
    assert 0.9 < shares[0] < shares[1] < shares[2]


@pytest.mark.parametrize(
    ("options", "notice"),
    [
        ({"gp_drops": 1}, "gp_drops is ignored"),
        ({"shortfall_penalty": 3}, "only training uses"),
        ({"split": "all"}, "split is ignored"),
        ({"pilots": "random"}, "pilots is ignored"),
        ({"preset": "inf_dl", "far_distance_m": 70}, "far_distance_m is ignored"),
        ({"pilots": [1, 2] * 5}, "No device sends pilot 0"),
        ({"preset": "inf_sl"}, "Rayleigh"),
    ],
)
def test_what_does_not_apply_is_said(options, notice):
    assert notice in evaluate(methods=[], drops=1, **options, **QUIET).notices[0]


def test_tables_and_figures_for_a_paper(tmp_path, in_full):
    name = r"[a]_b & 50% \input{x}"
    mine = {name: lambda problem: solve(problem, "equal")}
    (row, *_) = evaluate(mine, methods=[], drops=3, out=tmp_path, **QUIET).rows
    table = (tmp_path / "summary.tex").read_text()
    assert (
        r"{[}a{]}\_b \& 50\% \textbackslash{}input\{x\} & " + f"{row['score']:.3f} $\\pm$" in table
    )
    for figure in ("cdf", "time"):
        assert (tmp_path / f"{figure}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/MediaBox [ 0 0 252 " in (tmp_path / f"{figure}.pdf").read_bytes()


def test_each_entry_runs_on_the_parts_of_suite_v2_that_it_fits():
    mine = {
        "powers": lambda problem: solve(problem, "equal"),
        "queues": lambda problem, state: 0 * problem.gain * state.queue_bits.sum(),
        "chooser": lambda problem: problem.serving,
        "agent": "links",
    }
    cases = prepare(mine, ["urgency"], {}, trust=False, suite="v2").cases
    found = {case.point["suite"]: [each.name for each in case.methods] for case in cases}
    assert found["v2:pilots"] == found["v2:mobile"] == ["powers", "fast"]
    assert found["v2:traffic"] == ["powers", "queues", "urgency", "fast"]
    assert found["v2:links_dl"] == ["chooser", "agent", "agent untrained", "fast"]


def test_a_baseline_for_the_sum_rate_runs_on_the_scenarios_of_suite_v3_that_have_it():
    cases = prepare([], ["gp", "switch_off"], {}, trust=False, suite="v3").cases
    found = {case.point["suite"]: [each.name for each in case.methods] for case in cases}
    assert found["v3:urban_mrt"] == found["v3:mmse_dh"] == ["gp", "fast"]
    assert found["v3:max_min"] == found["v3:min_power"] == ["fast"]
    assert found["v3:sleep"] == ["switch_off", "fast"]
    with pytest.raises(InputError, match="sum rate"):
        prepare([], ["gp"], {}, trust=False, suite="v3:max_min")


def test_a_function_that_fails_on_one_scenario_of_a_suite_is_named_with_it():
    def mine(problem):
        return solve(problem, "gp" if problem.scenario.precoder == "lzf" else "equal")

    with pytest.raises(InputError, match=r"mine failed on v3:max_min\. gp is"):
        prepare(mine, [], {}, trust=False, suite="v3")


def test_suite_v3_claims_no_common_unit_and_no_overall_score(tmp_path, monkeypatch):
    for name in [name for name in SCENARIOS if name.startswith("v3")]:
        monkeypatch.setitem(SCENARIOS, name, SCENARIOS[name]._replace(sampling={"drops": 2}))
    mine = {"mine": lambda problem: solve(problem, "equal")}
    report = evaluate(mine, methods=[], suite="v3", out=tmp_path, **QUIET)
    assert len(report.rows) == 7 * 3
    assert not report.overall
    assert "in each objective's unit" in (tmp_path / "summary.tex").read_text()


def test_different_agents_in_folders_of_one_name_are_not_pooled(tmp_path):
    runs = [shutil.copytree(find_run(name), tmp_path / name / "run") for name in ("lzf", "mrt")]
    assert not [
        row for row in evaluate(runs, methods=[], drops=2, **QUIET).rows if "seeds" in row["method"]
    ]


def test_a_run_moved_to_a_hall_is_not_shadowed_twice():
    (case,) = prepare("mobile", [], {"channel": "inf_dh"}, trust=False).cases
    assert case.setup.scenario.shadowing_db == 0


def test_tuning_can_be_skipped_except_in_a_suite(tmp_path):
    options = {"task": "links", "methods": ["strongest"], "drops": 2, "num_aps": 4} | QUIET
    for tune, names in ((None, ["strongest"]), (False, [])):
        folder = evaluate(tune=tune, out=tmp_path / str(tune), **options).folder
        assert list(json.loads((folder / "summary.json").read_text())["cases"][0]["tuned"]) == names
    with pytest.raises(InputError, match="remove tune"):
        evaluate(suite="v2:traffic", tune=False)


def test_options_of_baselines_are_refused_and_not_ignored():
    with pytest.raises(InputError, match="without options"):
        evaluate(methods={"local": {"activity": 2}})


def test_a_presets_name_is_no_scenario():
    with pytest.raises(InputError, match=r"Scenario\.preset"):
        draw_problems("book", 1)
