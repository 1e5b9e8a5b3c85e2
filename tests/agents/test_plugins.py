"""Users' own channels, rewards, controllers, policies and tasks, from Python and by flags."""

import json
import shutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import SAC

import cfgym
from cfgym import InputError
from cfgym.tasks.traffic import TrafficTask
from cfgym_agents import evaluate, load, resume, train
from cfgym_agents.runs.folders import find_run
from cfgym_baselines import solve
from helpers import EXAMPLES, MOBILE, QUIET, SHORT, SMALL, STATIC, by_method, read_rows, untimed

QUICK = ("--drops", 3, "--workers", 1)
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in SHORT.items()]


def equal(problem):
    return solve(problem, "equal").power_w


def test_a_channel_is_used_as_it_is_and_by_every_worker():
    def channel(aps_m, devices_m, rng):
        return 80 + np.linalg.norm(aps_m[:, None] - devices_m, axis=2) / 20 + rng.random()

    (batch := gymnasium.make_vec(STATIC, 2, channel=channel)).reset(seed=0)
    for problem in batch.problems:
        positions = problem.layout.ap_positions_m, problem.layout.device_positions_m
        rest = problem.path_loss_db - channel(*positions, np.random.default_rng(0))
        assert np.ptp(rest) < 1e-9
    one, two = (
        evaluate(equal, channel=channel, methods=[], drops=3, workers=count, progress=False)
        for count in (1, 2)
    )
    assert untimed(one.rows) == untimed(two.rows)


def test_a_channel_keeps_its_random_numbers_through_an_episode():
    env = gymnasium.make(
        MOBILE, channel=lambda aps, _, rng: rng.uniform(80, 99, (16, 10))
    ).unwrapped
    env.reset(seed=0)
    first = env.true_problem.path_loss_db
    env.step(np.zeros(26))
    np.testing.assert_allclose(env.true_problem.path_loss_db, first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": lambda a, d, rng: np.ones((4, 3))}, r"channel .*shape \(4, 3\)"),
        ({"channel": lambda a, d, rng: np.full((4, 4), np.nan)}, r"channel .*NaN at \[0, 0\]"),
        ({"channel": lambda a, d, rng: np.full((4, 4), -80)}, "channel .*returned -80"),
        ({"channel": lambda a, d: 0}, "channel .*must take the arguments"),
        ({"reward": lambda problem, info: info["rates"]}, "reward .*one number"),
        ({"reward": lambda problem, info: np.nan}, "reward .*NaN"),
        ({"serving": lambda p: p.gain > 0, "antennas_per_ap": 3}, "serving function .*null only 2"),
        ({"policy": dict}, "policy builtins:dict is not an SB3 policy"),
    ],
)
def test_a_faulty_part_is_named_before_any_folder_is_made(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        train(out=tmp_path / "run", **SHORT | options, **QUIET)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("task", ["static", "traffic"])
@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (lambda problem, state: equal(problem)[0], "shape"),
        (lambda problem, state: equal(problem) * np.nan, "NaN"),
        (lambda problem, state: -equal(problem), "zero or more"),
        (lambda problem, state: 2 * equal(problem), "over its budget"),
    ],
)
def test_a_faulty_controller_is_named(task, controller, message):
    with pytest.raises(InputError, match=f"controller mine .*{message}"):
        evaluate({"mine": controller}, task=task, methods=[], drops=1, **QUIET)


def test_a_function_of_the_problem_alone_is_scored_and_named_when_over_budget():
    report = evaluate({"mine": lambda each: 2 * equal(each)}, methods=[], drops=2, **QUIET)
    assert report.rows[0]["score"] == 0
    assert "mine exceeds an AP's budget" in report.notices[0]


def test_a_controller_sees_what_an_agent_sees_and_can_change_nothing():
    steps = []

    def controller(problem, state):
        assert problem.layout.device_positions_m is None
        assert state.memory.setdefault("weight", problem.weights[0]) == problem.weights[0]
        with pytest.raises(ValueError, match="read-only"):
            state.observation[0] = 0
        with pytest.raises(AttributeError, match="read-only"):
            state.step = 0
        steps.append(state.step)
        return load_once.allocate(problem)

    load_once, options = load("mobile"), {"task": "mobile", "episode_steps": 2, **SMALL}
    rows = by_method(evaluate([controller, load_once], methods=[], drops=2, **options, **QUIET))
    assert rows["controller"]["score"] == pytest.approx(rows["Agent"]["score"], rel=1e-5)
    assert set(steps) == {0, 1}


def test_an_own_reward_replaces_ours():
    env = gymnasium.make_vec(
        STATIC, 3, reward=lambda problem, info: info["rates"] @ problem.weights
    )
    env.reset(seed=0)
    _, rewards, _, _, info = env.step(env.action_space.sample())
    np.testing.assert_allclose(rewards, info["weighted_sum_rate"])


def test_an_own_task_by_flags_is_imported_again_only_with_trust(cli, module):
    module(priced=(EXAMPLES / "own_task.py").read_text())
    own = ("--task", "priced:PricedPower", "--set", "price_per_w=2")
    assert "Profit" in cli("train", *own, *FLAGS, "--steps", 64, "--out", "run").out
    assert list(Path("run/baselines/thrifty").iterdir())
    module()
    load("run")
    for command in (("evaluate", "run"), ("train", "--resume", "run")):
        assert "--trust" in cli(*command, code=2).err
    assert "--trust" in cli("evaluate", "--config", "run/settings.toml", code=2).err
    assert "priced" not in sys.modules
    cli("sweep", "run", "--trust", "--vary", "price_per_w=0,2", *QUICK, "--out", "sweep")
    free, priced = (row for row in read_rows("sweep/summary.csv") if row["method"] == "thrifty")
    cli("evaluate", "run", "--trust", "--task", "static", "--methods", "fast", *QUICK)
    assert float(free["profit"]) == float(free["score"]) > float(priced["profit"])


def test_an_own_task_with_features_and_an_id(tmp_path):
    class Tired(cfgym.Task):
        features = ("tiredness",)

        def own_features(self):
            return {"tiredness": np.full((self.size, self.scenario.num_devices), 0.25)}

    cfgym.register_task("tired", Tired, "tests/Tired-v0")
    observation = gymnasium.make("tests/Tired-v0", **SMALL).reset()[0]
    assert observation[-8:-4].tolist() == [0.25] * 4
    run = train(out=tmp_path, task="tired", steps=64, **SHORT, **QUIET)
    assert load(run).predict(observation)[0].shape == (8,)
    with pytest.raises(InputError, match="Pass it again from Python"):
        evaluate(run, trust=True)


def test_an_own_algorithm_resumes_to_the_same_agent(tmp_path):
    options = {"algorithm": SAC, "policy": "mlp", "checkpoint_steps": 128, **SHORT, **QUIET}
    whole = train(out=tmp_path / "whole", steps=256, **options)

    class Dying(SAC):
        def train(self, *args, **kwargs):
            if self.num_timesteps > 150:
                raise KeyboardInterrupt
            super().train(*args, **kwargs)

    with pytest.raises(KeyboardInterrupt):
        train(out=tmp_path / "killed", steps=256, **options | {"algorithm": Dying})
    killed = resume(tmp_path / "killed", algorithm=SAC, **QUIET)
    np.testing.assert_equal(*(dict(np.load(run / "last.npz")) for run in (whole, killed)))
    with pytest.raises(InputError, match="trust"):
        load(whole)
    assert evaluate(whole, trust=True, methods=[], drops=2, **QUIET).rows[0]["power_used"] > 0


@pytest.mark.parametrize("changed", ["helper.py", "share.txt"])
def test_an_old_result_is_never_shown_for_changed_code_or_data(cli, module, changed):
    mine = "def allocate(problem):\n    from helper import share\n    return share(problem)\n"
    helper = "def share(p):\n    return 0.01 * p.serving * float(open('share.txt').read())\n"
    module(mine=mine, helper=helper)
    Path("share.txt").write_text("1")
    command = ("evaluate", "mine:allocate", "--methods", "fast", *QUICK, "--out", "out")
    cli(*command)
    cli(*command)
    before = json.loads(Path("out/summary.json").read_text())
    Path(changed).write_text(Path(changed).read_text().replace("1", "2"))
    module()
    assert "mine:allocate" in cli(*command, code=2).err
    assert json.loads(Path("out/summary.json").read_text()) == before


def test_a_description_cannot_make_load_import_a_task(tmp_path, module):
    module(trap="raise SystemExit")
    run = shutil.copytree(find_run("lzf"), tmp_path / "run")
    changes = {"features": None, "task": "trap:Task", "policy": "mlp"}
    sizes = {"observation_size": 354, "action_size": 26}
    described = json.loads((run / "agent.json").read_text()) | changes | sizes
    (run / "agent.json").write_text(json.dumps(described))
    with pytest.raises(InputError, match="damaged"):
        load(run)


def test_a_subclass_of_traffic_with_a_ratio_of_its_own(tmp_path):
    class Thrifty(TrafficTask):
        efficiency = cfgym.Metric("efficiency", "Efficiency", key="score", out_of=("watts",))
        metrics = (efficiency, *TrafficTask.metrics)

        def respond(self, power_w):
            reward, info = super().respond(power_w)
            return reward, info | {"watts": np.full(self.size, 2.0)}

    options = {"methods": ["alone"], "episode_steps": 12, "drops": 3, **QUIET}
    plain, own = (
        evaluate(task=task, out=tmp_path / str(i), **options).rows
        for i, task in enumerate(("traffic", Thrifty))
    )
    for ours, theirs in zip(plain, own, strict=True):
        assert theirs["score"] == ours["score"] == pytest.approx(2 * theirs["efficiency"])


class PerLinkWithWeights(cfgym.Task):
    """Describes itself by an override and by an instance attribute, not by settings."""

    baselines = ("fast",)
    action_mode = "per_link"

    def __init__(self, drops, settings, size):
        self.features = ("weight",)
        super().__init__(drops, settings, size)

    def own_features(self):
        return {"weight": self.seen.batch.weights}


@pytest.mark.parametrize("policy", ["graph", "mlp"])
def test_a_task_is_described_as_its_instances_are(tmp_path, policy):
    task = PerLinkWithWeights
    run = train(out=tmp_path, task=task, policy=policy, steps=64, **SHORT, **QUIET)
    agent = load(run)
    env = gymnasium.make(STATIC, task=task, **SMALL)
    (problem,) = cfgym.draw_problems(env.unwrapped.scenario, 1)
    info = env.step(agent.predict(env.reset(options={"problem": problem})[0])[0])[4]
    report = evaluate(run, task=task, methods=[], drops=1, out=tmp_path / "e", **QUIET)
    assert agent.action_mode == "per_link"
    assert report.rows[0]["power_used"] == pytest.approx(info["power_w"].sum() / 0.8)


def test_an_upgrade_of_cfgyms_own_policy_does_not_stop_a_comparison(tmp_path):
    run = train(out=tmp_path / "run", steps=64, **SHORT, **QUIET)
    options = {"methods": [], "drops": 2, "trust": True, "out": tmp_path / "e", **QUIET}
    first = evaluate(run / "best.zip", **options)
    plan = json.loads((path := tmp_path / "e" / "plan.json").read_text())
    assert list(plan["parts"]) == ["cfgym_agents.learning.policies:GraphPolicy"]
    path.write_text(json.dumps(plan | {"parts": dict.fromkeys(plan["parts"], "an older digest")}))
    assert evaluate(run / "best.zip", **options).rows == first.rows
