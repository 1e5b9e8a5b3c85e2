"""A researcher's own agent is evaluated and validated as it was trained."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import cfgym
import cfgym_agents
from cfgym import InputError
from cfgym.drops import Stream
from cfgym_agents import Actor, BatchedVecEnv, ValidationCallback

SIZE = {"num_aps": 6, "num_devices": 4, "required_rate": 0.1, "floor_width_m": 400}
DROPS = 6


def make(name="PowerAllocation-v1", **options):
    return gymnasium.make(f"cfgym/{name}", **SIZE | options)


def evaluated(agent, **options):
    options |= {"methods": [], "drops": DROPS, "workers": 1, "progress": False}
    return cfgym_agents.evaluate(agent, **options).rows[0]["score"]


def played(act, env):
    """The mean score on evaluation's drops, by stepping the environment."""
    scores = []
    for problem in cfgym.draw_problems(env.unwrapped.scenario, DROPS):
        observation, _ = env.reset(options={"problem": problem})
        scores.append(env.step(act(observation))[-1]["score"])
    assert all(scores)
    return pytest.approx(np.mean(scores), rel=1e-5)


def lively(env, policy="MlpPolicy"):
    """A model whose actions depend strongly on its observations."""
    model = PPO(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8)
    model.policy.action_net.weight.data *= 20
    return model


def acting(model):
    return lambda observation: model.predict(observation, deterministic=True)[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("PowerAllocation-v0", {}),
        ("PowerAllocation-v1", {}),
        ("PowerAllocation-v1", {"observation": "flat"}),
        ("PowerAllocation-v1", {"observation": "dict", "drop_pool": 2}),
        ("PowerAllocation-v1", {"narrow_actions": False}),
        ("PowerAllocation-v1", {"action_mode": "per_link"}),
        ("LinkSelection-v1", {}),
    ],
    ids=str,
)
def test_a_model_its_zip_and_an_actor_score_as_in_their_environment(name, options, tmp_path):
    env = make(name, **options)
    model = lively(env, "MultiInputPolicy" if "dict" in options.values() else "MlpPolicy")
    model.save(tmp_path / "model.zip")
    expected, task = played(acting(model), env), "links" if "Link" in name else "static"
    assert evaluated(model) == expected
    assert evaluated(tmp_path / "model.zip", trust=True, task=task, **SIZE) == expected
    assert evaluated(PPO.load(tmp_path / "model.zip"), task=task, **SIZE) == expected
    assert evaluated(Actor(acting(model), env)) == expected


@pytest.mark.parametrize("name", ["MobilePowerAllocation-v1", "DeadlineTraffic-v1"])
def test_over_time_they_score_as_in_a_batched_environment(name):
    env = make(name, episode_steps=12)
    model = lively(env)
    batched = gymnasium.make_vec(f"cfgym/{name}", 50, episode_steps=12, **SIZE)
    batched.np_random = Stream.EVALUATION.generator(0, 0)
    observations, score = batched.reset()[0], 0
    for _ in range(12):
        observations, *_, info = batched.step(acting(model)(observations))
        score += info["score"][:DROPS].mean() / 12
    assert evaluated(model) == pytest.approx(score, rel=1e-4)
    assert evaluated(Actor(acting(model), env)) == pytest.approx(score, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "policy"), [("compact", "MlpPolicy"), ("dict", "MultiInputPolicy")]
)
def test_normalised_observations_are_applied_or_refused(kind, policy, tmp_path):
    normaliser = VecNormalize(BatchedVecEnv(4, observation=kind, narrow_actions=True, **SIZE))
    model = lively(normaliser, policy)
    expected = played(
        lambda seen: acting(model)(normaliser.normalize_obs(seen)), make(observation=kind)
    )
    assert evaluated(model) == expected
    model.save(path := tmp_path / "model.zip")
    with pytest.raises(InputError, match="VecNormalize"):
        evaluated(path, trust=True, **SIZE)
    normaliser.save(tmp_path / "vecnormalize.pkl")
    assert evaluated(path, trust=True, **SIZE) == expected


def test_wrappers_that_replace_both_spaces_do_not_hide_narrow_actions():
    def wrapped():
        env = wrappers.DtypeObservation(make(observation="flat"), np.float64)
        return wrappers.RescaleAction(env, np.float32(-2), np.float32(2))

    model = lively(make_vec_env(wrapped))
    assert evaluated(model) == played(acting(model), wrapped())


def test_another_size_with_the_same_spaces_is_refused():
    env = make()
    for agent in (lively(env), Actor(np.tanh, env)):
        with pytest.raises(InputError, match="APs"):
            evaluated(agent, num_aps=4, num_devices=6)


def test_an_actor_applies_wrappers_in_their_order():
    env = make()
    for change in (lambda x: x + 0.2, lambda x: x / 3):
        env = wrappers.TransformObservation(env, change, env.observation_space)
        env = wrappers.TransformAction(env, change, env.action_space)
    weight = torch.ones(10, requires_grad=True)
    actor = Actor(lambda seen: weight * torch.from_numpy(seen), env)
    assert evaluated(actor) == played(lambda seen: seen, env)


@pytest.mark.slow
def test_an_actor_runs_in_worker_processes():
    actor = Actor(lambda seen: seen / 2, wrappers.ClipAction(make()))
    rows = cfgym_agents.evaluate(actor, methods=[], drops=DROPS, workers=2, progress=False).rows
    assert rows[0]["score"] == evaluated(actor)


def test_an_actor_leaves_its_normaliser_as_it_is():
    env = wrappers.NormalizeObservation(make())
    for seed in range(20):
        env.reset(seed=seed)
    count, score = env.obs_rms.count, evaluated(Actor(lambda seen: seen / 4, env))
    assert (env.obs_rms.count, env.update_running_mean) == (count, True)
    env.update_running_mean = False
    assert score == played(lambda seen: seen / 4, env)


def test_what_wrappers_may_have_hidden_is_said(tmp_path):
    class Mine(gymnasium.Wrapper):
        pass

    options = {"methods": [], "drops": 2, "workers": 1, "progress": False, "trust": True} | SIZE
    notices = cfgym_agents.evaluate(Actor(np.tanh, Mine(make())), **options).notices
    assert any("runs without Mine" in each for each in notices)

    path, flat = tmp_path / "model.zip", wrappers.FlattenObservation(make(observation="flat"))
    lively(wrappers.RescaleAction(flat, np.float32(-1), np.float32(1))).save(path)
    assert any("-v0" in each for each in cfgym_agents.evaluate(path, **options).notices)

    lively(wrappers.RescaleObservation(make(), np.float32(-1), np.float32(1))).save(path)
    with pytest.raises(InputError, match="wrapper"):
        cfgym_agents.evaluate(path, **options)


def test_bad_actors_are_refused():
    with pytest.raises(InputError, match="DelayObservation"):
        Actor(np.tanh, wrappers.DelayObservation(make(), 1))
    with pytest.raises(InputError, match="FrameStackObservation"):
        Actor(np.tanh, wrappers.FrameStackObservation(make(), 2))
    with pytest.raises(InputError, match="one cfgym environment"):
        Actor(np.tanh, BatchedVecEnv(2))
    with pytest.raises(InputError, match="only the action"):
        evaluated(Actor(lambda seen: (seen, None), make()))
    with pytest.raises(InputError, match="actor"):
        evaluated(Actor(lambda seen: seen * np.nan, make()))


def scalars(folder, tag):
    return [(e.step, e.value) for e in EventAccumulator(str(folder)).Reload().Scalars(tag)]


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_the_callback_draws_the_dashboard_and_changes_no_training(algorithm, tmp_path):
    def trained(callback=None, **options):
        options |= {"n_steps": 16} if algorithm is PPO else {"learning_starts": 24}
        return algorithm("MlpPolicy", make(), batch_size=8, seed=0, **options).learn(32, callback)

    callback = ValidationCallback(every=20, drops=10)
    model = trained(callback, tensorboard_log=tmp_path)
    torch.testing.assert_close(
        model.policy.state_dict(), trained().policy.state_dict(), rtol=0, atol=0
    )

    assert callback.folder == tmp_path / f"{algorithm.__name__}_1" / "cfgym"
    steps, shares = zip(*scalars(callback.folder, "validation/share_of_fast"), strict=True)
    assert steps == (0, 20, 32)
    assert shares == pytest.approx([each["share_of_fast"] for each in callback.history])
    assert 0.5 < min(shares) < max(shares) < 1
    assert scalars(callback.folder / "baselines/fast", "validation/share_of_fast")[-1] == (32, 1)
    assert scalars(callback.folder, "train/reward_evaluations")[-1] == (32, 64)


def test_the_callback_refuses_before_it_writes(tmp_path):
    with pytest.raises(InputError, match="cfgym's"):
        PPO("MlpPolicy", "Pendulum-v1").learn(1, ValidationCallback(tmp_path / "a"))
    assert not list(tmp_path.iterdir())
    (tmp_path / "notes").touch()
    with pytest.raises(InputError, match="never overwritten"):
        PPO("MlpPolicy", make()).learn(1, ValidationCallback(tmp_path))


@pytest.mark.parametrize(
    ("options", "per_step"),
    [({}, 32), ({"branches": 1}, 2), ({"algorithm": "backprop"}, 1)],
    ids=str,
)
def test_a_run_logs_its_reward_and_how_many_it_computed(options, per_step, tmp_path):
    small = {"steps": 128, "num_envs": 8, "validation_drops": 10, "progress": False}
    run = cfgym_agents.train(out=tmp_path, drop_pool=20, **small, **SIZE, **options)
    assert scalars(run, "train/reward_evaluations")[-1] == (128, 128 * per_step)
    score = scalars(run, "validation/score")[-1][1]
    assert scalars(run, "train/reward")[-1][1] == pytest.approx(score, rel=0.5)
