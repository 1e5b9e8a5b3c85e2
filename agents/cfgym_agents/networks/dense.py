"""The power policy for dense sites: many light rounds that start from low power.

Where interference drowns the noise, raising or lowering all levels together changes nothing, and
the best allocation silences whole groups of APs. From full power no small step leads there.
So this policy starts at a level where noise still matters, and lets the useful APs rise.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from cfgym_agents.networks.graph import Draft, GraphActor, zero_linear
from cfgym_agents.networks.radio_graph import RadioGraph

FIRST_INTERFERENCE = 100.0
"""The draft starts at the level at which devices hear this many times the noise."""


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
        price_offset, margin, stiffness = self.price(features).unbind(-1)
        shortfall = (graph.log_required + margin - log_sinr).clamp(-4, 2)
        draft.log_price = torch.maximum(
            (graph.weight + 0.003).log() + price_offset,
            draft.log_price.clamp(max=10) + (0.5 + stiffness) * shortfall,
        )
        return draft.log_price

    def observed(self, graph: RadioGraph, draft: Draft, log_sinr: Tensor) -> Tensor:
        """Each device's features at the draft's SINRs."""
        return graph.device_features(log_sinr)

    def forward(self, graph: RadioGraph, draft: Draft) -> None:
        flow = draft.flow(graph)
        features = torch.cat(
            [self.observed(graph, draft, flow.log_sinr), draft.log_price[..., None] / 3], -1
        )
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


def head(inputs: int, width: int, outputs: int, start: Sequence[float] = ()) -> nn.Sequential:
    """A two-layer MLP whose untrained output is `start`, or else zeros."""
    hidden, last = nn.Linear(inputs, width), zero_linear(width, outputs)
    if start:
        last.bias = nn.Parameter(torch.tensor(start))
    return nn.Sequential(hidden, nn.ReLU(), last)


class DenseActor(GraphActor):
    """The policy for dense sites. Untrained, it gives the zero action's allocation."""

    round_type = DenseRound

    def revised(self, graph: RadioGraph, draft: Draft) -> Draft:
        heard = 1 + graph.interference.sum(1).mean(1, keepdim=True)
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
        shortfall = (graph.log_required + 0.03 + margin - log_sinr).clamp(-4, 2)
        raised = draft.log_price.clamp(max=10) + (1 + stiffness) * shortfall
        draft.log_price = torch.maximum(least, raised)
        return torch.maximum(least, draft.log_price + shortfall / 2)


class LoopedActor(DenseActor):
    """For shared pilots, where devices push against one another and prices settle slowly.

    It repeats one round, and ends with two separate ones. Unlike the other networks it does not
    start from the zero action: learned from there, it misses too many requirements.
    """

    round_type = LoopedRound

    def __init__(
        self, features: Sequence[str], action_mode: str, width: int, rounds: int, noise: float = 0.5
    ) -> None:
        super().__init__(features, action_mode, width, min(rounds, 3), noise)
        self._repeats = rounds - len(self.rounds)

    def schedule(self) -> list[nn.Module]:
        return [self.rounds[0]] * self._repeats + list(self.rounds)
