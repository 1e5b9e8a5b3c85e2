"""Train a policy by a gradient: of the objective for powers or links, or of a prediction's error.

This is not reinforcement learning: it needs the model's equations, and never asks for a reward.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor

from cfgym.tasks.base import layout_of
from cfgym_agents.learning.policies import GraphPolicy, PredictorPolicy
from cfgym_agents.learning.updates import SeveralEnvs, UpdateLoop
from cfgym_agents.learning.vec_env import BatchedVecEnv
from cfgym_agents.model.batch import TensorBatch
from cfgym_agents.networks.unrolled import START_SHARES, Draft, RelaxedGraph
from cfgym_baselines.packets.episode import Episode
from cfgym_baselines.packets.task import PacketTask

EARLY_WEIGHT = 0.1
"""The weight of the last draft but one in the loss, which gives early rounds a direct gradient."""

LAST_NOISE_SHARE = 0.3
RANDOM_STARTS_UNTIL = 0.15
"""After this share of a run, every second update trains each drop's best start."""

MAX_FREE_LOGIT, LOGIT_PENALTY = 10.0, 1e-4

MANY_APS = 9
"""Fewer APs would learn to null everyone and pay the overload penalty, so their links are cut.

With more APs the penalty suffices.
"""

CYCLES_OF_A_DROP, CYCLES_APART = 8, 2
"""A drop costs as much as several predictions, so it serves for this many. Neighbours are alike."""


class _GradientDescent(SeveralEnvs, UpdateLoop):
    """Each update draws fresh drops from one of `envs`."""

    def _next_env(self) -> BatchedVecEnv:
        return self.envs[int(torch.randint(len(self.envs), ()))]

    def _descend(self, loss: Tensor) -> None:
        self.policy.optimizer.zero_grad()
        loss.backward()
        if torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0).isfinite():
            self._step_optimizer()
        self.logger.record("train/loss", loss.item())
        self.num_timesteps += self.n_envs


class PowerBackprop(_GradientDescent):
    """Climbs the static task's reward "penalty" through `TensorBatch`. It does not explore."""

    policy: ActorCriticPolicy
    policy_aliases: ClassVar = {"MlpPolicy": ActorCriticPolicy}

    def _update(self) -> None:
        env = self._next_env()
        action = self.policy.get_distribution(torch.from_numpy(env.reset())).mode()
        drops: Any = env.task.seen.batch
        batch, settings = TensorBatch(drops), env.task.settings
        outcomes = batch.evaluate(batch.decode(action, settings.action_mode, narrow_actions=False))
        lacking = torch.relu(batch.required_rate + settings.shortfall_margin - outcomes.rates)
        penalty = settings.shortfall_penalty * (batch.required_rate > 0)
        reward = outcomes.objective - (penalty * lacking).sum(1)
        self.logger.record("train/reward", reward.mean().item())
        # Neither a device without any rate nor an action outside its box has a gradient of its own.
        starving = (outcomes.rates == 0) * -(outcomes.sinr + 1e-12).log()
        outside = torch.relu(action.abs() - 1).square().sum(1)
        self._descend((outside + (penalty * starving).sum(1) - reward).mean())


class Backprop(_GradientDescent):
    """Climbs the sum rate that the unrolled policy's own drafts reach, with relaxed links.

    Args:
        noise: The scale of the logistic noise on the logits, which keeps links from settling early.
    """

    policy: GraphPolicy

    def _update(self) -> None:
        env = self._next_env()
        graph = RelaxedGraph(layout_of(env.task).unpack(torch.from_numpy(env.reset())))
        shares = torch.tensor(START_SHARES)[self._starts(graph)]
        *earlier, last = self.policy.actor.drafts(graph, shares[None])
        loss = self._loss(graph, last)
        if earlier:
            loss = loss + EARLY_WEIGHT * self._loss(graph, earlier[-1])
        self._descend(loss)

    @torch.no_grad()
    def _starts(self, graph: RelaxedGraph) -> Tensor:
        """Training the best start lets each specialise, and training any keeps them all in use."""
        is_late = 1 - self._current_progress_remaining > RANDOM_STARTS_UNTIL
        if is_late and self._n_updates % 2:
            return self.policy.actor.best_start(graph)[0]
        return torch.randint(len(START_SHARES), (self.n_envs,))

    def _loss(self, graph: RelaxedGraph, draft: Draft) -> Tensor:
        share = LAST_NOISE_SHARE + (1 - LAST_NOISE_SHARE) * self._current_progress_remaining
        logit = draft.logit + self.noise * share * torch.rand_like(draft.logit).logit(eps=1e-4)
        limited = graph.within_capacity(logit) if logit.shape[-2] < MANY_APS else logit
        value = graph.value(draft._replace(logit=limited)) / graph.weight.sum((1, 2)).clamp(min=1)
        excess = torch.relu(logit.abs() - MAX_FREE_LOGIT)
        return LOGIT_PENALTY * excess.square().mean() - value.mean()


class PredictorBackprop(_GradientDescent):
    """Fits the predicted mean and variance to the true fades, by their Gaussian likelihood.

    Each entry counts by the noise that it usually causes, as a share of its device's. No report
    depends on the powers, so training never needs the optimiser.
    """

    policy: PredictorPolicy

    def _update(self) -> None:
        env = self._next_env()
        task = env.task
        assert isinstance(task, PacketTask)
        task.reset(env.env.np_random)
        for _ in range(CYCLES_OF_A_DROP):
            self._descend(torch.stack([self._loss(each) for each in task.episodes]).mean())
            for _ in range(CYCLES_APART):
                task.step(task.static_w, env.env.np_random)

    def _loss(self, episode: Episode) -> Tensor:
        known, (mean, variance) = episode.statistics, self.policy.actor.predict(episode.view())
        error = mean - torch.from_numpy(episode.in_budgets(episode.cycle.precoded())).to(mean)
        noise = known.variance * known.static[:, None] ** 2
        weights = torch.from_numpy(noise / (1 + noise.sum(axis=(0, 2), keepdims=True))).to(variance)
        usual = torch.from_numpy(np.maximum(known.variance, 1e-12))
        variance = variance + 1e-6 * usual
        surprise = (error.real**2 + error.imag**2) / variance + (variance / usual).log()
        return (weights * surprise).sum() / len(known.doppler_rad)
