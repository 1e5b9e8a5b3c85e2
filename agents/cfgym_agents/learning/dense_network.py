"""The power policy for dense sites: many light rounds that start from low power.

Where every AP drowns the noise, raising or lowering all levels together changes nothing, and
the best allocation silences whole groups of APs. From full power no small step leads there.
So this draft starts where noise still counts, and the APs that are worth it climb.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from cfgym_agents.learning.networks import Draft, GraphActor, zero_linear
from cfgym_agents.learning.radio_graph import RadioGraph

FIRST_INTERFERENCE = 100.0
"""The draft starts at the level at which devices hear this many times the noise."""


class DenseRound(nn.Module):
    """Each device revises its price, and each node learns how far to move on its balance."""

    def __init__(self, device_features: int, width: int) -> None:
        super().__init__()
        self.price = _head(device_features + 1, width, 3)
        self.move_device = _head(device_features + 3, width, 2)
        self.move_ap = _head(4, width, 2)

    def spot_price(self, log_price: Tensor, lacking: Tensor, own: Tensor) -> Tensor:
        """The logarithm of the price that this round's moves follow."""
        return log_price

    def forward(self, graph: RadioGraph, draft: Draft) -> None:
        flow = draft.flow(graph)
        own = torch.cat([graph.device_features(flow.log_sinr), draft.log_price[..., None] / 3], -1)
        worth_alone, margin, stiffness = self.price(own).unbind(-1)
        lacking = (graph.log_required + margin - flow.log_sinr).clamp(-4, 2)
        draft.log_price = torch.maximum(
            (graph.weight + 0.003).log() + worth_alone,
            draft.log_price.clamp(max=10) + (0.5 + stiffness) * lacking,
        )
        price = (self.spot_price(draft.log_price, lacking, own).exp() * (graph.busy + 1e-3))[
            ..., None
        ]
        benefit, balance, worth = graph.balances(flow, price)

        ap_inputs = [
            torch.tanh(balance),
            torch.asinh(benefit.log() / 4),
            draft.log_level[..., None] / 5,
            flow.interference_share.amax(2, keepdim=True),
        ]
        shift, step = self.move_ap(torch.cat(ap_inputs, -1)).unbind(-1)
        draft.log_level = draft.log_level + shift + 4 * step * balance[..., 0]
        device_inputs = [own, torch.tanh(worth), draft.log_priority[..., None] / 3]
        shift, step = self.move_device(torch.cat(device_inputs, -1)).unbind(-1)
        draft.move_priorities(graph, shift + 2 * step * worth[..., 0])


def _head(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), zero_linear(width, outputs))


class DenseActor(GraphActor):
    """Untrained, it too gives the zero action's allocation."""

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
    """A price that only accumulates would swing, so it also follows the present shortfall."""

    def __init__(self, device_features: int, width: int) -> None:
        super().__init__(device_features, width)
        self.haste = _head(device_features + 1, width, 1)

    def spot_price(self, log_price: Tensor, lacking: Tensor, own: Tensor) -> Tensor:
        return log_price + 2 * self.haste(own)[..., 0] * lacking.clamp(min=-0.5)


class LoopedActor(DenseActor):
    """For shared pilots, where devices push against one another and prices settle slowly.

    It repeats one round, which is learned far sooner than as many different ones, and then
    takes two of their own.
    """

    round_type = LoopedRound

    def __init__(
        self, features: Sequence[str], action_mode: str, width: int, rounds: int, noise: float = 0.5
    ) -> None:
        super().__init__(features, action_mode, width, min(rounds, 3), noise)
        self._repeats = rounds - len(self.rounds)

    def schedule(self) -> list[nn.Module]:
        return [self.rounds[0]] * self._repeats + list(self.rounds)
