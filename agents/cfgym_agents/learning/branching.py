"""PPO that tries several actions in each state and compares them with one another.

Rewards differ far more between drops than between nearby actions. Trying each action on the
same drop removes that variance exactly, and costs one pass through the network for them all.
This is the "vine" sampling of TRPO; the update is Stable-Baselines3's own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from torch import Tensor

from cfgym_agents.learning.policies import GraphPolicy
from cfgym_agents.learning.updates import SeveralEnvs
from cfgym_agents.learning.vec_env import BatchedVecEnv


class _BranchGaussian(DiagGaussianDistribution):
    """Also takes actions with a leading axis of branches."""

    def log_prob(self, actions: Tensor) -> Tensor:
        return self.distribution.log_prob(actions).sum(-1)


class _Rollout:
    """What `PPO.train` needs of a buffer. Each step of the whole batch is one minibatch."""

    def __init__(self, steps: list[RolloutBufferSamples]) -> None:
        self.steps = steps
        self.values = torch.cat([step.old_values for step in steps]).numpy()
        self.returns = torch.cat([step.returns for step in steps]).numpy()

    def get(self, batch_size: int) -> Iterator[RolloutBufferSamples]:
        return (self.steps[i] for i in torch.randperm(len(self.steps)))


class BranchingPPO(SeveralEnvs, PPO):
    """PPO whose advantages compare several actions on the same state.

    Attributes:
        branches: The number of actions tried in each state, in mirrored pairs. The episode follows
            the first.
    """

    branches: int

    def _setup_model(self) -> None:
        super()._setup_model()
        self.policy.action_dist = _BranchGaussian(self.action_space.shape[0])  # type: ignore[index]

    def collect_rollouts(
        self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        self.policy.set_training_mode(False)
        callback.on_rollout_start()
        turn = self.num_timesteps // (self.n_envs * n_rollout_steps) % len(self.envs)
        steps = self._collect(self.envs[turn], n_rollout_steps)
        self.rollout_buffer = _Rollout(steps)  # type: ignore[assignment]
        callback.on_rollout_end()
        return callback.on_step()

    @torch.no_grad()
    def _collect(self, env: BatchedVecEnv, count: int) -> list[RolloutBufferSamples]:
        steps, td_errors, ends = [], [], []
        observation = torch.from_numpy(env.task.observe())
        for _ in range(count):
            policy: Any = self.policy.get_distribution(observation)
            mean, deviation = policy.distribution.mean, policy.distribution.stddev
            noise = torch.randn(self.branches // 2, *mean.shape)
            actions = mean + deviation * torch.cat([noise, -noise])
            rewards, next_observations = env.try_actions(actions.numpy(), look_ahead=self.gamma > 0)
            q_values, value = torch.from_numpy(rewards), torch.zeros(env.num_envs)
            td_error = torch.zeros(env.num_envs)
            if next_observations is not None:
                q_values += self.gamma * self._values(torch.from_numpy(next_observations))
                value = self._values(observation)
                td_error = q_values.mean(0).float() - value
            td_errors.append(td_error)
            advantages = (q_values - q_values.mean(0)).float()
            tried = observation, actions, value, policy.log_prob(actions), advantages
            steps.append(RolloutBufferSamples(*tried, returns=value))

            next_observation, _, dones, infos = env.step(actions[0].numpy())
            self._update_info_buffer(infos, dones)
            self.num_timesteps += env.num_envs
            observation = torch.from_numpy(np.asarray(next_observation))
            ends.append(bool(dones[0]))

        trace = torch.zeros(env.num_envs)  # TD(λ) targets for the critic
        for t in reversed(range(count)):
            trace = td_errors[t] + self.gamma * self.gae_lambda * (not ends[t]) * trace
            steps[t] = steps[t]._replace(returns=steps[t].old_values + trace)
        return steps

    def _values(self, observations: Tensor) -> Tensor:
        """One value for each observation, with any leading axes."""
        if isinstance(self.policy, GraphPolicy):  # it reads the channel that branches share once
            return self.policy.predict_values(observations)[..., 0]
        values = self.policy.predict_values(observations.flatten(0, -2))
        return values.reshape(observations.shape[:-1])
