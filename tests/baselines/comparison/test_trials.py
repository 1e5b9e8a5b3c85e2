"""What counts as a trial, and what a comparison may claim to know."""

import shutil

import gymnasium
import numpy as np
import pytest

import cfgym
from cfgym import InputError, Scenario, Site, draw_problems
from cfgym.config.notices import notices_of
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym_agents import evaluate, load
from cfgym_agents.evaluation import prepare
from cfgym_agents.runs.folders import find_run
from cfgym_baselines import solve
from helpers import QUIET, SMALL, TRAFFIC, by_method, read_rows

LOSS = np.random.default_rng(0).uniform(70, 100, (12, 3, 4))


@pytest.mark.parametrize(("snapshots", "trials"), [(1, 1), (4, 1), (12, 3)])
def test_a_repeated_drop_is_one_trial(tmp_path, snapshots, trials):
    site = Site(path_loss_db=LOSS[:snapshots])
    report = evaluate(site=site, methods=["equal"], drops=40, out=tmp_path, **QUIET)
    problems = map(cfgym.Problem.from_path_loss, LOSS[snapshots - trials : snapshots])
    expected = np.mean([each.evaluate(solve(each, "fast").power_w).score for each in problems])
    row = by_method(report)["fast"]
    assert (row["drops"], row["score"]) == (trials, pytest.approx(expected))
    assert (row["score_low"] is None) == (trials == 1)
    assert f"{trials} trial" in " ".join(report.notices)
    assert len(read_rows(tmp_path / "drops.csv")) == 2 * trials


def test_random_weights_make_trials_of_one_channel():
    options = {"site": Site(path_loss_db=LOSS[0]), "weights": "random", "drops": 5}
    assert evaluate(methods=[], **options, **QUIET).rows[0]["drops"] == 5


def test_copies_of_a_run_are_no_seeds(tmp_path):
    copies = [shutil.copytree(find_run("lzf"), tmp_path / name) for name in "abc"]
    for agents in (copies, {"mine": [copies[0], *map(load, copies[1:])]}):
        report = evaluate(agents, methods=[], drops=2, **QUIET)
        assert not [row for row in report.rows if "seeds" in row["method"]]
        assert sum("the same agent" in notice for notice in report.notices) == 2


def test_the_credited_error_is_over_devices_that_get_packets():
    options = {"required_rate": 0, "weights": (1, 0, 0, 0), **SMALL}
    report = evaluate(methods=[], drops=1, packet_error=True, **options, **QUIET)
    (problem,) = draw_problems(Scenario(**options), 1)
    rates = problem.evaluate(power_w := solve(problem, "fast").power_w).rates
    assert np.count_nonzero(rates) == 1
    expected = cfgym.packet_error(problem, power_w, rates).probability[0]
    assert report.rows[0]["credited_error"] == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("task", [{"task": "links"}, {"task": "mobile", "episode_steps": 2}])
@pytest.mark.parametrize(("rate", "infeasible"), [(30, None), (0.01, 0)])
def test_infeasible_drops_are_counted_only_where_known(task, rate, infeasible):
    report = evaluate(methods=[], drops=2, required_rate=rate, **task, **SMALL, **QUIET)
    assert report.rows[0]["infeasible_drops"] == infeasible


def test_suite_v2_knows_a_clustering_of_ones_and_a_policy_for_each_ap():
    env = cfgym.parallel_env()
    mine = {
        "ones": lambda problem: problem.serving.astype(float),
        "any_size": env.controller(lambda view: view[:, 0]),
        "one_size": env.controller(lambda view: view.ravel() @ np.zeros((70, 10))),
    }
    cases = prepare(mine, [], {}, trust=False, suite="v2").cases
    found = {case.point["suite"][3:]: [each.name for each in case.methods[:-1]] for case in cases}
    assert found == {
        "inf_dh": ["any_size"],
        "inf_dl": ["any_size"],
        "links_dh": ["ones"],
        "links_dl": ["ones"],
        "mobile": ["any_size", "one_size"],
    }
    with pytest.raises(InputError, match="returned links"):
        evaluate(mine["ones"], methods=[], drops=1, **QUIET)


@pytest.mark.parametrize("part", ["device_positions_m", "path_loss_db"])
def test_trained_positions_are_recognised_in_any_order(part):
    def drops(split, order=slice(None)):
        values = (
            LOSS.reshape(-1, 2)[order]
            if part == "device_positions_m"
            else LOSS.reshape(4, -1)[:, order]
        )
        return Setup.parse(
            site=Site(**{part: values}),
            num_aps=4,
            num_devices=3,
            floor_width_m=200,
            floor_length_m=200,
        ).drops(split)

    assert not drops("train").overlaps(drops("test"))
    assert drops("all").overlaps(drops("test"))
    assert drops("train").overlaps(drops("test", slice(None, None, -1)))


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"carrier_hz": 2e11}, "100 GHz"),
        ({"floor_width_m": 2000}, "600 m"),
        ({"clutter_density": 0.1}, "0.4 or more"),
        ({"channel": "inf_dl", "ap_height_m": 8}, "APs among the clutter"),
    ],
)
def test_a_hall_outside_its_models_range_gets_a_notice(options, limit):
    assert not notices_of(Setup.parse(preset="inf_dh"))
    (notice,) = notices_of(Setup.parse(preset="inf_dh", **options))
    assert limit in notice


def test_the_traffic_agent_keeps_its_powers_under_shared_pilots():
    options = {"task": "traffic", "num_pilots": 3, "episode_steps": 12, "drops": 50, **SMALL}
    agent = load("traffic")
    per_link = load("traffic")
    per_link.action_mode = per_link.network[0].action_mode = "per_link"
    env = gymnasium.make_vec(TRAFFIC, 50, action_mode="per_link", num_pilots=3, **SMALL)
    env.np_random, scores = Stream.EVALUATION.generator(0, 0), []
    observation = env.reset()[0]
    with pytest.raises(InputError, match="per_link"):
        agent.predict(observation)
    for _ in range(12):
        observation, *_, info = env.step(per_link.predict(observation)[0])
        scores.append(info["score"])
    agent.run = None  # without its untrained twin
    row = evaluate(agent, methods=[], **options, **QUIET).rows[0]
    assert row["score"] == pytest.approx(np.mean(scores), rel=0.01)


def test_a_rare_drop_of_an_own_channel_keeps_its_small_weight():
    def blocked(aps_m, devices_m, rng):
        return LOSS[0] + 30 * (rng.random() < 0.1)

    site = Site(ap_positions_m=np.eye(3, 2), device_positions_m=np.eye(4, 2))
    assert (
        evaluate(site=site, channel=blocked, methods=[], drops=40, **QUIET).rows[0]["drops"] == 40
    )
