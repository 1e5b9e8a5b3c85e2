"""The power policy for any precoder: it sets each link's power from the moments of all beams.

It starts from a plain rule, full power split in proportion to each link's mean channel. In each
round a link sees the priced signal that it gives and the priced interference that it causes, and
learns how far to move. Untrained, it does not move.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from cfgym import InputError
from cfgym.tasks.observation import LOG_FLOOR, LOG_SPAN, LOW, MEAN_SCALE, unpack
from cfgym_agents.networks.dense import head
from cfgym_agents.networks.radio_graph import EPSILON, RadioGraph, count_device_features

MIN_LOG_SHARE = -22.0
MIN_NOISE_AMPLITUDE = 0.002
"""Exploration is in proportion to a link's amplitude plus this, so a silent link can return."""


class Signals(NamedTuple):
    """What the links' shares of their budgets give."""

    signal_share: Tensor  # of the device's signal amplitude, (batch, aps, devices)
    crosstalk: Tensor  # the amplitude of each other stream, (batch, devices, streams)
    noise: Tensor  # with interference, (batch, devices)
    log_sinr: Tensor


class MomentGraph(RadioGraph):
    """Observations of any form, with their moments, (batch, aps, devices, streams)."""

    def __init__(self, observation: Tensor, features: Sequence[str]) -> None:
        super().__init__(observation, features)
        fields, devices = unpack(observation, len(features)), self.signal.shape[2]
        if fields.mean is not None:
            self.variance = (torch.exp(LOG_SPAN * fields.variance) - LOG_FLOOR).clamp(min=0)
            log_square = LOG_SPAN * (MEAN_SCALE * fields.mean.abs() + LOW)
            self.cross_mean = (
                fields.mean.sign() * torch.exp(log_square / 2) * (1 - torch.eye(devices))
            )
            return
        self.variance = self.interference[..., None].expand(-1, -1, -1, devices)
        self.cross_mean = torch.zeros_like(self.variance)
        if self._same_pilot is not None:
            self.cross_mean = self._root_coherent[..., None] * self._same_pilot[:, None]

    def signals(self, share: Tensor) -> Signals:
        root = (share + EPSILON**2).sqrt()
        amplitude = self.signal.sqrt() * root
        theta = amplitude.sum(1) + 1e-6
        crosstalk = (self.cross_mean * root[:, :, None]).sum(1)
        noise = 1 + (self.variance * share[:, :, None]).sum((1, 3)) + crosstalk.square().sum(2)
        return Signals(amplitude / theta[:, None], crosstalk, noise, 2 * theta.log() - noise.log())

    def harm(self, share: Tensor, signals: Signals, price: Tensor) -> Tensor:
        """The slope of Σ_k price_k ln I_k in each link's log power, if it is positive."""
        weight = (price / signals.noise)[..., None]
        of_variance = (self.variance * weight[:, None]).sum(2) * share
        of_crosstalk = (self.cross_mean * (weight * signals.crosstalk)[:, None]).sum(2)
        return of_variance + torch.relu(of_crosstalk) * (share + EPSILON**2).sqrt()

    def within_budgets(self, log_share: Tensor) -> Tensor:
        log_share = log_share.clamp(MIN_LOG_SHARE, 10)
        total = (log_share.exp() * self.served).sum(2, keepdim=True)
        return log_share - total.clamp(min=1).log()


class MomentRound(nn.Module):
    """Each device revises its price, and each link learns how far to move given its balance."""

    def __init__(self, device_features: int, width: int) -> None:
        super().__init__()
        self.price = head(device_features + 1, width, 3)
        self.move = head(6, width, 3)

    def forward(
        self, graph: MomentGraph, log_share: Tensor, log_price: Tensor
    ) -> tuple[Tensor, Tensor]:
        share = log_share.exp() * graph.served
        signals = graph.signals(share)
        log_price = self._log_prices(graph, signals.log_sinr, log_price)
        benefit = log_price.exp()[:, None] * signals.signal_share + EPSILON
        harm = graph.harm(share, signals, log_price.exp()) + EPSILON
        ap_benefit, ap_harm, total = (each.sum(2, keepdim=True) for each in (benefit, harm, share))
        budget_cost = torch.relu(ap_benefit - ap_harm) * share
        balance = (benefit.log() - (harm + budget_cost).log()).clamp(-6, 6)
        ap_balance = (ap_benefit.log() - ap_harm.log()).clamp(-6, 6)
        inputs = torch.broadcast_tensors(
            torch.tanh(balance / 2),
            torch.tanh(ap_balance),
            log_share / 8,
            (signals.signal_share + 1e-5).log() / 4,
            torch.asinh(signals.log_sinr / 2)[:, None],
            total,
        )
        shift, step, ap_step = self.move(torch.stack(inputs, -1)).unbind(-1)
        moved = log_share + shift + 2 * step * balance + ap_step * ap_balance
        return graph.within_budgets(moved), log_price

    def _log_prices(self, graph: MomentGraph, log_sinr: Tensor, log_price: Tensor) -> Tensor:
        """The slope of each device's weighted rate, or more while it misses its requirement."""
        features = torch.cat([graph.device_features(log_sinr), log_price[..., None] / 3], -1)
        offset, margin, stiffness = self.price(features).unbind(-1)
        shortfall = (graph.log_required + margin - log_sinr).clamp(-4, 2)
        slope = (graph.weight + 0.003).log() + logsigmoid(log_sinr).clamp(min=-3) + offset
        return torch.maximum(slope, log_price.clamp(max=10) + (0.5 + stiffness) * shortfall)


class MomentActor(nn.Module):
    """The default policy where the SINR needs moments. Untrained, it gives the plain rule."""

    def __init__(
        self, features: Sequence[str], action_mode: str, width: int, rounds: int, noise: float = 0.5
    ) -> None:
        super().__init__()
        if action_mode != "per_link":
            raise InputError(
                "The policy moments sets each link's power: use action_mode='per_link'."
            )
        self.features, inputs = features, count_device_features(features)
        self.rounds = nn.ModuleList(MomentRound(inputs, width) for _ in range(rounds))
        self.log_noise = nn.Parameter(torch.tensor(math.log(noise)))

    def forward(self, observation: Tensor) -> Tensor:
        return self.distribution(observation)[0]

    def distribution(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        """The mean action, and the logarithm of its standard deviation in training."""
        graph = MomentGraph(observation, self.features)
        mean = graph.signal.sqrt() + EPSILON
        log_share = graph.within_budgets((mean / mean.sum(2, keepdim=True)).log())
        log_price = torch.full_like(graph.weight, -6.0)
        for one_round in self.rounds:
            log_share, log_price = one_round(graph, log_share, log_price)
        amplitude = (torch.exp(log_share / 2) * graph.served).flatten(1)
        return 2 * amplitude - 1, self.log_noise + (amplitude.detach() + MIN_NOISE_AMPLITUDE).log()
