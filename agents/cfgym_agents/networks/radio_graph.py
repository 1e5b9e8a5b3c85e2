"""Observations as a graph of APs and devices, and what an allocation would do on it.

It only computes features. Rewards and reported results come from `cfgym`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from cfgym.radio.forms.scale import LOG_SPAN
from cfgym.tasks.actions import LEVEL_SPAN
from cfgym.tasks.observation import ObservationFields
from cfgym.tasks.queues import SHOWN_MESSAGES
from cfgym.tasks.traffic import FEATURES as QUEUE_FEATURES
from cfgym.tasks.traffic import RATE_SCALE
from cfgym_agents.model.forms import PaperModel, Signals, from_log_scale, model_type

EPSILON, LEAST_AMPLITUDE = 1e-12, 1e-6


class Flow(NamedTuple):
    """Where an allocation's power goes. Shares are (batch, aps, devices)."""

    power_share: Tensor  # of the AP's power, sent to the device
    signal_share: Tensor  # of the device's signal amplitude, sent by the AP
    interference_share: Tensor  # of the device's noise and interference, caused by the AP
    log_sinr: Tensor  # (batch, devices)
    root_power: Tensor  # √(p / budget)
    signals: Signals


class RadioGraph:
    """A batch of observations, decoded into a model of the SINR and demands.

    Attributes:
        model: The exact one, and `closed_form` that on which actions are tried.
        task: The task's features, (..., features, devices). Only these may have more leading axes
            than the batch, since the branches of one episode share its channel.
    """

    def __init__(self, fields: ObservationFields, features: Sequence[str] = ()) -> None:
        self.model = model_type(fields.form).observed(fields)
        self.closed_form = self.model.closed_form()
        self.signal, self.served = self.model.root_signal.square(), self.model.root_signal > 0
        self.gain_share = self.signal / (self.signal.sum(1, keepdim=True) + EPSILON)
        self._root_share, self._is_awake = self.gain_share.sqrt(), self.served.any(2, keepdim=True)
        self.log_required = LOG_SPAN * fields.required_sinr
        self.weight, self.backoff, self.task = fields.weight, fields.backoff, fields.task
        self.payload_share = fields.payload_share[:, None]
        self.top_weight = torch.exp(LOG_SPAN * fields.top_weight)
        self.has_queues = has_queues(features)
        self.busy = torch.ones_like(self.weight)
        if self.has_queues:
            self.busy = (self.task[..., QUEUE_FEATURES.index("needed_rate_0"), :] > 0) * 1.0

    def factored(self, log_priority: Tensor, log_level: Tensor) -> Flow:
        """The flow of a factored action, given in natural logarithms."""
        root_bids = self._root_share * torch.exp(log_priority / 2)[:, None]
        bids, level = root_bids.square(), torch.exp(log_level)[..., None]
        total = bids.sum(2, keepdim=True) + EPSILON
        return self._flow(bids / total, root_bids * (level / total).sqrt(), level * self._is_awake)

    def per_link(self, root_share: Tensor) -> Flow:
        """The flow of amplitudes √(p / budget), (batch, aps, devices)."""
        root_share = root_share * self.served
        total = root_share.square().sum(2, keepdim=True) + EPSILON
        root_power = root_share / total.clamp(min=1).sqrt()
        return self._flow(root_share.square() / total, root_power, total.clamp(max=1))

    def log_sinr_alone(self) -> Tensor:
        """That of a device which has its APs to itself, while all others are silent."""
        alone = PaperModel(self.model.root_signal, self.model.interference * self.served)
        full = torch.ones_like(self.signal)
        return alone.signals(full, full, LEAST_AMPLITUDE).log_sinr[:, 0]

    def _flow(self, power_share: Tensor, root_power: Tensor, level: Tensor) -> Flow:
        signals = self.closed_form.signals(root_power, level, LEAST_AMPLITUDE)
        shares = signals.amplitude / signals.signal, signals.heard / signals.noise
        return Flow(power_share, *shares, signals.log_sinr[:, 0], root_power, signals)

    def balances(self, flow: Flow, price: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Compare an allocation's benefits and costs, given prices on ln SINR, (batch, K, 1).

        Returns:
            The priced signal of each AP; the log of that over the priced interference that the AP
            causes; and the log of each device's price over the cost of the power that it takes.
        """
        benefit = flow.signal_share @ price + EPSILON
        harm = flow.interference_share @ price + EPSILON
        if flow.signals.crosstalk is None:
            cost = flow.power_share.mT @ benefit
        else:
            per_noise = price.mT / flow.signals.noise
            crosstalk = flow.root_power * self.closed_form.crosstalk_cost(flow.signals, per_noise)
            plain, harm = harm, harm + crosstalk.sum(2, keepdim=True)
            cost = flow.power_share.mT @ (benefit * plain / harm) + crosstalk.sum(1)[..., None]
        worth = (price / (cost + EPSILON)).log().clamp(-6, 6)
        return benefit, (benefit / harm).log().clamp(-6, 6), worth

    def device_features(self, log_sinr: Tensor, log_target: Tensor | None = None) -> Tensor:
        """Each device's features at these SINRs, (..., devices, `count_features`).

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


class BeamGraph(RadioGraph):
    """The same for central beams, in units of the equal power.

    Attributes:
        log_snr: (batch, devices).
        coupling: What each stream adds to each device's noise, (batch, devices, streams).
        load: The share of each AP's budget that each beam takes, (batch, aps, devices).
    """

    def __init__(self, fields: ObservationFields, features: Sequence[str] = ()) -> None:
        super().__init__(fields, features)
        self.log_snr = LOG_SPAN * fields.parts["snr"]
        self.coupling, self.load = (
            from_log_scale(fields.parts[name]) for name in ("coupling", "load")
        )

    def log_sinr_of(self, action: Tensor) -> Tensor:
        power = torch.exp(LEVEL_SPAN * action)
        overloads = (self.load @ power[..., None]) * self.served
        power = power / overloads.amax(1).clamp(min=1)
        return self.log_snr + power.log() - (self.coupling @ power[..., None])[..., 0].log1p()


def has_queues(features: Sequence[str]) -> bool:
    return tuple(features[: len(QUEUE_FEATURES)]) == QUEUE_FEATURES


def count_features(features: Sequence[str]) -> int:
    return 7 + len(features) + (1 + 2 * SHOWN_MESSAGES if has_queues(features) else 0)
