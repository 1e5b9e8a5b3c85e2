"""Build the Stable-Baselines3 model of a run, and save and restore all of its state."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import set_random_seed

from cfgym.drops import Stream
from cfgym.envs.actions import LEVEL_SPAN, PRIORITY_SPAN
from cfgym.envs.setup import Setup
from cfgym_agents.learning.branching import BranchingPPO
from cfgym_agents.learning.policies import (
    GraphPolicy,
    SacGraphPolicy,
    Td3GraphPolicy,
    deterministic_actor,
)
from cfgym_agents.learning.vec_env import BatchedVecEnv
from cfgym_agents.settings import Training, training_options

GRAPH_POLICIES = {"ppo": GraphPolicy, "sac": SacGraphPolicy, "td3": Td3GraphPolicy}
REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


@dataclass(frozen=True)
class Trapezoid:
    """A learning rate that rises over the first 2% of a run and falls over its last two thirds."""

    peak: float

    def __call__(self, remaining: float) -> float:
        return self.peak * max(0.01, min(1.0, 50 * (1 - remaining), 1.5 * remaining))


def build_model(setup: Setup, training: Training) -> BaseAlgorithm:
    centre = training.branches == 1 and training.gamma == 0
    envs = [
        BatchedVecEnv(training.num_envs, centre_rewards=centre, **options)
        for options in training_options(setup, training)
    ]
    network: dict[str, Any] = {"optimizer_kwargs": {"fused": True}}
    if training.policy == "mlp":
        network |= {"net_arch": [training.width] * training.depth, "activation_fn": torch.nn.ReLU}
    else:
        network |= {
            "action_mode": setup.settings.action_mode,
            "task_features": envs[0].task.task_features,
            "width": training.width,
            "rounds": training.depth,
            "noise": training.noise,
        }
    shared = {
        "policy": GRAPH_POLICIES[training.algorithm] if training.policy == "graph" else "MlpPolicy",
        "env": envs[0],
        "learning_rate": Trapezoid(training.learning_rate),
        "gamma": training.gamma,
        "policy_kwargs": network,
        "seed": training.seed,
        "device": "cpu",
    }
    deviation = _action_deviation(setup, training.noise, envs[0].task.action_size)
    build = _ppo if training.algorithm == "ppo" else _off_policy
    model = build(shared, training, envs, deviation)
    model.set_logger(Logger(None, []))
    return model


def _action_deviation(setup: Setup, noise: float, size: int) -> np.ndarray:
    if setup.settings.action_mode == "per_link":
        return np.full(size, noise * math.exp(-2))
    return noise / np.where(np.arange(size) < setup.scenario.num_devices, PRIORITY_SPAN, LEVEL_SPAN)


def _ppo(
    shared: dict[str, Any], training: Training, envs: list[BatchedVecEnv], deviation: np.ndarray
) -> BaseAlgorithm:
    model: PPO
    if training.branches == 1:
        model = PPO(**shared, n_steps=16, batch_size=4 * training.num_envs, n_epochs=3)
    else:
        if training.policy == "graph":
            shared["policy_kwargs"]["critic"] = training.gamma > 0
        model = BranchingPPO(
            **shared,
            # On dense sites one update moves the mean far beyond the noise, and a second on the
            # same rollout is then clipped into a bias. Only a critic needs longer rollouts.
            n_steps=8 if training.gamma else 1,
            batch_size=training.num_envs,
            n_epochs=1,  # fresh drops cost less than a second pass over old ones
            gae_lambda=0.7,
            vf_coef=0.5 if training.gamma else 0.0,
        )
        model.branches, model.envs = training.branches, envs
    if training.policy == "mlp":
        model.policy.log_std.data[:] = torch.from_numpy(np.log(deviation))
    return model


def _off_policy(
    shared: dict[str, Any], training: Training, envs: list[BatchedVecEnv], deviation: np.ndarray
) -> BaseAlgorithm:
    # No uniform warm-up: a box of ±30 dB holds little but starved devices.
    shared |= {"buffer_size": 20_000, "learning_starts": 0, "batch_size": 64, "tau": 0.02}
    model: Any
    if training.algorithm == "sac":
        model = SAC(**shared, ent_coef=0.002)
    else:
        noise = NormalActionNoise(np.zeros_like(deviation), deviation)
        model = TD3(**shared, action_noise=noise, target_policy_noise=float(deviation.min()))
    if training.policy == "mlp":  # start from the zero action, as the other policies do
        for parameter in deterministic_actor(model.policy)[-2].parameters():
            parameter.data *= 0.01
        if training.algorithm == "sac":
            model.actor.log_std.weight.data *= 0.01
            model.actor.log_std.bias.data[:] = torch.from_numpy(np.log(deviation))
        else:
            model.actor_target.load_state_dict(model.actor.state_dict())
    return model


def reseed(model: Any, seed: int) -> None:
    """Restart all randomness and episodes from the seed and the step count.

    Doing this at every checkpoint makes a resumed run equal to one that never stopped.
    """
    step = model.num_timesteps
    set_random_seed(int(Stream.TRAINING.generator(seed, step, 0).integers(2**32)))
    for i, env in enumerate(getattr(model, "envs", [model.env])):
        model._last_obs = env.restart(Stream.TRAINING.generator(seed, step, i + 1))
    model._last_episode_starts = np.ones(model.n_envs, bool)


def model_state(model: Any, with_replay: bool) -> dict[str, Any]:
    """Weights, optimiser moments, counters and replay memory, as plain arrays."""
    state = {"steps": model.num_timesteps, "updates": model._n_updates}
    for owner, values in model.get_parameters().items():
        if owner == "policy":
            state |= {f"policy/{name}": tensor.numpy() for name, tensor in values.items()}
            continue
        for index, moments in values["state"].items():
            state |= {f"{owner}/{index}/{name}": tensor.numpy() for name, tensor in moments.items()}
    if with_replay and (replay := getattr(model, "replay_buffer", None)) is not None:
        state |= {f"replay/{name}": getattr(replay, name) for name in (*REPLAY, "pos", "full")}
    return state


def restore_model(model: Any, state: dict[str, np.ndarray]) -> None:
    model.num_timesteps, model._n_updates = int(state["steps"]), int(state["updates"])
    parameters = model.get_parameters()
    for key, array in state.items():
        owner, _, name = key.partition("/")
        if owner == "replay":
            setattr(model.replay_buffer, name, array if name in REPLAY else array.item())
        elif owner == "policy":
            parameters[owner][name] = torch.from_numpy(array)
        elif owner in parameters:
            index, moment = name.split("/")
            parameters[owner]["state"].setdefault(int(index), {})[moment] = torch.from_numpy(array)
    model.set_parameters(parameters)
