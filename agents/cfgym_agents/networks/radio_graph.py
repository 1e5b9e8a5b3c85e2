"""Observations as a graph of APs and devices, and what an allocation would do on it.

This restates the action decoding and the SINR in torch, so that gradients pass through them.
It only computes features. Rewards and reported results come from `cfgym`, and a test checks that
the two agree.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from cfgym.tasks.observation import LOG_FLOOR, LOG_SPAN, network_size, unpack
from cfgym.tasks.queues import SHOWN_MESSAGES
from cfgym.tasks.traffic import FEATURES as QUEUE_FEATURES
from cfgym.tasks.traffic import RATE_SCALE

EPSILON = 1e-12


class Flow(NamedTuple):
    """Where an allocation's power goes. Shares are (batch, aps, devices)."""

    power_share: Tensor  # of the AP's power, sent to the device
    signal_share: Tensor  # of the device's signal amplitude, sent by the AP
    interference_share: Tensor  # of the device's noise and interference, caused by the AP
    log_sinr: Tensor  # (batch, devices)
    root_power: Tensor | None = None  # with shared pilots: √(p / budget)
    pilot_share: Tensor | None = None  # and z_kt / I_k, for k's amplitude z_kt of t's signal


class RadioGraph:
    """A batch of observations, decoded into gains and demands.

    Attributes:
        task: The task's features, (..., features, devices). Only these may have more leading axes
            than the batch, since the branches of one episode share its channel.
    """

    def __init__(self, observation: Tensor, features: Sequence[str] = ()) -> None:
        """Decode observations.

        Args:
            features: The names of the task's features.
        """
        size = network_size(observation)
        fields = unpack(
            observation if observation.dim() == 2 else observation[0], len(features), size
        )
        self.served = fields.signal > -1 + 1e-6
        self.signal = torch.exp(LOG_SPAN * fields.signal) * self.served
        self.interference = (torch.exp(LOG_SPAN * fields.interference) - LOG_FLOOR).clamp(min=0)
        self.gain_share = self.signal / (self.signal.sum(1, keepdim=True) + EPSILON)
        self._root = (self.signal * self.gain_share).sqrt()
        self.log_required = LOG_SPAN * fields.required_sinr
        self.weight, self.backoff = fields.weight, fields.backoff
        self.payload_share = fields.payload_share[:, None]
        self.top_weight = torch.exp(LOG_SPAN * fields.top_weight)
        self.task = unpack(observation, len(features), size).task
        self.has_queues = has_queues(features)
        self.busy = torch.ones_like(self.weight)
        if self.has_queues:
            self.busy = (self.task[..., QUEUE_FEATURES.index("needed_rate_0"), :] > 0) * 1.0
        self._same_pilot: Tensor | None = None
        if fields.coherent is not None:
            self._root_coherent = torch.exp(LOG_SPAN / 2 * fields.coherent)
            others = 1 - torch.eye(fields.pilot.shape[1])
            self._same_pilot = (fields.pilot[:, :, None] == fields.pilot[:, None]) * others

    def factored(self, log_priority: Tensor, log_level: Tensor) -> Flow:
        """The flow of a factored action, given in natural logarithms."""
        root_priority, level = torch.exp(log_priority / 2)[:, None], torch.exp(log_level)[..., None]
        bids = self.gain_share * root_priority.square()
        total = bids.sum(2, keepdim=True) + EPSILON
        amplitude = self._root * root_priority * (level / total).sqrt()
        return self._flow(bids / total, amplitude, level * self.served.any(2, keepdim=True))

    def per_link(self, root_share: Tensor) -> Flow:
        """The flow of amplitudes √(p / budget), (batch, aps, devices)."""
        root_share = root_share * self.served
        total = root_share.square().sum(2, keepdim=True) + EPSILON
        amplitude = self.signal.sqrt() * root_share / total.clamp(min=1).sqrt()
        return self._flow(root_share.square() / total, amplitude, total.clamp(max=1))

    def _flow(self, power_share: Tensor, amplitude: Tensor, level: Tensor) -> Flow:
        heard = self.interference * level
        theta, noise = amplitude.sum(1, keepdim=True) + 1e-6, heard.sum(1, keepdim=True) + 1
        root_power = pilot_share = None
        if self._same_pilot is not None:
            root_power = amplitude / (self.signal + EPSILON).sqrt()
            crosstalk = self._root_coherent.mT @ root_power * self._same_pilot
            noise = noise + crosstalk.square().sum(2)[:, None]
            pilot_share = crosstalk / noise.mT
        log_sinr = (2 * theta.log() - noise.log())[:, 0]
        return Flow(
            power_share, amplitude / theta, heard / noise, log_sinr, root_power, pilot_share
        )

    def balances(self, flow: Flow, price: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Compare an allocation's benefits and costs, given prices on ln SINR, (batch, K, 1).

        Returns:
            The priced signal of each AP; the log of that over the priced interference that the AP
            causes; and the log of each device's price over the cost of the power that it takes.
        """
        benefit = flow.signal_share @ price + EPSILON
        harm = flow.interference_share @ price + EPSILON
        if flow.root_power is None or flow.pilot_share is None:
            cost = flow.power_share.mT @ benefit
        else:
            crosstalk = flow.root_power * (self._root_coherent @ (price * flow.pilot_share))
            plain, harm = harm, harm + crosstalk.sum(2, keepdim=True)
            cost = flow.power_share.mT @ (benefit * plain / harm) + crosstalk.sum(1)[..., None]
        worth = (price / (cost + EPSILON)).log().clamp(-6, 6)
        return benefit, (benefit / harm).log().clamp(-6, 6), worth

    def device_features(self, log_sinr: Tensor, log_target: Tensor | None = None) -> Tensor:
        """Each device's features at these SINRs, (..., devices, `count_device_features`).

        Args:
            log_target: The ln SINR that margins are measured from. By default the required one.
        """
        margin = log_sinr - (self.log_required if log_target is None else log_target)
        features = [
            self.weight,
            (self.weight + 0.003).log() / 3,
            self.backoff,
            torch.asinh(log_sinr / 2),
            torch.sigmoid(log_sinr),
            torch.tanh(margin / 3),
            torch.tanh(2 * margin),
        ]
        if not self.has_queues:
            return torch.stack([*features, *self.task.unbind(-2)], -1)
        # Queues: each message's needed rate against, roughly, the rate at this SINR.
        nats = (torch.nn.functional.softplus(log_sinr) - self.backoff).clamp(min=0.1)
        rate = self.payload_share * nats / math.log(2) / RATE_SCALE
        load = self.task[..., :SHOWN_MESSAGES, :] / rate[:, None]
        queues = [2 * self.task, torch.tanh(load), torch.tanh(4 * (load - 1))]
        stacked = torch.stack(torch.broadcast_tensors(self.busy, *features), -2)
        return torch.cat([stacked, *queues], -2).transpose(-1, -2)


def has_queues(features: Sequence[str]) -> bool:
    return tuple(features[: len(QUEUE_FEATURES)]) == QUEUE_FEATURES


def count_device_features(features: Sequence[str]) -> int:
    return 7 + len(features) + (1 + 2 * SHOWN_MESSAGES if has_queues(features) else 0)
