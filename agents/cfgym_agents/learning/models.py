"""Build the Stable-Baselines3 model of a run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BasePolicy

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.support.plugins import name_of
from cfgym.tasks.actions import LEVEL_SPAN, PER_DEVICE, PRIORITY_SPAN
from cfgym.tasks.base import BaseTask
from cfgym_agents.learning import policies
from cfgym_agents.learning.backprop import Backprop, PowerBackprop, PredictorBackprop
from cfgym_agents.learning.branching import BranchingPPO
from cfgym_agents.learning.evolution import EvolutionStrategy
from cfgym_agents.learning.vec_env import BatchedVecEnv
from cfgym_agents.networks.mlp import mlp_keywords
from cfgym_agents.networks.registry import find_network
from cfgym_agents.runs.settings import Training
from cfgym_agents.runs.sites import training_setups

REPLAY_STEPS, REPLAY_BYTES = 20_000, 10**9
_GRAPH_CLASSES = {
    "ppo": policies.GraphPolicy,
    "sac": policies.SacGraphPolicy,
    "td3": policies.Td3GraphPolicy,
}
Keywords = dict[str, Any]


@dataclass(frozen=True)
class Trapezoid:
    """A learning rate that rises over the first 2% of a run and falls over its last two thirds.

    Once loaded from a zip it stays at its last value, since a new peak would ruin the agent.
    """

    peak: float
    finished: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, finished=True)

    def __call__(self, remaining: float) -> float:
        shape = 0 if self.finished else min(1.0, 50 * (1 - remaining), 1.5 * remaining)
        return self.peak * max(0.01, shape)


def build_model(setup: Setup, training: Training) -> BaseAlgorithm:
    aids: Keywords = {"centre_rewards": training.centres_rewards}
    aids |= {"drop_pool": training.drop_pool} if training.drop_pool else {}
    setups = training_setups(setup, training)
    envs = [BatchedVecEnv(training.num_envs, **aids, _setup=each) for each in setups]
    task = envs[0].task
    shared = {
        "policy": _policy(training),
        "env": envs[0],
        "learning_rate": Trapezoid(training.learning_rate),
        "gamma": training.gamma,
        "policy_kwargs": _policy_keywords(training, task),
        "seed": training.seed,
        "device": "cpu",
    }
    build = _custom if callable(training.algorithm) else _BUILDERS[training.algorithm]
    try:
        model = build(shared, training, envs)
    except (TypeError, AttributeError) as error:
        custom = [name_of(each) for each in (training.algorithm, training.policy) if callable(each)]
        if not custom:
            raise
        raise InputError(
            f"{' with '.join(custom)} could not be built: {error}. Give an SB3 algorithm class, "
            "and a policy class of the kind that this algorithm takes."
        ) from error
    log_std, deviation = getattr(model.policy, "log_std", None), _deviation(task, training.noise)
    if log_std is not None and log_std.shape == deviation.shape and not log_std.any():
        # SB3's default, log_std = 0, would explore over ±30 dB.
        log_std.data[:] = torch.from_numpy(np.log(deviation))
    model.set_logger(Logger(None, []))
    return model


def _policy(training: Training) -> Any:
    if callable(policy := training.policy):
        if not (isinstance(policy, type) and issubclass(policy, BasePolicy)):
            raise InputError(f"The policy {name_of(policy)} is not an SB3 policy class: give one.")
        return policy
    if policy == "admission":
        return policies.AdmissionPolicy
    if policy == "predictor":
        return policies.PredictorPolicy
    if isinstance(training.algorithm, str):
        graph_class = _GRAPH_CLASSES.get(training.algorithm, policies.GraphPolicy)
        return "MlpPolicy" if policy == "mlp" else graph_class
    kind: Any = getattr(training.algorithm, "func", training.algorithm)  # a partial's class
    aliases = getattr(kind, "policy_aliases", {})
    if policy == "mlp":
        return next((name for name in aliases if name.startswith("Mlp")), "MlpPolicy")
    for graph_class in _GRAPH_CLASSES.values():
        if "MlpPolicy" in aliases and issubclass(graph_class, aliases["MlpPolicy"]):
            return graph_class
    raise InputError(
        f"The algorithm {name_of(training.algorithm)} cannot use the graph policies. Give an SB3 "
        "algorithm, with the policy 'mlp' or one of its own classes."
    )


def _policy_keywords(training: Training, task: BaseTask) -> Keywords:
    of_task = {"task_features": task.features, "action_mode": task.action_mode}
    if training.policy == "admission":
        return of_task
    keywords: Keywords = {}
    if not callable(training.policy) and not callable(training.algorithm):
        keywords["optimizer_kwargs"] = {"fused": True}
    if training.policy == "mlp":
        keywords |= mlp_keywords(training.width, training.depth)
    elif training.policy == "predictor":
        keywords |= {"width": training.width, "rounds": training.depth}
    elif find_network(training.policy).is_graph:
        keywords |= of_task | {"network": training.policy, "noise": training.noise}
        keywords |= {"width": training.width, "rounds": training.depth}
    return keywords


def _deviation(task: BaseTask, noise: float) -> np.ndarray:
    size = task.action_space.shape[0]
    if task.action_mode == PER_DEVICE:
        return np.full(size, noise / LEVEL_SPAN)
    if task.action_mode != "factored":
        return np.full(size, noise * math.exp(-2))
    return noise / np.where(np.arange(size) < task.scenario.num_devices, PRIORITY_SPAN, LEVEL_SPAN)


def _custom(shared: Keywords, training: Training, envs: list[BatchedVecEnv]) -> BaseAlgorithm:
    """Build a custom algorithm with its own defaults. Arguments that a partial fixes are kept."""
    algorithm: Any = training.algorithm
    fixed = getattr(algorithm, "keywords", {})
    model = algorithm(**{name: value for name, value in shared.items() if name not in fixed})
    if not isinstance(model, BaseAlgorithm):
        raise TypeError(f"it gave a {type(model).__name__}")
    return model


def _ppo(shared: Keywords, training: Training, envs: list[BatchedVecEnv]) -> BaseAlgorithm:
    if training.branches == 1:
        return PPO(**shared, n_steps=16, batch_size=4 * training.num_envs, n_epochs=3)
    if find_network(training.policy).is_graph:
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
    return model


def _es(shared: Keywords, training: Training, envs: list[BatchedVecEnv]) -> BaseAlgorithm:
    del shared["gamma"]  # it compares whole episodes
    return EvolutionStrategy(**shared, noise=training.noise)


def _backprop(shared: Keywords, training: Training, envs: list[BatchedVecEnv]) -> BaseAlgorithm:
    del shared["gamma"]  # an episode is one step
    if find_network(training.policy).is_graph:
        shared["policy_kwargs"]["critic"] = False
    shared["policy_kwargs"].setdefault("optimizer_kwargs", {})["betas"] = (0.9, 0.98)
    kind = {"unrolled": Backprop, "predictor": PredictorBackprop}.get(
        training.policy, PowerBackprop
    )
    model = kind(**shared, noise=training.noise)
    model.envs = envs
    return model


def _off_policy(shared: Keywords, training: Training, envs: list[BatchedVecEnv]) -> BaseAlgorithm:
    deviation = _deviation(envs[0].task, training.noise)
    # No uniform warm-up: random actions over ±30 dB almost always starve some device.
    shared |= {"learning_starts": 0, "batch_size": 64, "tau": 0.02}
    step_bytes = 4 * (2 * envs[0].task.observation_space.shape[0] + len(deviation))
    shared["buffer_size"] = min(REPLAY_STEPS, REPLAY_BYTES // step_bytes)
    model: Any
    if training.algorithm == "sac":
        model = SAC(**shared, ent_coef=0.002)
    else:
        noise = NormalActionNoise(np.zeros_like(deviation), deviation)
        model = TD3(**shared, action_noise=noise, target_policy_noise=float(deviation.min()))
    if training.policy == "mlp":  # start from the zero action, as the other policies do
        for parameter in policies.deterministic_actor(model.policy)[-2].parameters():
            parameter.data *= 0.01
        if training.algorithm == "sac":
            model.actor.log_std.weight.data *= 0.01
            model.actor.log_std.bias.data[:] = torch.from_numpy(np.log(deviation))
        else:
            model.actor_target.load_state_dict(model.actor.state_dict())
    return model


_BUILDERS = {"ppo": _ppo, "sac": _off_policy, "td3": _off_policy, "es": _es, "backprop": _backprop}
