"""Problems as tensors: the exact rate and the objective, with gradients."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cfgym import Problem
from cfgym.batch import BUDGET_TOLERANCE, RATE_TOLERANCE, Batch
from cfgym.objectives.consumption import Consumption
from cfgym_agents.model.forms import model_type


class TensorOutcomes(NamedTuple):
    """What allocations achieve. The first axis counts drops."""

    sinr: Tensor
    rates: Tensor
    objective: Tensor  # also where a constraint fails
    shortfall: Tensor  # of each device's rate
    score: Tensor


class _TensorConsumption(Consumption):
    def _total_w(self, serving: Any, power_w: Any, rates: Any, asleep_w: float) -> Any:
        awake = serving.any(-1).to(rates.dtype)
        of_traffic_w = self.traffic_w * (serving * rates[:, None]).sum(-1)
        idle_w = awake * self.awake_w + (1 - awake) * asleep_w
        return (idle_w + power_w.sum(-1) / self.amplifier_efficiency + of_traffic_w).sum(-1)


class TensorBatch:
    """Problems of one size, form and objective."""

    xp = torch

    def __init__(
        self, problems: Sequence[Problem], device: Any = "cpu", dtype: torch.dtype = torch.float32
    ) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            kind = dtype.to_complex() if np.iscomplexobj(array) else dtype
            return torch.tensor(array, dtype=kind, device=device)

        batch = Batch.join([problem.batch for problem in problems])
        self.serving = tensor(batch.serving) > 0
        self.weights, self.required_rate = tensor(batch.weights), tensor(batch.required_rate)
        self.budget_w, self._backoff = tensor(batch.budget_w), tensor(batch.backoff)
        self._payload_share = batch.payload_share
        self._model = model_type(type(batch.form)).of(batch.form, tensor)
        consumption = _TensorConsumption(**vars(batch.objective.consumption))
        self._objective: Any = replace(batch.objective, consumption=consumption)

    def evaluate(self, power_w: Tensor) -> TensorOutcomes:
        """Evaluate powers, (drops, aps, devices). Those on unserved links are ignored."""
        power_w = power_w * self.serving
        signals = self._model.signals(_root(power_w))
        sinr = (signals.signal.square() / signals.noise)[:, 0]
        rates = rate_from_sinr(sinr, self._backoff, self._payload_share)
        shortfall = torch.relu(self.required_rate - rates)
        within_budget = power_w.sum(-1) <= self.budget_w * (1 + BUDGET_TOLERANCE)
        feasible = (shortfall <= RATE_TOLERANCE).all(-1) & within_budget.all(-1)
        value = self._objective.value(self, power_w, rates)
        return TensorOutcomes(sinr, rates, value, shortfall, value * feasible)


def rate_from_sinr(sinr: Tensor, backoff: Tensor, payload_share: float) -> Tensor:
    """The finite-blocklength rate in bit/s/Hz, as in `cfgym.radio.rate`."""
    nats = torch.log1p(sinr) - backoff * _root(sinr * (sinr + 2)) / (1 + sinr)
    # Unlike a product with a mask, `where` stops an infinite gradient from above.
    return torch.where(nats > 0, nats, 0) * (payload_share / math.log(2))


def _root(values: Tensor) -> Tensor:
    """The square root, with a gradient of zero at zero."""
    return torch.where(values > 0, values, 1).sqrt() * (values > 0)
