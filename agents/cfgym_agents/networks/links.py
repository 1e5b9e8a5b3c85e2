"""A network that chooses links. It keeps a state on every link, and serves any M and K."""

import math

import torch
from torch import Tensor, nn

from cfgym.config.setup import Setup
from cfgym.radio.forms.scale import LOG_SPAN
from cfgym.tasks.observation import ObservationFields
from cfgym_agents.model.forms import PaperModel, Signals, from_log_scale, same_pilot
from cfgym_agents.networks.base import Network, zero_linear
from cfgym_baselines.links.task import FEATURES

EPSILON = 1e-12
MAX_LOGIT = 8.0
"""Bounds the scores, so that no link becomes too certain to be tried otherwise."""

ACTION_SCALE = 32.0
"""Logits over this stay inside the action space, with their noise."""


class LinkGraph:
    """An observation of the links task. Tensors are (batch, aps or 1, devices or 1)."""

    def __init__(self, fields: ObservationFields) -> None:
        features_by_name = dict(zip(FEATURES, fields.task[:, :, None, :1].unbind(1), strict=True))
        self.estimate = from_log_scale(fields.signal).clamp(min=EPSILON)
        self.leak = from_log_scale(fields.interference)
        self.array_gain = torch.exp(LOG_SPAN * features_by_name["array_gain"])
        self.capacity = torch.exp(LOG_SPAN * features_by_name["most_devices"])
        self.null_cost = features_by_name["null_cost"]
        self.nullable = self.null_cost * self.estimate  # the interference that a null removes
        self.weight = fields.weight[:, None]
        self.log_required = LOG_SPAN * fields.required_sinr[:, None]
        self.total = self.estimate.sum(1, keepdim=True)
        self.gain_share = self.estimate / self.total
        self.same_pilot = same_pilot(fields.parts["pilot"]) if "pilot" in fields.parts else None

    def nulls(self, chosen: Tensor) -> tuple[Tensor, Tensor]:
        """How far each AP nulls each device, and its count of nulls. One serves a whole pilot."""
        if self.same_pilot is None:
            return chosen, chosen.sum(2, keepdim=True)
        senders = chosen @ self.same_pilot
        return senders.clamp(max=1), (chosen / senders.clamp(min=1)).sum(2, keepdim=True)

    def flow(
        self, chosen: Tensor, nulled: Tensor, nulls: Tensor, level: Tensor, log_priority: Tensor
    ) -> tuple[Tensor, Signals]:
        """Each link's share of its AP's power, and the signals without pilot contamination."""
        bids = chosen * self.gain_share * (self.weight + 0.03) * log_priority.exp() + EPSILON
        power_share = bids / bids.sum(2, keepdim=True)
        gain = (self.array_gain - self.null_cost * nulls).clamp(min=0.5) * self.estimate
        model = PaperModel(gain.sqrt(), self.leak + (1 - nulled) * self.nullable)
        return power_share, model.signals((level * power_share + EPSILON / gain).sqrt(), level)

    def within_capacity(self, logit: Tensor) -> Tensor:
        """Lower an AP's logits until no more of them are positive than it may serve."""
        devices = logit.shape[-1]
        ranked = logit.sort(-1, descending=True).values
        first_out = self.capacity.round().long().expand(*logit.shape[:-1], 1)
        around = torch.cat([first_out - 1, first_out], -1).clamp(max=devices - 1)
        cut = ranked.gather(-1, around).mean(-1, keepdim=True)
        return logit - torch.relu(cut) * (first_out < devices)

    def weight_rank(self) -> Tensor:
        """How many devices are heavier. Equal weights are ranked by gain, so some come first."""
        order = self.weight + 1e-4 * self.total.log()
        return (order > order.mT).float().sum(2)[:, None]

    def link_features(self) -> Tensor:
        """What is known before any link is chosen, (batch, aps, devices, 9)."""
        heavier = self.weight_rank() / self.capacity
        claim = self.gain_share * self.weight
        features = [
            self.gain_share.log() / 4 + 1,
            self.gain_share.sqrt() * 2,
            self.gain_share / self.gain_share.amax(1, keepdim=True),
            claim / (claim.amax(2, keepdim=True) + EPSILON),
            (self.estimate / (1 + self.leak)).log() / 4 - 1,
            2 * self.weight - 1,
            torch.tanh(heavier / 2) * 2 - 1,
            torch.tanh(4 * (1 - heavier)),
            self.null_cost,
        ]
        return torch.stack(torch.broadcast_tensors(*features), -1)


class LinkRound(nn.Module):
    """One round: evaluate the draft links, pool over each AP and each device, and revise them."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.read = nn.Linear(4, width)
        self.norm = nn.LayerNorm(width)
        self.update_ap = nn.Sequential(nn.Linear(2 * width + 3, 2 * width), nn.ReLU())
        self.update_device = nn.Sequential(nn.Linear(2 * width + 4, 2 * width), nn.ReLU())
        self.from_ap, self.from_device = (nn.Linear(2 * width, width + 1) for _ in range(2))
        self.mix, self.out = nn.Linear(width, width), nn.Linear(width, width)
        self.score = zero_linear(width, 1)

    def forward(self, graph: LinkGraph, draft: list[Tensor]) -> list[Tensor]:
        state, logit, log_level, log_priority = draft
        chosen, level = torch.sigmoid(logit), log_level.exp()
        nulled, nulls = graph.nulls(chosen)
        power_share, signals = graph.flow(chosen, nulled, nulls, level, log_priority)
        log_sinr, noise, exposure = signals.log_sinr, signals.noise, graph.nullable * level
        signal_share, heard_share = signals.amplitude / signals.signal, signals.heard / noise
        # What leaving this link out does, or would do, to the logarithm of the device's noise.
        at_stake = torch.log1p(exposure / (noise - (1 - nulled) * exposure).clamp(min=1))

        seen = [chosen, at_stake / 2, graph.weight * at_stake, 3 * signal_share]
        links = self.norm(state + self.read(torch.stack(seen, -1)))
        crowding = torch.tanh((nulls - graph.capacity) / 3)
        ap_inputs = [
            (torch.stack([power_share, (1 - chosen) * heard_share], 2) @ links).flatten(2),
            crowding,
            log_level / 4,
            (graph.weight * signal_share).sum(2, keepdim=True),
        ]
        device_inputs = [
            (torch.stack([signal_share.mT, heard_share.mT], 2) @ links.transpose(1, 2)).flatten(2),
            log_sinr.mT / 4,
            torch.tanh((log_sinr - graph.log_required) / 2).mT,
            graph.weight.mT,
            chosen.mean(1, keepdim=True).mT,
        ]
        aps = self.from_ap(self.update_ap(torch.cat(ap_inputs, -1)))[:, :, None]
        devices = self.from_device(self.update_device(torch.cat(device_inputs, -1)))[:, None]
        change = self.out(torch.relu(self.mix(links) + aps[..., 1:] + devices[..., 1:]))
        state = state + change
        logit = MAX_LOGIT * torch.tanh(self.score(state)[..., 0] / MAX_LOGIT)
        log_level = (log_level + aps[..., 0]).clamp(-10, 0.5)
        return [state, logit, log_level, (log_priority + devices[..., 0]).clamp(-6, 6)]


class LinkActor(Network):
    """The links policy. Untrained, each device takes the APs that have a tenth of its gain.

    Its `noise` is in logits. It is fixed, since a learned one collapses.
    """

    decides = ("serving",)
    algorithms = ("ppo",)  # the graph critic cannot judge an action of links
    starts_at_random = False

    def build(self, rounds: int, noise: float) -> None:
        self.log_deviation = math.log(noise / ACTION_SCALE)
        self.embed = nn.Linear(9, self.width)
        self.rounds = nn.ModuleList(LinkRound(self.width) for _ in range(rounds))

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        return "the task is to choose links"

    def act(self, fields: ObservationFields) -> tuple[Tensor, Tensor]:
        graph = LinkGraph(fields)
        prior = (10 * graph.gain_share).log().clamp(-2, 2)
        level, priority = torch.zeros_like(prior[..., :1]), torch.zeros_like(graph.weight)
        draft = [self.embed(graph.link_features()), prior, level, priority]
        for one_round in self.rounds:
            draft = one_round(graph, draft)
            draft[1] = graph.within_capacity(draft[1] + prior)
        mean = draft[1].flatten(1) / ACTION_SCALE
        return mean, torch.full_like(mean, self.log_deviation)
