"""The power policy for central beams: it sets one power for each device.

It starts from equal powers. In each round every AP revises the price of its budget, and a beam sees
its own price beside the priced interference and budget that it takes. It learns how far to move on
that balance. Untrained, it does not move.
"""

import math
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from cfgym.config.setup import Setup
from cfgym.radio.forms import Streams
from cfgym.tasks.actions import LEVEL_SPAN
from cfgym.tasks.observation import ObservationFields
from cfgym_agents.networks.base import Defaults, Network
from cfgym_agents.networks.dense import head, raised_price
from cfgym_agents.networks.radio_graph import EPSILON, BeamGraph, count_features

POOL_DROPS = 64
"""Moments take far longer than an update, so by default single drops are reused."""

_SIZE: Defaults = {"width": 16, "depth": 16, "noise": 0.15, "validation_drops": 20}
_PPO: Defaults = {"steps": 3000, "checkpoint_steps": 1000, "num_envs": 8, "branches": 64}


class Draft(NamedTuple):
    """The allocation so far. The first axis counts drops."""

    log_power: Tensor  # over the equal power
    last_move: Tensor
    log_price: Tensor  # of each device's ln SINR
    budget_logit: Tensor  # of each AP's part in the worth of all budgets


class BeamRound(nn.Module):
    def __init__(self, device_features: int, width: int) -> None:
        super().__init__()
        self.price = head(device_features + 2, width, 3)
        self.move = head(8, width, 4)
        self.budget_step = nn.Parameter(torch.tensor(0.0))

    def forward(self, graph: BeamGraph, draft: Draft) -> Draft:
        power = draft.log_power.exp()
        heard, taken = graph.coupling * power[:, None], graph.load * power[:, None]
        noise, load = 1 + heard.sum(2), taken.sum(2) + EPSILON
        log_sinr = graph.log_snr + draft.log_power - noise.log()
        log_price = self._log_prices(graph, log_sinr, draft.log_price)
        per_noise = log_price.exp() / noise
        harm = (per_noise[:, None] @ heard)[:, 0]
        # At an optimum, the budgets together are worth the priced share of the receivers' noise.
        logit = draft.budget_logit + self.budget_step.exp() * load.log()
        part = taken / load[..., None]
        cost = per_noise.sum(1, keepdim=True) * (logit.softmax(1)[:, None] @ part)[:, 0]
        total = harm + cost + EPSILON
        balance = (log_price - total.log()).clamp(-6, 6)
        crowding = taken.amax(1)
        busiest = (torch.tanh(8 * part) * load[..., None]).amax(1)
        inputs = [
            torch.tanh(balance),
            torch.tanh(8 * balance),
            cost / total,
            draft.log_power / 4,
            torch.asinh(log_sinr / 2),
            torch.tanh(draft.last_move),
            crowding,
            busiest,
        ]
        shift, step, fine_step, momentum = self.move(torch.stack(inputs, -1)).unbind(-1)
        move = shift + 2 * step * balance + fine_step * inputs[1] + momentum * draft.last_move
        moved = (draft.log_power + move).clamp(-LEVEL_SPAN, LEVEL_SPAN)
        overload = (graph.load @ moved.exp()[..., None]).amax(1).clamp(min=1)
        return Draft(moved - overload.log(), move.clamp(-3, 3), log_price, logit)

    def _log_prices(self, graph: BeamGraph, log_sinr: Tensor, log_price: Tensor) -> Tensor:
        """The slope of each device's weighted rate, or more while it misses its requirement."""
        above_least = torch.tanh((log_sinr - log_sinr.amin(1, keepdim=True)) / 2)
        features = [
            graph.device_features(log_sinr),
            log_price[..., None] / 3,
            above_least[..., None],
        ]
        offset, margin, stiffness = self.price(torch.cat(features, -1)).unbind(-1)
        raised, _ = raised_price(log_price, graph.log_required + margin - log_sinr, 0.5 + stiffness)
        slope = (graph.weight + 0.003).log() + logsigmoid(log_sinr).clamp(min=-3) + offset
        return torch.maximum(slope, raised)


class CentralActor(Network):
    forms = (Streams,)
    starts_at_random = False
    with_ppo: ClassVar = _SIZE | _PPO | {"learning_rate": 3e-3, "safety_margin": 0.05}
    off_policy: ClassVar = Network.off_policy | _SIZE

    def build(self, rounds: int, noise: float) -> None:
        inputs = count_features(self.features)
        self.rounds = nn.ModuleList(BeamRound(inputs, self.width) for _ in range(rounds))
        self.log_noise = nn.Parameter(torch.tensor(math.log(noise)))

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        return "each central beam has one power" if cls.fits(setup) else None

    @classmethod
    def training_defaults(cls, setup: Setup, algorithm: object) -> Defaults:
        defaults = super().training_defaults(setup, algorithm)
        can_reuse = not (setup.over_time or callable(setup.scenario.serving))
        return defaults | {"drop_pool": POOL_DROPS} if can_reuse else defaults

    def act(self, fields: ObservationFields) -> tuple[Tensor, Tensor]:
        graph = BeamGraph(fields, self.features)
        zeros = torch.zeros_like(graph.weight)
        draft = Draft(zeros, zeros, zeros - 6, (graph.load.sum(2) + EPSILON).log())
        for one_round in self.rounds:
            draft = one_round(graph, draft)
        return draft.log_power / LEVEL_SPAN, (self.log_noise - math.log(LEVEL_SPAN)) + zeros
