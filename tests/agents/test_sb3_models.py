"""Models that users trained with Stable-Baselines3 themselves."""

from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.wrappers import (
    FlattenObservation,
    FrameStackObservation,
    RescaleAction,
    TransformAction,
    TransformObservation,
)
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from cfgym import InputError, Scenario, draw_problems
from cfgym.drops import Stream
from cfgym_agents import BatchedVecEnv, GraphPolicy, evaluate, train
from helpers import QUIET, SHORT, SMALL, STATIC


def test_a_zip_is_loaded_only_when_trusted(tmp_path):
    model = PPO(GraphPolicy, BatchedVecEnv(8, **SMALL), n_steps=8, n_epochs=1).learn(64)
    model.save(path := tmp_path / "own.zip")
    with pytest.raises(InputError, match="--trust"):
        evaluate(path, **SMALL, **QUIET)
    agents = {"zip": path, "model": model}
    rows = evaluate(agents, trust=True, methods=[], drops=3, **SMALL, **QUIET).rows
    assert rows[0]["score"] == rows[2]["score"] > 0


def score_of(agent, **options):
    return evaluate(agent, trust=True, methods=[], drops=4, **options, **QUIET).rows[0]["score"]


def by_hand(act):
    """The mean score on the evaluation's drops, of a function from observations to actions."""
    env, scores = gymnasium.make(STATIC, **SMALL), []
    for problem in draw_problems(Scenario(**SMALL), 4):
        scores.append(env.step(act(env.reset(options={"problem": problem})[0]))[4]["score"])
    return np.mean(scores)


@pytest.mark.parametrize("beside", ["vecnormalize.pkl", "model/vecnormalize.pkl"])
def test_a_model_gets_its_observations_normalised(tmp_path, beside):
    env = VecNormalize(BatchedVecEnv(8, **SMALL))
    model = PPO("MlpPolicy", env, n_steps=8, n_epochs=1, seed=0).learn(64)
    model.policy.action_net.weight.data *= 10
    expected = by_hand(lambda seen: model.predict(env.normalize_obs(seen), deterministic=True)[0])
    assert expected != pytest.approx(by_hand(lambda x: model.predict(x, deterministic=True)[0]))
    model.save(path := tmp_path / "model.zip")
    with pytest.raises(InputError, match="VecNormalize"):
        score_of(path, **SMALL)
    (tmp_path / beside).parent.mkdir(exist_ok=True)
    env.save(tmp_path / beside)
    assert [score_of(each, **SMALL) for each in (model, path)] == pytest.approx([expected] * 2)


def test_a_recurrent_policy_keeps_its_state_through_an_episode():
    options = SMALL | {"task": "mobile", "episode_steps": 4}
    model = RecurrentPPO("MlpLstmPolicy", BatchedVecEnv(2, **options), seed=0)
    model.policy.action_net.weight.data *= 200
    found = {}
    for remembers in (True, False):
        env, state, scores = BatchedVecEnv(50, split="test", **options), None, []
        seen = env.restart(Stream.EVALUATION.generator(0, 0))
        for _ in range(4):
            actions, state = model.predict(seen, state if remembers else None, deterministic=True)
            seen, _, _, infos = env.step(actions)
            scores += [info["score"] for info in infos[:4]]
        found[remembers] = np.mean(scores)
    assert score_of(model, **options) == pytest.approx(found[True])
    assert found[True] != pytest.approx(found[False])


@pytest.fixture(scope="module")
def mrt_run(tmp_path_factory):
    options = {"precoder": "mrt", "steps": 4096, "learning_rate": 3e-3}
    return train(out=tmp_path_factory.mktemp("runs") / "mrt", **options, **SHORT, **QUIET)


def test_a_file_inside_a_run_takes_its_settings(mrt_run):
    scores = [score_of(mrt_run / name) for name in ("", "best.zip", "best.npz")]
    assert scores == pytest.approx([scores[0]] * 3)
    assert scores[0] != pytest.approx(score_of(mrt_run, precoder="lzf"))


@pytest.mark.slow
def test_going_on_with_training_does_not_ruin_an_agent(mrt_run):
    options = SMALL | {"precoder": "mrt"}
    model = PPO.load(mrt_run / "best.zip", gymnasium.make(STATIC, **options)).learn(1000)
    assert score_of(model, **options) > 0.998 * score_of(mrt_run)


@pytest.mark.parametrize("kind", ["batched", "single", "subprocess"])
def test_a_model_is_scored_on_the_environment_that_it_holds(kind):
    options = SMALL | {"precoder": "mrt", "reward": lambda problem, info: info["score"]}
    make = partial(gymnasium.make, f"cfgym:{STATIC}", **options)
    makers = {"batched": partial(BatchedVecEnv, 2, **options), "single": make}
    env = makers[kind]() if kind in makers else SubprocVecEnv([make], "spawn")
    model = PPO("MlpPolicy", env, seed=0)
    assert score_of(model) == score_of(model, **options) != score_of(model, precoder="lzf")
    env.close()


def test_rescaled_actions_are_scaled_back():
    env = RescaleAction(gymnasium.make(STATIC, **SMALL), np.float32(0), np.float32(1))
    model = PPO("MlpPolicy", env, seed=0)
    model.policy.action_net.bias.data += 0.45
    expected = by_hand(lambda seen: env.action(model.predict(seen, deterministic=True)[0]))
    report = evaluate(model, methods=[], drops=4, **QUIET)
    assert report.rows[0]["score"] == pytest.approx(expected)
    assert "rescaled" in report.notices[0]


def test_an_unknown_change_of_actions_is_refused():
    env = TransformAction(gymnasium.make(STATIC, **SMALL), np.negative, None)
    for each in (env, RescaleAction(env, np.float32(0), np.float32(1))):
        with pytest.raises(InputError, match="changes its actions"):
            score_of(PPO("MlpPolicy", each))


def test_a_narrower_box_alone_is_no_rescaling():
    env = gymnasium.Wrapper(gymnasium.make(STATIC, **SMALL))
    env.action_space = gymnasium.spaces.Box(-0.5, 0.5, (8,))
    model = PPO("MlpPolicy", env, seed=0)
    model.policy.action_net.bias.data[:4] += torch.tensor([0.2, 0, -0.2, 0])
    expected = by_hand(lambda seen: model.predict(seen, deterministic=True)[0])
    assert score_of(model) == pytest.approx(expected)


def briefly_trained(env):
    return PPO("MlpPolicy", env, n_steps=4, batch_size=4, n_epochs=1, seed=0).learn(4)


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (lambda env: TransformObservation(env, lambda o: o.clip(0, 1), None), "observations"),
        (lambda env: FrameStackObservation(env, 3), "frame stacking"),
        (lambda env: FlattenObservation(FrameStackObservation(env, 2)), "frame stacking"),
        (lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 4), "frame stacking"),
    ],
)
def test_a_change_of_observations_is_refused_with_its_cause(tmp_path, wrap, cause):
    model = briefly_trained(wrap(gymnasium.make(STATIC, **SMALL)))
    model.save(path := tmp_path / "model.zip")
    for each in (model, path):
        with pytest.raises(InputError, match=cause):
            score_of(each, **SMALL)


def test_a_wrapper_that_changes_nothing_is_allowed_and_an_unknown_one_is_named():
    class Mine(gymnasium.Wrapper):
        pass

    model = briefly_trained(Mine(FlattenObservation(gymnasium.make(STATIC, **SMALL))))
    report = evaluate(model, methods=[], drops=4, **QUIET)
    expected = by_hand(lambda seen: model.predict(seen, deterministic=True)[0])
    assert report.rows[0]["score"] == pytest.approx(expected)
    assert report.notices[0].startswith("PPO runs without Mine. ")
