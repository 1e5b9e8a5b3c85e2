"""The power policy for any precoder: it sets each link's power from the moments of all beams.

It starts from a plain rule, full power split in proportion to each link's mean channel. In each
round a link sees the priced signal that it gives and the priced interference that it causes, and
learns how far to move. Untrained, it does not move.
"""

import math
from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.radio.forms import Moments
from cfgym.tasks.observation import ObservationFields
from cfgym_agents.networks.base import Defaults, Network
from cfgym_agents.networks.dense import head, raised_price
from cfgym_agents.networks.radio_graph import EPSILON, LEAST_AMPLITUDE, RadioGraph, count_features

MIN_LOG_SHARE = -22.0
MIN_NOISE_AMPLITUDE = 0.002
"""Exploration is in proportion to a link's amplitude plus this, so a silent link can return."""

_SIZE: Defaults = {"width": 16, "depth": 10, "noise": 0.2, "validation_drops": 100}
_PPO: Defaults = {"steps": 4000, "checkpoint_steps": 1000, "num_envs": 8, "branches": 64}


class MomentRound(nn.Module):
    """Each device revises its price, and each link learns how far to move given its balance."""

    def __init__(self, device_features: int, width: int) -> None:
        super().__init__()
        self.price = head(device_features + 1, width, 3)
        self.move = head(6, width, 3)

    def forward(
        self, graph: RadioGraph, log_share: Tensor, log_price: Tensor
    ) -> tuple[Tensor, Tensor]:
        share = log_share.exp() * graph.served
        root_share = (share + EPSILON**2).sqrt()
        signals = graph.model.signals(root_share, floor=LEAST_AMPLITUDE)
        log_sinr, signal_share = signals.log_sinr, signals.amplitude / signals.signal
        log_price = self._log_prices(graph, log_sinr[:, 0], log_price)
        price = log_price.exp()[:, None]
        # The slopes of Σ price ln SINR in each link's log power, through signal and through noise.
        benefit, per_noise = price * signal_share + EPSILON, price / signals.noise
        of_crosstalk = torch.relu(graph.model.crosstalk_cost(signals, per_noise)) * root_share
        harm = graph.model.variance_cost(per_noise) * share + of_crosstalk + EPSILON
        ap_benefit, ap_harm, total = (each.sum(2, keepdim=True) for each in (benefit, harm, share))
        budget_cost = torch.relu(ap_benefit - ap_harm) * share
        balance = (benefit.log() - (harm + budget_cost).log()).clamp(-6, 6)
        ap_balance = (ap_benefit.log() - ap_harm.log()).clamp(-6, 6)
        inputs = torch.broadcast_tensors(
            torch.tanh(balance / 2),
            torch.tanh(ap_balance),
            log_share / 8,
            (signal_share + 1e-5).log() / 4,
            torch.asinh(log_sinr / 2),
            total,
        )
        shift, step, ap_step = self.move(torch.stack(inputs, -1)).unbind(-1)
        moved = log_share + shift + 2 * step * balance + ap_step * ap_balance
        return _within_budgets(graph, moved), log_price

    def _log_prices(self, graph: RadioGraph, log_sinr: Tensor, log_price: Tensor) -> Tensor:
        """The slope of each device's weighted rate, or more while it misses its requirement."""
        features = torch.cat([graph.device_features(log_sinr), log_price[..., None] / 3], -1)
        offset, margin, stiffness = self.price(features).unbind(-1)
        raised, _ = raised_price(log_price, graph.log_required + margin - log_sinr, 0.5 + stiffness)
        slope = (graph.weight + 0.003).log() + logsigmoid(log_sinr).clamp(min=-3) + offset
        return torch.maximum(slope, raised)


class MomentActor(Network):
    forms = (Moments,)
    starts_at_random = False
    needs_strong_penalty = True
    with_ppo: ClassVar = _SIZE | _PPO | {"learning_rate": 3e-3, "safety_margin": 0.05}
    off_policy: ClassVar = Network.off_policy | _SIZE

    def build(self, rounds: int, noise: float) -> None:
        _check_mode(self.action_mode)
        inputs = count_features(self.features)
        self.rounds = nn.ModuleList(MomentRound(inputs, self.width) for _ in range(rounds))
        self.log_noise = nn.Parameter(torch.tensor(math.log(noise)))

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        suits = is_tuned and setup.action_mode == "per_link" and not setup.features
        return "each beam has moments of its own" if suits else None

    @classmethod
    def check(cls, setup: Setup) -> None:
        _check_mode(setup.action_mode)

    def act(self, fields: ObservationFields) -> tuple[Tensor, Tensor]:
        graph = RadioGraph(fields, self.features)
        mean = graph.model.root_signal + EPSILON
        log_share = _within_budgets(graph, (mean / mean.sum(2, keepdim=True)).log())
        log_price = torch.full_like(graph.weight, -6.0)
        for one_round in self.rounds:
            log_share, log_price = one_round(graph, log_share, log_price)
        amplitude = (torch.exp(log_share / 2) * graph.served).flatten(1)
        return 2 * amplitude - 1, self.log_noise + (amplitude.detach() + MIN_NOISE_AMPLITUDE).log()


def _within_budgets(graph: RadioGraph, log_share: Tensor) -> Tensor:
    log_share = log_share.clamp(MIN_LOG_SHARE, 10)
    total = (log_share.exp() * graph.served).sum(2, keepdim=True)
    return log_share - total.clamp(min=1).log()


def _check_mode(action_mode: str) -> None:
    if action_mode != "per_link":
        raise InputError("The policy moments sets each link's power: use the action mode per_link.")
