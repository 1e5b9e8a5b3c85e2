"""The SINR in torch, for each form. Tensors end in (aps or 1, devices or 1).

A model takes the root of each link's power, so gradients are finite at zero. Its gains are per
watt or, if it comes from an observation, per whole budget.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from cfgym import InputError
from cfgym.radio.forms import Form, Moments, PaperForm, SharedPilots, Streams
from cfgym.radio.forms.moments import MEAN_SCALE
from cfgym.radio.forms.scale import LOG_FLOOR, LOG_SPAN, LOW
from cfgym.tasks.observation import ObservationFields

ToTensor = Callable[[Any], Tensor]


class Signals(NamedTuple):
    """What the devices receive, over the noise."""

    amplitude: Tensor  # of the device's own stream, from each AP
    heard: Tensor  # the power that adds incoherently, from each AP
    crosstalk: Tensor | None  # the amplitude of each other stream, (..., devices, streams)
    signal: Tensor  # the sum of `amplitude`
    noise: Tensor  # the SINR's denominator

    @property
    def log_sinr(self) -> Tensor:
        return 2 * self.signal.log() - self.noise.log()


@dataclass
class PaperModel:
    """The paper's form, and the base of the others."""

    root_signal: Tensor  # √g
    interference: Tensor  # c

    @classmethod
    def of(cls, form: Any, tensor: ToTensor) -> Self:
        return cls(tensor(form.signal).sqrt(), tensor(form.interference))

    @classmethod
    def observed(cls, fields: ObservationFields) -> Self:
        return cls(*observed_gains(fields))

    def signals(
        self, root_power: Tensor, ap_power: Tensor | None = None, floor: float = 0.0
    ) -> Signals:
        """The signals under these √p.

        Args:
            ap_power: Each AP's total power, if the caller has it.
            floor: Added to each signal's amplitude, so that its logarithm exists.
        """
        amplitude, heard = self.root_signal * root_power, self._heard(root_power, ap_power)
        noise = heard.sum(-2, keepdim=True) + 1
        if (crosstalk := self._crosstalk(root_power)) is not None:
            magnitude = crosstalk.abs() if crosstalk.is_complex() else crosstalk
            noise = noise + magnitude.square().sum(-1).unsqueeze(-2)
        return Signals(amplitude, heard, crosstalk, amplitude.sum(-2, keepdim=True) + floor, noise)

    def closed_form(self) -> "PaperModel":
        """The model itself; or, if an AP's beams differ, the paper's form that comes nearest."""
        return self

    def variance_cost(self, price: Tensor) -> Tensor:
        """The slope of Σ_k price_k (k's incoherent interference) in each link's power."""
        return (self.interference * price).sum(-1, keepdim=True)

    def crosstalk_cost(self, signals: Signals, price: Tensor) -> Tensor:
        """Half the slope of Σ_k price_k (k's crosstalk power) in each link's √p."""
        return torch.zeros_like(signals.amplitude)

    def _heard(self, root_power: Tensor, ap_power: Tensor | None) -> Tensor:
        if ap_power is None:
            ap_power = root_power.square().sum(-1, keepdim=True)
        return self.interference * ap_power

    def _crosstalk(self, root_power: Tensor) -> Tensor | None:
        return None


@dataclass
class SharedPilotsModel(PaperModel):
    root_coherent: Tensor  # √(G λ)
    shares_pilot: Tensor  # 1 for two different devices on one pilot, (..., devices, devices)

    @classmethod
    def of(cls, form: Any, tensor: ToTensor) -> Self:
        gains = tensor(form.signal).sqrt(), tensor(form.interference), tensor(form.coherent).sqrt()
        return cls(*gains, between_devices(same_pilot(tensor(form.pilots))))

    @classmethod
    def observed(cls, fields: ObservationFields) -> Self:
        root_coherent = torch.exp(LOG_SPAN / 2 * fields.parts["coherent"])
        shares_pilot = between_devices(same_pilot(fields.parts["pilot"]))
        return cls(*observed_gains(fields), root_coherent, shares_pilot)

    def crosstalk_cost(self, signals: Signals, price: Tensor) -> Tensor:
        assert signals.crosstalk is not None
        return self.root_coherent @ (price.mT * signals.crosstalk)

    def _crosstalk(self, root_power: Tensor) -> Tensor:
        return self.root_coherent.mT @ root_power * self.shares_pilot


@dataclass
class MomentsModel(PaperModel):
    """Its `interference` serves only `closed_form`."""

    cross_mean: Tensor  # z, and zero at a beam's own device, (..., aps, devices, streams)
    variance: Tensor  # d, likewise

    @classmethod
    def of(cls, form: Any, tensor: ToTensor) -> Self:
        gains = tensor(form.signal).sqrt(), tensor(form.mean_interference())
        return cls(*gains, between_devices(tensor(form.mean)), tensor(form.variance))

    @classmethod
    def observed(cls, fields: ObservationFields) -> Self:
        shown = fields.parts["mean"]
        mean = shown.sign() * torch.exp(LOG_SPAN / 2 * (MEAN_SCALE * shown.abs() + LOW))
        variance = from_log_scale(fields.parts["variance"])
        return cls(*observed_gains(fields), between_devices(mean), variance)

    def closed_form(self) -> PaperModel:
        return PaperModel(self.root_signal, self.interference)

    def variance_cost(self, price: Tensor) -> Tensor:
        return (self.variance * price[..., None]).sum(-2)

    def crosstalk_cost(self, signals: Signals, price: Tensor) -> Tensor:
        assert signals.crosstalk is not None
        return (self.cross_mean * (price.mT * signals.crosstalk).unsqueeze(-3)).sum(-2)

    def _heard(self, root_power: Tensor, ap_power: Tensor | None) -> Tensor:
        return (self.variance * root_power.square().unsqueeze(-2)).sum(-1)

    def _crosstalk(self, root_power: Tensor) -> Tensor:
        return (self.cross_mean * root_power.unsqueeze(-2)).sum(-3)


@dataclass
class StreamsModel(PaperModel):
    """It holds only for powers in the beams' shares. Its `interference` serves `closed_form`."""

    coupling: Tensor  # b, for the sum of a beam's link powers, (..., devices, streams)

    @classmethod
    def of(cls, form: Any, tensor: ToTensor) -> Self:
        gains = tensor(form.signal).sqrt(), tensor(form.mean_interference())
        return cls(*gains, tensor(form.interference))

    @classmethod
    def observed(cls, fields: ObservationFields) -> Self:
        coupling, load = (from_log_scale(fields.parts[name]) for name in ("coupling", "load"))
        return cls(*observed_gains(fields), coupling / (load.sum(-2, keepdim=True) + LOG_FLOOR))

    def closed_form(self) -> PaperModel:
        return PaperModel(self.root_signal, self.interference)

    def _heard(self, root_power: Tensor, ap_power: Tensor | None) -> Tensor:
        return root_power.square().sum(-2, keepdim=True) @ self.coupling.mT


_MODELS: dict[type[Form], type[PaperModel]] = {
    PaperForm: PaperModel,
    SharedPilots: SharedPilotsModel,
    Moments: MomentsModel,
    Streams: StreamsModel,
}


def model_type(form: type[Form]) -> type[PaperModel]:
    if form not in _MODELS:
        raise InputError(f"There is no model in torch for {form.description}: use the policy mlp.")
    return _MODELS[form]


def observed_gains(fields: ObservationFields) -> tuple[Tensor, Tensor]:
    """√g and c, each times the AP's budget."""
    is_served = fields.signal > LOW + 1e-6
    return torch.exp(LOG_SPAN / 2 * fields.signal) * is_served, from_log_scale(fields.interference)


def from_log_scale(logs: Tensor) -> Tensor:
    return (torch.exp(LOG_SPAN * logs) - LOG_FLOOR).clamp(min=0)


def same_pilot(pilots: Tensor) -> Tensor:
    """1 where two devices send the same pilot, (..., devices, devices)."""
    return (pilots.unsqueeze(-1) == pilots.unsqueeze(-2)).to(pilots.dtype)


def between_devices(matrices: Tensor) -> Tensor:
    """The same matrices with zeros on the diagonal."""
    return matrices * (1 - torch.eye(matrices.shape[-1], device=matrices.device))
