"""Central precoding in the environments, in torch, in training and in comparisons."""

import json
import re
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import cfgym
import cfgym_agents
from cfgym import InputError, Scenario, draw_problems
from cfgym.objectives import OBJECTIVES
from cfgym_agents import Dataset, TensorBatch, evaluate
from cfgym_agents.loading.methods import load_methods
from cfgym_baselines import policy, solve
from cfgym_baselines.evaluation.comparison import Comparison
from helpers import MOBILE, QUIET, STATIC, by_method, read_rows

SIZE = {"num_aps": 9, "num_devices": 6, "num_pilots": 3, "fading_samples": 32}
BOOK = SIZE | {"preset": "book"}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in BOOK.items()]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("narrow", [False, True])
def test_the_model_in_torch_decodes_and_scores_as_the_environment(objective, narrow):
    options = BOOK | {
        "objective": objective,
        "required_rate": 0.02,
        "ap_power_w": np.linspace(0.1, 0.3, 9),
    }
    env = gymnasium.make_vec(STATIC, 3, narrow_actions=narrow, **options)
    problems = draw_problems(env.unwrapped.scenario, 3)
    env.reset(options={"problems": problems})
    action = np.random.default_rng(0).uniform(-1, 1, (3, 6)) * (1 if narrow else 0.1)
    info, batch = env.step(action)[4], TensorBatch(problems, dtype=torch.float64)
    assert (info["power_w"].sum(axis=2) <= np.linspace(0.1, 0.3, 9) * (1 + 1e-9)).all()
    power_w = batch.decode(action, narrow_actions=narrow)
    np.testing.assert_allclose(power_w, info["power_w"], rtol=1e-9)
    for given in (power_w, power_w.sum(1)):
        np.testing.assert_allclose(batch.evaluate(given).score, info["score"], rtol=1e-9)
        np.testing.assert_allclose(batch.evaluate(given).rates, info["rates"], rtol=1e-9)


def test_gradients_are_exact_and_other_matrices_are_refused():
    batch = TensorBatch(draw_problems(Scenario.preset("book", **SIZE), 2), dtype=torch.float64)
    device_w = torch.full((2, 6), 0.03, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda each: batch.evaluate(each).objective, device_w)
    with pytest.raises(InputError, match="beam_shares"):
        batch.evaluate(0.01 * batch.serving)
    with pytest.raises(InputError, match="per_device"):
        batch.decode(torch.zeros(2, 54), "per_link")


def test_an_environment_encodes_one_power_for_each_device():
    env = gymnasium.make(STATIC, **BOOK).unwrapped
    env.reset(seed=0)
    power_w = solve(env.problem, "book").power_w
    for given in (power_w, power_w.sum(axis=0)):
        np.testing.assert_allclose(env.decode(env.encode(given)), power_w, rtol=1e-5)
    np.testing.assert_allclose(env.decode(np.zeros(6)), solve(env.problem, "equal").power_w)
    with pytest.raises(InputError, match="central beam"):
        env.encode(0.01 * env.problem.serving)


def test_moving_devices_get_the_true_channels_beams_within_the_budgets():
    env = gymnasium.make(MOBILE, **BOOK, measurement_error_db=6).unwrapped
    observation, overloads = env.reset(seed=0)[0], 0
    for _ in range(6):
        action, truth = policy("fast", env).predict(observation)[0], env.true_problem
        asked_w = env.decode(action).sum(axis=0)
        observation, *_, info = env.step(action)
        load = truth.beam_shares @ asked_w / 0.2
        cut = np.array([max(1, *load[serving]) for serving in truth.serving.T])
        np.testing.assert_allclose(info["power_w"], truth.beam_shares * asked_w / cut)
        assert info["feasible"] and info["score"] == pytest.approx(
            truth.evaluate(asked_w / cut).score
        )
        overloads += load.max() > 1.01
    assert overloads


def test_the_mobile_tasks_baselines_and_a_controller_are_compared():
    def lazy(problem, state):
        return np.full(6, 1e-5)

    rows = by_method(
        evaluate(
            lazy,
            task="mobile",
            drops=1,
            episode_steps=2,
            **BOOK | {"fading_samples": 16, "num_aps": 2},
            methods=["genie", "equal"],
            **QUIET,
        )
    )
    assert 0 < rows["lazy"]["score"] < rows["fast"]["score"] < rows["genie"]["score"]


def test_a_function_may_return_either_shape_but_no_other_matrix():
    allocators = {
        "vector": lambda problem: [0.02] * 6,
        "matrix": lambda problem: 0.02 * problem.beam_shares,
    }
    rows = by_method(evaluate(allocators, drops=2, methods=[], **BOOK, **QUIET))
    assert 0 < rows["vector"]["score"] == pytest.approx(rows["matrix"]["score"])
    with pytest.raises(InputError, match="cannot be sent"):
        evaluate(lambda problem: 0.02 * problem.serving, drops=2, methods=[], **BOOK, **QUIET)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: gymnasium.make(STATIC, task="links", **BOOK), "AP's own beam"),
        (lambda: gymnasium.make(STATIC, task="packets", **BOOK), "AP's own beams"),
        (lambda: gymnasium.make(STATIC, task="traffic", **BOOK), "paper's form"),
        (lambda: cfgym.parallel_env(**BOOK), "one power for all its APs"),
        (lambda: gymnasium.make(STATIC, action_mode="per_link", **BOOK), "'per_device' actions"),
        (lambda: gymnasium.make(STATIC, action_mode="per_device"), "a central precoder"),
        (lambda: evaluate("lzf", **BOOK, **QUIET), "agent's action mode"),
        (
            lambda: cfgym_agents.load("urban").allocate(
                draw_problems(Scenario.preset("book", **SIZE), 1)[0]
            ),
            "agent's action mode",
        ),
        (lambda: policy("genie", gymnasium.make(MOBILE, **BOOK)), "cannot express"),
    ],
)
def test_what_needs_local_beams_is_refused_with_the_reason(make, reason):
    with pytest.raises(InputError, match=reason):
        make()


def test_the_default_run_learns_is_compared_and_exports(cli):
    cli("train", *FLAGS, "--steps=480", "--depth=6", "--validation-drops=8", "--out=run")
    cli("evaluate", "run", "--drops=20", "--methods=book,equal", "--workers=1", "--out=report")
    shares = {
        row["method"]: float(row["share_of_fast"]) for row in read_rows(Path("report/summary.csv"))
    }
    assert shares["run untrained"] == pytest.approx(shares["equal"])
    assert max(shares["equal"], shares["book"]) + 0.01 < shares["run"]
    printed = cli("export", "run", "--out=agent.onnx").out
    assert float(re.search(r"within (\S+)", printed)[1]) < 1e-5
    assert "Score" in cli("solve", "--method=run").out
    agent = cfgym_agents.load("run")
    (problem,) = draw_problems(
        Scenario.preset("inf_dh", precoder="p_rzf", num_devices=3, fading_samples=16), 1
    )
    assert problem.evaluate(agent.allocate(problem, repair=True)).feasible
    with pytest.raises(InputError, match="agent's action mode"):
        agent.allocate(draw_problems(Scenario(), 1)[0])
    assert "not for central beams" in cli("train", *FLAGS, "--policy=graph", code=2).err


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"algorithm": "backprop"}, {"algorithm": "sac"}, {"policy": "mlp"}, {"branches": 1}]
)
def test_other_algorithms_change_the_policy(options, tmp_path):
    short = {"steps": 256, "num_envs": 4, "depth": 2, "validation_drops": 2, "drop_pool": 4}
    run = cfgym_agents.train(out=tmp_path / "run", **BOOK, **short, **options)
    (problem,) = draw_problems(Scenario.preset("book", **SIZE), 1)
    power_w = cfgym_agents.load(run, "last").allocate(problem)
    assert problem.evaluate(power_w).feasible
    assert not np.allclose(power_w, solve(problem, "equal").power_w, rtol=1e-4, atol=0)


def test_a_model_of_the_aided_environment_is_evaluated_as_it_acts():
    env = gymnasium.make("cfgym/PowerAllocation-v1", **BOOK)
    assert env.observation_space.shape == (12,)
    model, scores = PPO("MlpPolicy", env, seed=0), []
    for problem in draw_problems(env.unwrapped.scenario, 3):
        observation = env.reset(options={"problem": problem})[0]
        scores.append(env.step(model.predict(observation, deterministic=True)[0])[4]["score"])
    rows = by_method(evaluate(model, drops=3, methods=[], **QUIET))
    assert rows["PPO"]["score"] == pytest.approx(np.mean(scores))


def test_an_agent_runs_on_the_scenario_of_v5_that_has_its_kind_of_beams():
    comparison = Comparison.of(load_methods("urban", False, {}), ["equal"], {}, "v5", None)
    assert [case.point["suite"] for case in comparison.cases] == ["v5:local"]
    assert "none of your methods fits them: v5:central" in " ".join(comparison.notices)


def test_a_dataset_holds_central_beams(cli):
    cli("dataset", *FLAGS, "--drops=3", "--methods=fast", "--workers=1", "--out=drops.npz")
    dataset = Dataset("drops.npz")
    item = dataset[2]
    assert item["observation"]["coupling"].shape == (6, 6)
    score = dataset.batch([2]).evaluate(item["power_w"]["fast"][None]).score
    assert score.item() == pytest.approx(item["score"]["fast"].item(), rel=1e-4)


def test_reports_give_the_share_of_devices_that_meet_their_target(cli):
    options = {"num_aps": 2, "num_devices": 3, "floor_width_m": 150, "floor_length_m": 150}
    options |= {"weights": (1, 1, 1e-4), "precoder": "central_mmse", "antennas_per_ap": 3}
    options |= {"required_rate": (0.1, 0, 3), "error_probability": 1e-3, "selection_threshold": 1}
    flags = [
        f"--{k.replace('_', '-')}={str(v).strip('()').replace(' ', '')}" for k, v in options.items()
    ]
    printed = cli("solve", *flags, "--method=fast", "--packet-error", "--out=a.json").out
    content = json.loads(Path("a.json").read_text())
    assert content["meets_error_target"] == [True, True, False]
    assert content["availability"] == 0.5 and "50.0%" in printed
    (row,) = evaluate(methods=[], drops=2, packet_error=True, **options, **QUIET).rows
    assert row["availability_low"] < row["availability"] == 0.5
    assert row["reliable_share"] == 0
    options |= {"required_rate": 0, "num_devices": 1, "weights": 1}
    (row,) = evaluate(methods=[], drops=2, packet_error=True, **options, **QUIET).rows
    assert row.get("availability") is None


def test_solve_takes_the_link_rules_that_need_only_gains_and_names_the_beams_an_agent_needs(cli):
    cli("solve", *FLAGS, "--method=fast", "--links=strongest", "--out=a.json")
    serving = np.array(json.loads(Path("a.json").read_text())["serving"])
    assert len(set(serving.sum(axis=0))) == 1
    assert "a local precoder" in cli("solve", *FLAGS, "--method=urban", code=2).err


def test_a_function_may_return_a_tensor_with_gradients_but_no_ragged_list():
    def tensor(problem):
        return torch.full((6,), 0.01, requires_grad=True)

    assert by_method(evaluate(tensor, methods=[], drops=2, **BOOK, **QUIET))["tensor"]["score"] > 0
    with pytest.raises(InputError, match="instead of an array"):
        evaluate(lambda problem: [np.ones(6), np.ones((6, 2))], drops=2, **BOOK, **QUIET)


def test_a_rician_factor_of_zero_gives_the_mobile_episode_without_one():
    def rewards(**fading):
        env = gymnasium.make(MOBILE, preset="inf_sh", precoder="mmse", **SIZE, **fading)
        env.reset(seed=0)
        return [env.step(0 * env.action_space.low)[1] for _ in range(3)]

    assert rewards(rician=True, rician_factor=0) == pytest.approx(rewards(), rel=1e-9)


def test_a_whole_scenario_warns_that_it_shadows_a_given_path_loss():
    scenario = Scenario.preset("book", **SIZE, wrap_around=False)
    places_m = np.random.default_rng(0).uniform(0, 500, (15, 2))
    site = cfgym.Site(
        path_loss_db=np.full((9, 6), 90.0),
        ap_positions_m=places_m[:9],
        device_positions_m=places_m[9:],
    )
    with pytest.warns(UserWarning, match="adds 4 dB of shadowing"):
        draw_problems(scenario, 1, site=site)


def test_one_rician_factor_is_kept_in_the_scenario():
    given = {"scenario": Scenario(precoder="mmse"), "angles_rad": np.zeros((2, 2))}
    problem = cfgym.Problem.from_path_loss(np.full((2, 2), 90), rician_factor=3, **given)
    (drawn,) = draw_problems(problem.scenario, 1)
    assert (drawn.batch.channel.rician_factor == 3).all()


def test_an_infeasible_drop_gets_advice_that_central_beams_can_follow(cli):
    printed = cli("solve", *FLAGS, "--method=fast", "--required-rate=30", code=1)
    assert "highest common rate" in printed.out + printed.err
