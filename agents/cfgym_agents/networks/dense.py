"""The policies dense, looped and fair. They differ only in how a device revises its price.

Where interference drowns the noise, raising or lowering all levels together changes nothing, and
the best allocation silences whole groups of APs. From full power no small step leads there.
So these start at a level where noise still matters, and let the useful APs rise.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from cfgym.config.setup import Setup
from cfgym.objectives import OBJECTIVES
from cfgym.objectives.max_min import MaxMin
from cfgym.radio.forms import SharedPilots
from cfgym_agents.networks.base import Defaults, Network, sample_drops, zero_linear
from cfgym_agents.networks.graph import Draft, GraphActor
from cfgym_agents.networks.radio_graph import RadioGraph

FIRST_INTERFERENCE = 100.0
"""The draft starts at the level at which devices hear this many times the noise."""

DENSE_INTERFERENCE_TO_NOISE = 100.0

_SIZE: Defaults = {"width": 16, "depth": 12}
_PPO: Defaults = Network.with_ppo | _SIZE | {"learning_rate": 3e-3}
_LOOPED: Defaults = {"width": 16, "depth": 48, "noise": 0.004, "validation_drops": 500}
_LOOPED_PPO: Defaults = {"steps": 12_000, "num_envs": 16, "learning_rate": 2e-4}


class DenseRound(nn.Module):
    """Each device revises its price, and each node learns how far to move given its balance."""

    def __init__(self, device_features: int, width: int) -> None:
        super().__init__()
        self.price = head(device_features + 1, width, 3)
        self.move_device = head(device_features + 3, width, 2)
        self.move_ap = head(4, width, 2)

    def log_prices(
        self, graph: RadioGraph, draft: Draft, log_sinr: Tensor, features: Tensor
    ) -> Tensor:
        """Revise the draft's prices, and return those that this round's moves follow."""
        offset, margin, stiffness = self.price(features).unbind(-1)
        lack = graph.log_required + margin - log_sinr
        raised, _ = raised_price(draft.log_price, lack, 0.5 + stiffness)
        draft.log_price = torch.maximum((graph.weight + 0.003).log() + offset, raised)
        return draft.log_price

    def observed(self, graph: RadioGraph, draft: Draft, log_sinr: Tensor) -> Tensor:
        """Each device's features at the draft's SINRs."""
        return graph.device_features(log_sinr)

    def forward(self, graph: RadioGraph, draft: Draft) -> None:
        flow = draft.flow(graph)
        observed = self.observed(graph, draft, flow.log_sinr)
        features = torch.cat([observed, draft.log_price[..., None] / 3], -1)
        log_price = self.log_prices(graph, draft, flow.log_sinr, features)
        price = (log_price.exp() * (graph.busy + 1e-3))[..., None]
        benefit, balance, worth = graph.balances(flow, price)

        ap_inputs = [
            torch.tanh(balance),
            torch.asinh(benefit.log() / 4),
            draft.log_level[..., None] / 5,
            flow.interference_share.amax(2, keepdim=True),
        ]
        shift, step = self.move_ap(torch.cat(ap_inputs, -1)).unbind(-1)
        draft.log_level = draft.log_level + shift + 4 * step * balance[..., 0]
        device_inputs = [features, torch.tanh(worth), draft.log_priority[..., None] / 3]
        shift, step = self.move_device(torch.cat(device_inputs, -1)).unbind(-1)
        draft.move_priorities(graph, shift + 2 * step * worth[..., 0])


def raised_price(log_price: Tensor, lack: Tensor, step: Tensor) -> tuple[Tensor, Tensor]:
    """A multiplier's update for the ln SINR that a device lacks, and that lack within bounds."""
    shortfall = lack.clamp(-4, 2)
    return log_price.clamp(max=10) + step * shortfall, shortfall


def head(inputs: int, width: int, outputs: int, start: Sequence[float] = ()) -> nn.Sequential:
    """A two-layer MLP whose untrained output is `start`, or else zeros."""
    hidden, last = nn.Linear(inputs, width), zero_linear(width, outputs)
    if start:
        last.bias = nn.Parameter(torch.tensor(start))
    return nn.Sequential(hidden, nn.ReLU(), last)


class DenseActor(GraphActor):
    """The policy for dense sites. Untrained, it gives the zero action's allocation."""

    round_type = DenseRound
    needs_strong_penalty = True
    with_ppo: ClassVar = _PPO | {"safety_margin": 0.05}
    off_policy: ClassVar = Network.off_policy | _SIZE

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        if not _may_be_default(setup, is_tuned):
            return None
        batch = sample_drops(setup)
        stray = batch.form.mean_interference() * ~batch.serving * batch.budget_w[:, :, None]
        is_dense = np.median(stray.sum(axis=1)) > DENSE_INTERFERENCE_TO_NOISE
        return "APs reach devices that they do not serve far above the noise" if is_dense else None

    @classmethod
    def notices(cls, setup: Setup) -> list[str]:
        if OBJECTIVES[setup.scenario.objective].counts_consumption:
            return [
                "This policy keeps one AP at full power, which wastes energy. Use the graph policy."
            ]
        return []

    def revised(self, graph: RadioGraph, draft: Draft) -> Draft:
        heard = 1 + graph.model.interference.sum(1).mean(1, keepdim=True)
        draft.log_level = draft.log_level + math.log(FIRST_INTERFERENCE) - heard.log()
        super().revised(graph, draft)
        log_level = draft.log_level.clamp(max=0)
        in_use = torch.where(graph.served.any(2), log_level, log_level.amin(1, keepdim=True))
        draft.log_level = log_level - in_use.amax(1, keepdim=True)
        return draft


class LoopedRound(DenseRound):
    """A round that starts as a damped step on the optimality conditions, and is then trained."""

    def __init__(self, device_features: int, width: int) -> None:
        super().__init__(device_features, width)
        self.move_ap = head(4, width, 2, start=(0, 0.15))
        self.move_device = head(device_features + 3, width, 2, start=(0, 0.3))

    def log_prices(
        self, graph: RadioGraph, draft: Draft, log_sinr: Tensor, features: Tensor
    ) -> Tensor:
        """Like the base, but also follows the current shortfall, as a pure integral oscillates."""
        price_offset, margin, stiffness = self.price(features).unbind(-1)
        slope = graph.weight * torch.sigmoid(log_sinr).clamp(min=0.3)
        least = (slope + 1e-4).log() + price_offset
        lack = graph.log_required + 0.03 + margin - log_sinr
        raised, shortfall = raised_price(draft.log_price, lack, 1 + stiffness)
        draft.log_price = torch.maximum(least, raised)
        return torch.maximum(least, draft.log_price + shortfall / 2)


class LoopedActor(DenseActor):
    """For shared pilots, where devices push against one another and prices settle slowly.

    It repeats one round, and ends with two separate ones. Unlike the other networks it does not
    start from the zero action: learned from there, it misses too many requirements.
    """

    round_type = LoopedRound
    forms = (SharedPilots,)
    trains_strictly = True  # where requirements are barely feasible, missing one would pay
    with_ppo: ClassVar = _PPO | _LOOPED | _LOOPED_PPO | {"safety_margin": 0.0}
    off_policy: ClassVar = Network.off_policy | _LOOPED

    def build(self, rounds: int, noise: float) -> None:
        super().build(min(rounds, 3), noise)
        self._repeats = rounds - len(self.rounds)

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        suits = _may_be_default(setup, is_tuned) and not setup.over_time
        return "devices share pilots" if suits else None

    def schedule(self) -> list[nn.Module]:
        return [self.rounds[0]] * self._repeats + list(self.rounds)


class FairRound(DenseRound):
    """A round in which all devices aim at a common SINR, as the lowest rate's optimum has."""

    def observed(self, graph: RadioGraph, draft: Draft, log_sinr: Tensor) -> Tensor:
        return graph.device_features(log_sinr, _log_target(graph, draft, log_sinr))

    def log_prices(
        self, graph: RadioGraph, draft: Draft, log_sinr: Tensor, features: Tensor
    ) -> Tensor:
        offset, step, lead = self.price(features).unbind(-1)
        lack = (_log_target(graph, draft, log_sinr) - log_sinr).clamp(-3, 3)
        moved = draft.log_price + offset + (0.5 + step) * lack
        draft.log_price = (moved - moved.amax(1, keepdim=True)).clamp(min=-12)
        return draft.log_price + lead * lack


class FairActor(DenseActor):
    """For the lowest rate. Each device sees how far it is from all others, and not its weight."""

    round_type = FairRound
    needs_strong_penalty = False
    with_ppo: ClassVar = _PPO | {"noise": 0.1}

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        suits = _may_be_default(setup, is_tuned) and setup.scenario.objective == MaxMin.name
        return "the objective is the lowest rate" if suits else None

    def revised(self, graph: RadioGraph, draft: Draft) -> Draft:
        graph.weight, draft.log_price = torch.ones_like(graph.weight), 0 * draft.log_price
        return super().revised(graph, draft)


def _log_target(graph: RadioGraph, draft: Draft, log_sinr: Tensor) -> Tensor:
    """The mean ln SINR, weighted by the prices; or a device's requirement if that is higher."""
    common = (draft.log_price.softmax(1) * log_sinr).sum(1, keepdim=True)
    return torch.maximum(graph.log_required, common)


def _may_be_default(setup: Setup, is_tuned: bool) -> bool:
    saves_power = OBJECTIVES[setup.scenario.objective].counts_consumption
    return is_tuned and not (setup.features or saves_power)
