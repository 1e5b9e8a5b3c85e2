"""Problems as tensors: the exact rate and the objective, with gradients."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cfgym import InputError, Problem
from cfgym.aids.narrow import LEVEL_SPAN_DB, PRIORITY_SPAN_DB, NarrowBeams, NarrowPowers, Ranges
from cfgym.aids.observations import as_dict
from cfgym.batch import BUDGET_TOLERANCE, RATE_TOLERANCE, Batch
from cfgym.objectives.consumption import Consumption
from cfgym.problem import check_problem
from cfgym.radio.forms.streams import SHAPE_TOLERANCE, Streams
from cfgym.support.inputs import as_floats
from cfgym.tasks import actions
from cfgym.tasks.base import PowerActions
from cfgym.tasks.observation import ObservationLayout, observe
from cfgym_agents.model.forms import model_type


class TensorOutcomes(NamedTuple):
    """What allocations achieve. The first axis counts drops."""

    sinr: Tensor
    rates: Tensor
    objective: Tensor  # also where a constraint fails
    shortfall: Tensor  # of each device's rate
    score: Tensor


class _Drops(NamedTuple):
    """What objectives read."""

    serving: Tensor
    weights: Tensor
    required_rate: Tensor
    budget_w: Tensor
    xp: Any = torch


class _TensorConsumption(Consumption):
    def _total_w(self, serving: Any, power_w: Any, rates: Any, asleep_w: float) -> Any:
        awake = serving.any(-1).to(rates.dtype)
        of_traffic_w = self.traffic_w * (serving * rates[:, None]).sum(-1)
        idle_w = awake * self.awake_w + (1 - awake) * asleep_w
        return (idle_w + power_w.sum(-1) / self.amplifier_efficiency + of_traffic_w).sum(-1)


class TensorBatch:
    """The simulator in torch, for problems of one size and objective.

    Indexing gives a smaller batch. Gradients are finite everywhere, but zero for a link without
    power, and for the rate of a device whose SINR is too low to give it any.

    Args:
        problems: A list of problems, such as `cfgym.draw_problems` gives.

    Attributes:
        serving: The links, (drops, aps, devices).
        weights, required_rate: (drops, devices).
        budget_w: (drops, aps).
        beam_shares: Under central precoding, (drops, aps, devices); and else None.
    """

    def __init__(
        self, problems: Sequence[Problem], device: Any = "cpu", dtype: torch.dtype = torch.float32
    ) -> None:
        if dtype not in (torch.float32, torch.float64):
            raise InputError(f"dtype={dtype} cannot hold the gains: use torch.float32 or float64.")
        batch = problems if isinstance(problems, Batch) else _joined(problems)
        self._batch, self._device, self._dtype = batch, device, dtype
        self.serving = self._tensor(batch.serving) > 0
        self.weights, self.budget_w = self._tensor(batch.weights), self._tensor(batch.budget_w)
        self.required_rate = self._tensor(batch.required_rate)
        self._backoff = self._tensor(batch.backoff)
        self._model = model_type(type(batch.form)).of(batch.form, self._tensor)
        self.beam_shares: Tensor | None = None
        if isinstance(form := batch.form, Streams):
            self.beam_shares = self._tensor(form.shares * form.beam_power[:, None])
        consumption = _TensorConsumption(**vars(batch.objective.consumption))
        self._objective: Any = replace(batch.objective, consumption=consumption)

    def __len__(self) -> int:
        return len(self._batch)

    def __getitem__(self, drops: Any) -> "TensorBatch":
        part: Any = self._batch[drop_numbers(drops, len(self))]
        return TensorBatch(part, self._device, self._dtype)

    def observation(self) -> dict[str, Tensor]:
        """What an environment with `observation="dict"` shows, with the drops on the first axis."""
        return {name: self._tensor(part) for name, part in observed_parts(self._batch).items()}

    def decode(
        self, action: Any, action_mode: str | None = None, narrow_actions: bool = True
    ) -> Tensor:
        """The powers in W for actions, (drops, size). The defaults are those of the -v1 ids."""
        default = self._batch.form.default_settings.get("action_mode", "factored")
        mode = PowerActions(action_mode=action_mode or default).action_mode
        actions.check_mode(mode, type(self._batch.form))
        drops, aps, devices = self.serving.shape
        action = self._checked("action", action, (drops, actions.action_size(mode, aps, devices)))
        action = action.clamp(-1, 1)
        if mode == actions.PER_DEVICE:
            return self._per_device(action, narrow_actions)
        if not narrow_actions:
            if mode == "per_link":
                return self._within_budgets(((action.reshape(drops, aps, devices) + 1) / 2) ** 2)
            spans_db = self._tensor(np.repeat([PRIORITY_SPAN_DB, LEVEL_SPAN_DB], [devices, aps]))
            return self._factored(action * spans_db)
        narrow = NarrowPowers(self._batch, mode)
        in_db = self._in_db(action, narrow.ranges if mode == "factored" else narrow.link_ranges)
        if mode == "factored":
            return self._factored(in_db)
        zero_share = self._tensor(narrow.zero) / self.budget_w[..., None]
        return self._within_budgets(zero_share * 10 ** (in_db.reshape(drops, aps, devices) / 10))

    def evaluate(self, power_w: Any) -> TensorOutcomes:
        """Evaluate powers in W, (drops, aps, devices). Those on unserved links are ignored.

        Under central precoding, give (drops, devices), or `beam_shares` times those.
        """
        if self.beam_shares is None:
            power_w = self._checked("power_w", power_w, tuple(self.serving.shape)) * self.serving
        else:
            power_w = self._of_central_beams(self.beam_shares, power_w)
        signals = self._model.signals(_root(power_w))
        sinr = (signals.signal.square() / signals.noise)[:, 0]
        rates = rate_from_sinr(sinr, self._backoff, self._batch.payload_share)
        shortfall = torch.relu(self.required_rate - rates)
        within_budget = power_w.sum(-1) <= self.budget_w * (1 + BUDGET_TOLERANCE)
        feasible = (shortfall <= RATE_TOLERANCE).all(-1) & within_budget.all(-1)
        feasible &= (power_w >= 0).flatten(1).all(-1)
        drops = _Drops(self.serving, self.weights, self.required_rate, self.budget_w)
        value = self._objective.value(drops, power_w, rates)
        return TensorOutcomes(sinr, rates, value, shortfall, value * feasible)

    def _tensor(self, array: np.ndarray) -> Tensor:
        dtype = self._dtype.to_complex() if np.iscomplexobj(array) else self._dtype
        return torch.tensor(array, dtype=dtype, device=self._device)

    def _checked(self, name: str, values: Any, shape: tuple[int, ...]) -> Tensor:
        if not isinstance(values, Tensor):
            values = self._tensor(as_floats(name, values))
        if values.shape != shape:
            raise InputError(f"{name} has shape {tuple(values.shape)}: give {shape}.")
        return values.to(self._device, self._dtype)

    def _of_central_beams(self, shares: Tensor, power_w: Any) -> Tensor:
        if not isinstance(power_w, Tensor):
            power_w = self._tensor(as_floats("power_w", power_w))
        if power_w.dim() < 3:
            return shares * self._checked("power_w", power_w, tuple(self.weights.shape))[:, None]
        power_w = self._checked("power_w", power_w, tuple(shares.shape)) * self.serving
        device_w, total = power_w.sum(1, keepdim=True), shares.sum(1, keepdim=True)
        sent_w = shares / torch.where(total > 0, total, 1) * device_w
        if ((power_w - sent_w).abs() > SHAPE_TOLERANCE * device_w.abs()).any():
            raise InputError(
                "power_w does not split each central beam among its APs as beam_shares does. Give "
                "one power for each device, (drops, devices), or beam_shares times those."
            )
        return sent_w

    def _in_db(self, action: Tensor, ranges: Ranges) -> Tensor:
        span_db = torch.where(action < 0, self._tensor(ranges.down_db), ranges.up_db)
        return self._tensor(ranges.zero_db) + action * span_db

    def _per_device(self, action: Tensor, is_narrow: bool) -> Tensor:
        """The powers of central beams, as in `Streams.sent_within`."""
        batch, form = self._batch, self._batch.form
        assert isinstance(form, Streams)
        in_db = (
            self._in_db(action, NarrowBeams(batch).ranges) if is_narrow else action * LEVEL_SPAN_DB
        )
        at_equal_w = self._tensor(form.of_devices(form.equal_w(batch.budget_w)))
        asked_w = at_equal_w * 10 ** (in_db[:, None] / 10)
        overloads = (asked_w.sum(-1) / self.budget_w)[..., None] * (at_equal_w > 0)
        return asked_w / overloads.amax(1, keepdim=True).clamp(min=1)

    def _factored(self, in_db: Tensor) -> Tensor:
        """Powers from the priorities and then the levels, as in `cfgym.tasks.actions`."""
        signal, devices = self._batch.signal, self.serving.shape[2]
        relative = signal / (signal.sum(axis=1, keepdims=True) + 1e-100)
        relative /= relative.max(axis=2, keepdims=True) + 1e-250  # so that float32 holds each AP's
        bid = self._tensor(relative) * 10 ** (in_db[:, None, :devices] / 10)
        total = bid.sum(-1, keepdim=True)
        total_w = self.budget_w * 10 ** (in_db[:, devices:].clamp(max=0) / 10)
        return bid / torch.where(total > 0, total, 1) * total_w[..., None]

    def _within_budgets(self, share: Tensor) -> Tensor:
        share = share * self.serving
        return share * (self.budget_w / share.sum(-1).clamp(min=1))[..., None]


def observed_parts(batch: Batch) -> dict[str, np.ndarray]:
    return as_dict(ObservationLayout.of(batch, 0).unpack(observe(batch)), batch.serving, ())


def drop_numbers(drops: Any, count: int) -> np.ndarray:
    """A number, a slice, a mask, or a list or tensor of numbers, as an array of numbers."""
    if isinstance(drops, slice):
        return np.arange(*drops.indices(count))
    numbers = np.atleast_1d(drops.cpu().numpy() if isinstance(drops, Tensor) else drops)
    return np.arange(count)[numbers] if numbers.dtype == bool else numbers


def _joined(problems: Sequence[Problem]) -> Batch:
    if not isinstance(problems, Sequence) or not problems:
        raise InputError("Give TensorBatch a list of problems, such as draw_problems returns.")
    for problem in problems:
        check_problem(problem)
    batches = [problem.batch for problem in problems]
    shared: dict[str, set[Any]] = {
        "size": {each.serving.shape for each in batches},
        "form of the SINR": {type(each.form) for each in batches},
        "objective or its settings": {each.objective for each in batches},
        "share of a block that pilots take": {each.payload_share for each in batches},
    }
    for name, values in shared.items():
        if len(values) > 1:
            raise InputError(f"The problems differ in their {name}: make a batch for each.")
    return Batch.join(batches)


def rate_from_sinr(sinr: Tensor, backoff: Tensor, payload_share: float) -> Tensor:
    """The finite-blocklength rate in bit/s/Hz, as in `cfgym.radio.rate`."""
    nats = torch.log1p(sinr) - backoff * _root(sinr * (sinr + 2)) / (1 + sinr)
    # Unlike a product with a mask, `where` stops an infinite gradient from above.
    return torch.where(nats > 0, nats, 0) * (payload_share / math.log(2))


def _root(values: Tensor) -> Tensor:
    """The square root, with a gradient of zero at zero."""
    return torch.where(values > 0, values, 1).sqrt() * (values > 0)
