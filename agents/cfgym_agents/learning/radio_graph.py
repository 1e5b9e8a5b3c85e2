"""Observations as a graph of APs and devices, and what an allocation would do on it.

This restates the action decoding and the SINR in torch, so that gradients pass through them.
It only makes features: rewards and reported figures come from `cfgym`, and a test holds the two
together.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from cfgym.envs.observation import DEVICE_FEATURES, LOG_FLOOR, LOG_SPAN, unpack
from cfgym.envs.queues import SHOWN_MESSAGES
from cfgym.envs.traffic import RATE_SCALE

EPSILON = 1e-12


class Flow(NamedTuple):
    """An allocation at work. Shares are (batch, aps, devices)."""

    power_share: Tensor  # of the AP's power, sent to the device
    signal_share: Tensor  # of the device's signal amplitude, sent by the AP
    interference_share: Tensor  # of the device's noise and interference, caused by the AP
    log_sinr: Tensor  # (batch, devices)


class RadioGraph:
    """Attributes:
    task: The task's own features, (..., features, devices). Only they may have more leading
        axes than the batch: branches of one episode share its channel.
    """

    def __init__(self, observation: Tensor) -> None:
        parts = unpack(observation if observation.dim() == 2 else observation[0])
        self.served = parts.signal > -1 + 1e-6
        self.signal = torch.exp(LOG_SPAN * parts.signal) * self.served
        self.interference = (torch.exp(LOG_SPAN * parts.interference) - LOG_FLOOR).clamp(min=0)
        self.claim = self.signal / (self.signal.sum(1, keepdim=True) + EPSILON)
        self._root = (self.signal * self.claim).sqrt()
        self.log_required = LOG_SPAN * parts.devices[:, 0]
        self.weight, self.backoff = parts.devices[:, 1], parts.devices[:, 2]
        self.payload_share = parts.trailer[:, :1]
        self.top_weight = torch.exp(LOG_SPAN * parts.trailer[:, 1])
        self.task = unpack(observation).devices[..., DEVICE_FEATURES:, :]
        has_queues = self.task.shape[-2] > 0
        self.busy = (self.task[..., 0, :] > 0) * 1.0 if has_queues else torch.ones_like(self.weight)

    def factored(self, log_priority: Tensor, log_level: Tensor) -> Flow:
        """The flow of a factored action, given in natural logarithms."""
        root_priority, level = torch.exp(log_priority / 2)[:, None], torch.exp(log_level)[..., None]
        bids = self.claim * root_priority.square()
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
        log_sinr = (2 * theta.log() - noise.log())[:, 0]
        return Flow(power_share, amplitude / theta, heard / noise, log_sinr)

    def device_features(self, log_sinr: Tensor) -> Tensor:
        """How each device fares at these SINRs, (..., devices, `count_device_features`)."""
        margin = log_sinr - self.log_required
        features = [
            self.weight,
            (self.weight + 0.003).log() / 3,
            self.backoff,
            torch.asinh(log_sinr / 2),
            torch.sigmoid(log_sinr),
            torch.tanh(margin / 3),
            torch.tanh(2 * margin),
        ]
        if not self.task.shape[-2]:
            return torch.stack(features, -1)
        # Queues: each message's needed rate against, roughly, the rate at this SINR.
        nats = (torch.nn.functional.softplus(log_sinr) - self.backoff).clamp(min=0.1)
        rate = self.payload_share * nats / math.log(2) / RATE_SCALE
        load = self.task[..., :SHOWN_MESSAGES, :] / rate[:, None]
        queues = [2 * self.task, torch.tanh(load), torch.tanh(4 * (load - 1))]
        stacked = torch.stack(torch.broadcast_tensors(self.busy, *features), -2)
        return torch.cat([stacked, *queues], -2).transpose(-1, -2)


def count_device_features(task_features: int) -> int:
    return 7 + (task_features and 1 + task_features + 2 * SHOWN_MESSAGES)
