"""The baselines of the tasks over time."""

import gymnasium
import numpy as np
import pytest

from cfgym import InputError, Problem, Scenario, Site, draw_problems
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.tasks.metrics import signed_value
from cfgym.tasks.state import State
from cfgym_agents import evaluate
from cfgym_baselines import policy, solve
from cfgym_baselines.evaluation import progress
from cfgym_baselines.evaluation.episodes import run_episodes
from cfgym_baselines.method import Decision, Method
from cfgym_baselines.registry import find_method
from cfgym_baselines.rules.traffic import needed_rates, rate_alone, useful_need
from helpers import MOBILE, SMALL, TRAFFIC


@pytest.mark.parametrize(
    ("task", "steps", "ranking"),
    [
        ("mobile", 10, ["fast", "margin", "filtered", "genie"]),
        ("traffic", 100, ["fast", "backlogged", "urgency", "admission"]),
    ],
)
def test_better_informed_baselines_do_better(task, steps, ranking):
    setup = Setup.parse(task, episode_steps=steps)
    methods = [find_method(name, setup.task_type) for name in ranking]
    records = [run_episodes(setup, each, 50, 0, Stream.EVALUATION) for each in methods]
    assert (
        np.diff([signed_value(setup.task_type.metrics[0], record) for record in records]) > 0
    ).all()


def test_a_baseline_belongs_to_its_task():
    with pytest.raises(InputError, match="baseline of the mobile task"):
        policy("genie", gymnasium.make(TRAFFIC))


def test_max_weight_as_a_policy_is_fast_with_the_backlogs_as_weights():
    env = gymnasium.make(TRAFFIC, arrival_probability=0.3).unwrapped
    observation, acting = env.reset(seed=0)[0], policy("max_weight", env)
    for _ in range(6):
        backlog_bits, drop = env.task.queue[0].sum(axis=1), env.problem
        scenario = Scenario(required_rate=0)
        weights = np.sqrt(backlog_bits * drop.weights)
        problem = Problem.from_path_loss(drop.path_loss_db, weights, scenario)
        best = problem.evaluate(solve(problem, "fast").power_w).score
        observation, *_, info = env.step(acting.predict(observation)[0])
        assert weights @ info["rates"] == pytest.approx(best, rel=1e-4)
        assert not info["rates"][backlog_bits == 0].any()
    assert 0 < np.count_nonzero(backlog_bits) < len(backlog_bits)


@pytest.mark.slow
def test_admission_misses_far_fewer_than_urgency_and_more_than_devices_alone():
    setup, missed = Setup.parse("traffic"), {}
    for name in ("urgency", "admission", "alone"):
        baseline = find_method(name, setup.task_type)
        missed[name] = run_episodes(setup, baseline, 200, 0, Stream.EVALUATION)["missed"].sum()
    assert 0 < missed["alone"] < missed["admission"] < 0.85 * missed["urgency"]


@pytest.mark.parametrize("action_mode", ["factored", "per_link"])
def test_admission_loses_no_message_to_the_rounding_of_actions(action_mode):
    setup = Setup.parse("traffic", episode_steps=30, action_mode=action_mode)
    exact = find_method("admission", setup.task_type)

    class Rounded(Method):
        def decide(self, task):
            return Decision(task.decode(task.encode(exact.decide(task).power_w).astype(float)))

    methods = exact, Rounded(name="rounded")
    missed = [run_episodes(setup, each, 50, 0, Stream.TRAINING)["missed"] for each in methods]
    assert missed[0].sum() > 0
    np.testing.assert_array_equal(*missed)


def test_a_message_behind_a_hopeless_one_needs_nothing_yet():
    (problem,) = draw_problems(Scenario(num_devices=3), 1)
    best_bits = problem.scenario.blocklength * rate_alone(problem.batch)[0]
    queue = np.zeros((1, 3, 10))
    queue[0, :, 1] = best_bits * [1.0, 2.5, 0.0]  # two blocks are left
    queue[0, :, 9] = best_bits * 6
    state = State(scenario=problem.scenario, queue_bits=queue)
    best = rate_alone(problem.batch)
    need = useful_need(needed_rates(state), best)
    np.testing.assert_allclose((need / best)[0], [0.7, 0.0, 0.6])


def crowded(episodes):
    """Episodes in which `admission` must often give up a need."""
    floor = {"num_aps": 4, "num_devices": 6, "floor_width_m": 400, "floor_length_m": 400}
    setup = Setup.parse("traffic", arrival_probability=0.2, deadline_blocks=6, **floor)
    task, rng = setup.build(episodes, "train"), np.random.default_rng(0)
    task.reset(rng)
    for _ in range(12):
        task.step(find_method("admission", type(task)).decide(task).power_w, rng)
    return task, rng


def test_rollout_plans_without_the_real_future():
    (task, _), (other, _) = crowded(12), crowded(12)
    other._next_arrivals = other.message_bits - other._next_arrivals
    admission, rollout = (find_method(name, type(task)) for name in ("admission", "rollout"))
    chosen = rollout.decide(task).power_w
    np.testing.assert_array_equal(chosen, rollout.decide(other).power_w)
    assert not np.allclose(chosen, admission.decide(task).power_w)


def test_rollout_never_misses_more_than_admission_where_nothing_more_arrives():
    missed = {}
    for name, options in (("admission", {}), ("rollout", {"futures": 1})):
        task, rng = crowded(200)
        task._arrival_probability, task._next_arrivals = (
            0 * task._arrival_probability,
            0 * task._next_arrivals,
        )
        method = find_method(name, type(task)).with_options(**options)
        steps = (task.step(method.decide(task).power_w, rng) for _ in range(6))
        missed[name] = sum(info["missed"] for _, info in steps)
    assert (missed["rollout"] <= missed["admission"] + 1e-9).all()
    assert missed["rollout"].sum() < missed["admission"].sum()


def test_without_drift_the_filter_is_margin_on_the_mean_of_the_observed_losses():
    still = {"min_speed_mps": 0, "max_speed_mps": 0, "episode_steps": 5, "action_mode": "per_link"}
    env = gymnasium.make(MOBILE, **still, **SMALL).unwrapped
    acting = policy("filtered", env, drift_db=1e-6, diversity=0, rate_margin=1)
    for seed in (0, 1):  # the second episode must forget the first
        observation, losses_db = env.reset(seed=seed)[0], []
        for _ in range(4):
            losses_db.append((seen := env.problem).path_loss_db)
            acting.predict(observation)  # asking twice must not count an observation twice
            observation, *_, info = env.step(acting.predict(observation)[0])
            scenario = Scenario(required_rate=1.5, **SMALL)
            mean = Problem.from_path_loss(
                np.mean(losses_db, 0), seen.weights, scenario, seen.serving
            )
            np.testing.assert_allclose(info["power_w"], solve(mean, "fast").power_w, atol=1e-4)
    with pytest.raises(InputError, match="per_link"):
        policy("filtered", gymnasium.make(MOBILE))


def test_tuning_shows_its_progress_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    evaluate(task="traffic", methods=["backlogged"], episode_steps=3, drops=1, workers=1, **SMALL)
    printed = capsys.readouterr().err
    assert all(f"Tuning backlogged: {n} of 5" in printed for n in range(1, 6))


@pytest.mark.parametrize(
    "settings",
    [
        {"precoder": "mrt", "num_pilots": 2},
        {"precoder": "fzf", "objective": "min_power"},
        {"preset": "inf_dh", "objective": "energy_efficiency"},
        {"preset": "inf_dh", "precoder": "mmse", "fading_samples": 32},
        {"preset": "urban", "num_pilots": 2, "required_rate": 0.1, "fading_samples": 32},
        {"site": Site(ap_positions_m=[[50, 50], [50, 150], [150, 50], [150, 150]])},
    ],
)
def test_without_measurement_errors_the_filter_is_margin(settings):
    setup = Setup.parse("mobile", measurement_error_db=0, episode_steps=3, **SMALL | settings)
    methods = (
        find_method("margin", setup.task_type).with_options(rate_margin=1),
        find_method("filtered", setup.task_type).with_options(rate_margin=1, diversity=0),
    )
    plain, filtered = (run_episodes(setup, each, 50, 0, Stream.EVALUATION) for each in methods)
    assert plain["score"].any()
    np.testing.assert_allclose(filtered["score"], plain["score"], rtol=1e-3)


@pytest.mark.slow
def test_gp_drops_limits_the_episodes_of_a_task_over_time():
    options = {"task": "mobile", "num_aps": 2, "num_devices": 2, "episode_steps": 2, "drops": 3}
    options |= {"floor_width_m": 200, "floor_length_m": 200, "methods": ["gp"]}
    gp, fast = evaluate(gp_drops=2, workers=1, progress=False, **options).rows
    assert (gp["drops"], fast["drops"]) == (2, 3)
    assert gp["share_of_fast"] == pytest.approx(1, abs=0.05)
