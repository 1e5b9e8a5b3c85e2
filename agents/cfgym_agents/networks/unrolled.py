"""A network that chooses links as a learned optimiser does: links and powers together.

It relaxes each link to a number in (0, 1), and keeps a level for each AP and a priority for each
device. Each round works out the SINRs that these give, and learns how to revise all three. It runs
from several starts, and answers with the links whose sum rate it estimates to be highest.

Tensors are (starts, batch, aps or 1, devices or 1), and hidden states have a last axis of units.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.objectives import SUM_RATE
from cfgym.radio.forms import CLOSED_FORMS
from cfgym.tasks.observation import ObservationFields
from cfgym_agents.model.forms import PaperModel, SharedPilotsModel, between_devices
from cfgym_agents.networks.base import COMMON, Defaults, Network
from cfgym_agents.networks.links import EPSILON, LinkGraph

START_SHARES = (0.5, 0.86)
"""In each start, every AP gives this share of its places to the heaviest devices.

A null pays only if nearly all APs agree on it, so small steps seldom change how many they protect.
"""

ACTION_SCALE = 64.0
MIN_LOG_LEVEL, MAX_LOG_PRIORITY = -16.0, 8.0
SHORTFALL_PENALTY, OVERLOAD_PENALTY = 1.5, 0.5
"""In nats: for each unit of ln SINR that a device lacks, and each link beyond an AP's limit."""

_TRAINING: Defaults = {"steps": 400_000, "num_envs": 16, "learning_rate": 3e-3, "noise": 1.0}

# Torch converts a Python number at every use, which would cost 5% of a decision.
with torch.inference_mode(False):
    ONE, HALF, QUARTER, EIGHTH, FIRST_STEP = torch.tensor(
        [1, 0.5, 0.25, 0.125, 0.3], dtype=torch.float32, device="cpu"
    )


class Draft(NamedTuple):
    """Relaxed links and their powers. An AP splits its power by gain share times priority²."""

    logit: Tensor
    log_level: Tensor
    log_priority: Tensor


class Hidden(NamedTuple):
    links: Tensor
    aps: Tensor
    devices: Tensor


class Signals(NamedTuple):
    """What a draft gives. Where every link is 0 or 1, this is the true SINR."""

    link: Tensor
    overload: Tensor  # the AP's links less its limit
    spare_antennas: Tensor
    power_share: Tensor  # of the AP's power
    offer: Tensor  # the link's signal amplitude if it were whole, over the device's
    signal_share: Tensor  # of the device's signal amplitude
    noise_share: Tensor  # of the device's noise and interference
    exposure: Tensor  # the interference that a null removes
    unnulled: Tensor  # the part of it that is left
    noise: Tensor
    log_sinr: Tensor


class RelaxedGraph(LinkGraph):
    """An observation of the links task, with the SINR of relaxed links."""

    def __init__(self, fields: ObservationFields) -> None:
        super().__init__(fields)
        self._root_estimate, self._root_share = self.estimate.sqrt(), self.gain_share.sqrt()

    def signals(self, draft: Draft) -> Signals:
        link, level = torch.sigmoid(draft.logit), draft.log_level.exp()
        load = link.sum(-1, keepdim=True)
        if self.same_pilot is None:
            open_share, nulls = torch.sigmoid(-draft.logit), load
        else:  # one null serves all devices on a pilot
            open_share = (-softplus(draft.logit) @ self.same_pilot).exp()
            nulls = ((1 - open_share) / self.same_pilot.sum(1, True)).sum(-1, keepdim=True)
        spare = torch.addcmul(self.array_gain, self.null_cost, nulls, value=-1).clamp(min=0.3)
        exposure = self.nullable * level
        gains = self._root_estimate, torch.addcmul(self.leak, open_share, self.nullable)
        model = PaperModel(*gains)
        if self.same_pilot is not None:
            model = SharedPilotsModel(*gains, self._root_estimate, between_devices(self.same_pilot))

        root_bid = self._root_share * draft.log_priority.exp()
        strength = link * link
        bid = strength * root_bid * root_bid
        total_bid = bid.sum(-1, keepdim=True).clamp(min=1e-16)
        sent = root_bid * (spare * level / total_bid).sqrt()
        signals = model.signals(sent * strength, level, EPSILON)  # `sent` includes the array gain
        return Signals(
            link=link,
            overload=load - self.capacity,
            spare_antennas=spare,
            power_share=bid / total_bid,
            offer=self._root_estimate * sent / signals.signal,
            signal_share=signals.amplitude / signals.signal,
            noise_share=signals.heard / signals.noise,
            exposure=exposure,
            unnulled=open_share * exposure,
            noise=signals.noise,
            log_sinr=signals.log_sinr,
        )

    def value(self, draft: Draft) -> Tensor:
        """The weighted sum rate in nats, less penalties, (starts, batch).

        It leaves out the short-packet term, so that a device without a rate still has a slope.
        """
        signals = self.signals(draft)
        shortfall = softplus(self.log_required - signals.log_sinr, beta=4)
        of_devices = self.weight * softplus(signals.log_sinr) - SHORTFALL_PENALTY * shortfall
        return of_devices.sum((-2, -1)) - OVERLOAD_PENALTY * signals.overload.relu().sum((-2, -1))


def _small_linear(inputs: int, outputs: int, bias: float = 0.0) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.normal_(layer.weight, std=0.03 / math.sqrt(inputs))
    nn.init.constant_(layer.bias, bias)
    return layer


class UnrolledRound(nn.Module):
    """Devices set prices; links weigh what they give and cost; APs and devices pool and revise."""

    def __init__(self, width: int, node_width: int) -> None:
        super().__init__()
        self.price = _small_linear(node_width + 3, 1, bias=-0.75)
        self.read_link, self.send = nn.Linear(5, width), nn.Linear(width, width)
        self.feature_scale = nn.Parameter(torch.tensor([2.0, 3.0, 0.5, 5.0, 1.0]))
        self.update_ap = nn.Linear(2 * width + node_width + 4, node_width)
        self.update_device = nn.Linear(2 * width + node_width + 4, node_width)
        self.from_ap, self.from_device = (_small_linear(node_width, width + 2) for _ in range(2))
        self.score = _small_linear(width, 1)

    def forward(
        self, graph: RelaxedGraph, prior: Tensor, draft: Draft, hidden: Hidden
    ) -> tuple[Draft, Hidden]:
        now, (links, aps, devices) = graph.signals(draft), hidden
        margin = torch.tanh(now.log_sinr - graph.log_required)
        seen = torch.cat([now.log_sinr * QUARTER, margin, graph.weight.expand_as(margin)], -2).mT
        of_device = torch.cat([devices, seen], -1)
        price = torch.add(graph.weight, softplus(self.price(of_device), beta=4).mT, alpha=4)

        shares = torch.stack([now.signal_share, now.noise_share])
        benefit, harm = (shares * price).sum(-1, keepdim=True).clamp(min=1e-9).unbind()
        cost = (now.power_share * benefit).sum(-2, keepdim=True).clamp(min=1e-9)
        ap_balance = (benefit / harm).log().clamp(-6, 6)
        device_balance = (price / cost).log().clamp(-6, 6).mT
        # What this link's null does, or would do, to the logarithm of the device's noise.
        at_stake = torch.log1p(now.exposure / (now.noise - now.unnulled).clamp(min=1))
        null_gain = price * at_stake - graph.null_cost * benefit / now.spare_antennas
        of_link = [now.link, null_gain, at_stake, price * now.offer, now.power_share]
        scaled = torch.stack(of_link, -1) * self.feature_scale
        links = links + self.read_link(scaled * (ONE + scaled.abs()).rsqrt())
        message = self.send(links).relu_()

        by_ap = torch.stack([now.power_share, now.link * EIGHTH], -2) @ message
        crowding = torch.tanh(now.overload)
        of_ap = [aps, by_ap.flatten(-2), crowding, draft.log_level * QUARTER, ap_balance, benefit]
        aps = aps + self.update_ap(torch.cat(of_ap, -1)).relu_()
        by_device = (shares.permute(1, 2, 4, 0, 3) @ message.transpose(-3, -2)).flatten(-2)
        of_device = torch.cat([of_device, by_device, device_balance], -1)
        devices = devices + self.update_device(of_device).relu_()

        sizes = [1, 1, links.shape[-1]]
        ap_shift, ap_step, from_ap = self.from_ap(aps).split_with_sizes(sizes, -1)
        shift, step, from_device = self.from_device(devices).split_with_sizes(sizes, -1)
        links = links + (from_ap.unsqueeze(-2) + from_device.unsqueeze(-3) - message).relu_()
        log_level = torch.addcmul(draft.log_level + ap_shift, ap_step + HALF, ap_balance)
        change = torch.addcmul(shift, step + FIRST_STEP, device_balance).mT
        revised = Draft(
            torch.add(prior, self.score(links).squeeze(-1), alpha=4),
            log_level.clamp(MIN_LOG_LEVEL, 0),
            (draft.log_priority + change).clamp(-MAX_LOG_PRIORITY, MAX_LOG_PRIORITY),
        )
        return revised, Hidden(links, aps, devices)


class UnrolledActor(Network):
    """The links policy that `backprop` trains. Its `noise` is in logits."""

    decides = ("serving",)
    forms = CLOSED_FORMS
    algorithms = ("backprop",)

    def build(self, rounds: int, noise: float) -> None:
        width = self.width
        self.log_deviation, self.node_width = math.log(noise / ACTION_SCALE), 2 * width
        self.embed = nn.Linear(8, width)
        self.rounds = nn.ModuleList(UnrolledRound(width, self.node_width) for _ in range(rounds))

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        return "it is the network for links that backprop trains"

    @classmethod
    def check(cls, setup: Setup) -> None:
        if setup.task != "links":
            raise InputError("The policy unrolled chooses links: add --task links.")
        is_papers = setup.scenario.objective == SUM_RATE and not callable(setup.settings.reward)
        if not is_papers or not cls.fits(setup):
            raise InputError(
                "backprop follows the gradient of the sum rate under the paper's precoders and "
                "fading. For another objective, precoder or reward, use --algorithm ppo."
            )

    @classmethod
    def training_defaults(cls, setup: Setup, algorithm: Any) -> Defaults:
        size = {"width": 20, "depth": 4}
        return COMMON | _TRAINING | size | {"safety_margin": 0.0, "validation_drops": 200}

    def act(self, fields: ObservationFields) -> tuple[Tensor, Tensor]:
        mean = self.best_start(RelaxedGraph(fields))[1].flatten(1) / ACTION_SCALE
        return mean, torch.full_like(mean, self.log_deviation)

    def best_start(self, graph: RelaxedGraph) -> tuple[Tensor, Tensor]:
        """For each drop, the index of the start with the best rounded links, and its logits."""
        last = self.drafts(graph, graph.weight.new_tensor(START_SHARES)[:, None])[-1]
        logit = graph.within_capacity(last.logit)
        best = graph.value(last._replace(logit=30 * logit.sign())).argmax(0)
        return best, logit.gather(0, best[None, :, None, None].expand(1, *logit.shape[1:]))[0]

    def drafts(self, graph: RelaxedGraph, start_shares: Tensor) -> list[Draft]:
        """The draft after each round, for `start_shares` of shape (starts, batch or 1)."""
        rank, log_share = graph.weight_rank(), (10 * graph.gain_share).log()
        is_protected = (rank < (start_shares[..., None, None] * graph.capacity).round()).float()
        prior = log_share.clamp(-2, 2) + 4 * is_protected
        starts, batch, aps, devices = prior.shape
        claim = graph.gain_share * graph.weight
        known = torch.broadcast_tensors(
            is_protected,
            log_share * QUARTER,
            graph.gain_share / graph.gain_share.amax(1, keepdim=True),
            claim / (claim.amax(2, keepdim=True) + EPSILON),
            (graph.estimate / (ONE + graph.leak)).log() * QUARTER - ONE,
            graph.estimate.log() * EIGHTH - ONE,
            2 * graph.weight - ONE,
            torch.tanh(2 * (ONE - rank / graph.capacity)),
        )
        hidden = Hidden(
            links=self.embed(torch.stack(known, -1)),
            aps=prior.new_zeros(starts, batch, aps, self.node_width),
            devices=prior.new_zeros(starts, batch, devices, self.node_width),
        )
        log_level = prior.new_zeros(starts, batch, aps, 1)
        draft, drafts = Draft(prior, log_level, (graph.weight + 0.03).log() / 2), []
        for one_round in self.rounds:
            draft, hidden = one_round(graph, prior, draft, hidden)
            drafts.append(draft)
        return drafts
