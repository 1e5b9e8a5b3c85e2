"""Networks that pass messages between APs and devices.

No weight belongs to a particular AP or device, so relabelling them only permutes the output,
and one set of weights serves any M and K.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from cfgym.config.setup import Setup
from cfgym.tasks.actions import LEVEL_SPAN, PER_DEVICE, PRIORITY_SPAN
from cfgym.tasks.observation import ObservationFields, ObservationLayout
from cfgym_agents.model.forms import between_devices
from cfgym_agents.networks.base import Network, zero_linear
from cfgym_agents.networks.radio_graph import EPSILON, BeamGraph, Flow, RadioGraph, count_features


def two_layers(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, outputs))


class Draft:
    """The allocation so far, and each node's hidden state."""

    def __init__(self, graph: RadioGraph, width: int) -> None:
        batch, aps, devices = graph.signal.shape
        self.log_priority = PRIORITY_SPAN * (graph.busy - 1)
        self.log_level = graph.signal.new_zeros(batch, aps)
        self.log_price = torch.full_like(graph.weight, -6.0)
        self.device_state = graph.signal.new_zeros(batch, devices, width)
        self.ap_state = graph.signal.new_zeros(batch, aps, width)

    def move_priorities(self, graph: RadioGraph, change: Tensor) -> None:
        moved = self.log_priority + graph.busy * change
        # Only differences in priority count, so nothing else would keep their mean in range.
        middle = (moved * graph.busy).sum(1, keepdim=True) / graph.busy.sum(1, True).clamp(min=1)
        self.log_priority = moved - graph.busy * middle

    def flow(self, graph: RadioGraph) -> Flow:
        self.log_priority = self.log_priority.clamp(-PRIORITY_SPAN, PRIORITY_SPAN)
        self.log_level = self.log_level.clamp(-LEVEL_SPAN, 0)
        return graph.factored(self.log_priority, self.log_level)


class Round(nn.Module):
    """One round of message passing: evaluate the draft allocation, and revise it.

    Each device announces a learned price. A node compares the priced signal that it gives with
    the priced interference or power that it costs, and learns how far to move on that balance.
    """

    def __init__(self, device_features: int, width: int) -> None:
        super().__init__()
        self.read = nn.Linear(device_features + 1, width)
        self.price = zero_linear(width, 1)
        self.update_ap = two_layers(3 * width + 4, width, width)
        self.update_device = two_layers(3 * width + 3, width, width)
        self.move_ap, self.move_device = zero_linear(width, 2), zero_linear(width, 2)

    def forward(self, graph: RadioGraph, draft: Draft) -> None:
        flow = draft.flow(graph)
        power, signal, interference = flow.power_share, flow.signal_share, flow.interference_share
        features = [graph.device_features(flow.log_sinr), draft.log_priority[..., None] / 3]
        devices = draft.device_state + torch.relu(self.read(torch.cat(features, -1)))
        price = graph.weight[..., None] + softplus(4 * self.price(devices) - 3)
        price = price * (graph.busy[..., None] + 1e-3)

        offers = price * torch.cat([torch.ones_like(price), devices], -1)
        helped, harmed = signal @ offers + EPSILON, interference @ offers + EPSILON
        benefit, balance, worth = graph.balances(flow, price)
        ap_inputs = [
            draft.ap_state,
            helped[..., 1:] / benefit,
            harmed[..., 1:] / harmed[..., :1],
            torch.tanh(balance),
            torch.asinh(benefit.log() / 4),
            torch.asinh(draft.log_level[..., None]),
            interference.amax(2, keepdim=True),
        ]
        aps = draft.ap_state + self.update_ap(torch.cat(ap_inputs, -1))
        draft.log_level = draft.log_level + _move(self.move_ap(aps), balance)

        device_inputs = [
            devices,
            signal.mT @ aps,
            interference.mT @ aps,
            torch.tanh(worth),
            (signal * power).sum(1)[..., None],
            interference.sum(1)[..., None],
        ]
        devices = devices + self.update_device(torch.cat(device_inputs, -1))
        draft.move_priorities(graph, _move(self.move_device(devices), worth))
        draft.ap_state, draft.device_state = aps, devices


def _move(head: Tensor, balance: Tensor) -> Tensor:
    return head[..., 0] + head[..., 1] * balance[..., 0]


class GraphActor(Network):
    """The general policy network. Untrained, it gives the zero action's allocation."""

    round_type: type[nn.Module] = Round
    starts_at_random = False

    def build(self, rounds: int, noise: float) -> None:
        self.per_link, inputs = self.action_mode == "per_link", count_features(self.features)
        self.rounds = nn.ModuleList(self.round_type(inputs, self.width) for _ in range(rounds))
        self.log_noise = nn.Parameter(torch.full((2,), math.log(noise)))
        if self.per_link:
            self.link_head = zero_linear(self.width, self.width)

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        return "no more special network applies"

    def schedule(self) -> list[nn.Module]:
        return list(self.rounds)

    def revised(self, graph: RadioGraph, draft: Draft) -> Draft:
        for one_round in self.schedule():
            one_round(graph, draft)
        return draft

    def act(self, fields: ObservationFields) -> tuple[Tensor, Tensor]:
        graph = RadioGraph(fields, self.features)
        draft = self.revised(graph, Draft(graph, self.width))
        if self.per_link:
            tilt = self.link_head(draft.ap_state) @ draft.device_state.mT / self.width
            share = draft.flow(graph).power_share * torch.exp(draft.log_level[..., None] + tilt)
            mean = 2 * (share + EPSILON).sqrt().flatten(1) - 1
            return mean, (self.log_noise[0] - 2).expand_as(mean)
        # Above zero a level changes nothing, so a mean that went far up would never come back.
        log_level = draft.log_level - 0.9 * torch.relu(draft.log_level)
        mean = torch.cat([draft.log_priority / PRIORITY_SPAN, log_level / LEVEL_SPAN], 1)
        of_devices = (self.log_noise[0].exp() / PRIORITY_SPAN).expand_as(draft.log_priority)
        of_aps = (self.log_noise[1].exp() / LEVEL_SPAN).expand_as(log_level)
        return mean, torch.cat([of_devices, of_aps], 1).log()


class GraphCritic(nn.Module):
    """The value of an observation, or of an action on it: a sum over devices."""

    def __init__(self, features: Sequence[str], width: int, action_mode: str) -> None:
        super().__init__()
        self.features, self.action_mode = features, action_mode
        self.read = two_layers(2 * count_features(features), width, width)
        self.judge = two_layers(2 * width, width, 1)

    def forward(
        self, observation: Tensor, layout: ObservationLayout, action: Tensor | None = None
    ) -> Tensor:
        """Observations may have a first axis of branches, which share their channel."""
        fields = layout.unpack(observation if observation.dim() == 2 else observation[0])
        graph = RadioGraph(fields._replace(task=layout.unpack(observation).task), self.features)
        batch, aps, devices = graph.signal.shape
        plain = graph.factored(torch.zeros_like(graph.weight), graph.signal.new_zeros(batch, aps))
        if action is None:
            log_sinr = graph.log_sinr_alone()
        elif self.action_mode == PER_DEVICE:
            log_sinr = BeamGraph(fields, self.features).log_sinr_of(action)
        elif self.action_mode == "per_link":
            log_sinr = graph.per_link((action.reshape(batch, aps, devices) + 1) / 2).log_sinr
        else:
            log_level = LEVEL_SPAN * action[:, devices:].clamp(max=0)
            log_sinr = graph.factored(PRIORITY_SPAN * action[:, :devices], log_level).log_sinr
        features = [graph.device_features(plain.log_sinr), graph.device_features(log_sinr)]
        state = torch.relu(self.read(torch.cat(features, -1)))
        rivalry = (plain.signal_share + plain.interference_share).mT @ plain.power_share
        rivals = between_devices(rivalry) @ state
        shares = self.judge(torch.cat([state, rivals], -1))
        return shares.sum(-2) * graph.top_weight[:, None]
