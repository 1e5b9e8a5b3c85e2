"""A traffic policy that chooses the weights and required rates, and lets `fast` set the powers."""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor, nn

from cfgym import InputError
from cfgym.batch import Batch
from cfgym.config.setup import Setup
from cfgym.radio.rate import rate_from_sinr
from cfgym.support.arrays import FloatArray
from cfgym.tasks.actions import can_express, encode
from cfgym.tasks.observation import ObservationFields, ObservationLayout, as_batch
from cfgym.tasks.queues import SHOWN_MESSAGES
from cfgym.tasks.traffic import RATE_SCALE, TrafficTask
from cfgym_agents.networks.base import COMMON, Defaults, Network
from cfgym_baselines.rules.traffic import MARGIN, admit, rate_alone, useful_need, with_margin
from cfgym_baselines.solvers.fast import OPTIMAL, solve_arrays

NUM_FEATURES = 18
CHOICES = ("weight", "haste", "strain", "weight_if_refused")


class EpisodeConstants(NamedTuple):
    """What stays the same through an episode."""

    batch: Batch
    best: FloatArray  # each device's rate alone
    rate_losses: FloatArray


class _Queues(NamedTuple):
    """What an observation tells of each device, (episodes, devices). Rates are in bit/s/Hz."""

    need: FloatArray  # the rate that its deliverable messages need
    backlog: FloatArray  # the rate that would send its whole queue within one deadline
    message: FloatArray  # the same for one new message
    urgency: FloatArray  # the reciprocal of the blocks that its oldest message has left
    messages: FloatArray


class AdmissionActor(Network):
    """The `admission` rule, with four learned corrections for each device.

    Each of the `CHOICES` is linear in the device's features. With zero `coefficients` it is the
    rule. No gradient passes through the solver, so it learns by an evolution strategy.
    """

    algorithms = ("es",)
    is_graph = starts_at_random = False

    def build(self, rounds: int, noise: float) -> None:
        self.coefficients = nn.Parameter(torch.zeros(NUM_FEATURES, len(CHOICES)))

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        return "it is the policy that es trains"

    @classmethod
    def check(cls, setup: Setup) -> None:
        if not issubclass(setup.task_type, TrafficTask):
            raise InputError("es works only on traffic: add --task traffic.")

    @classmethod
    def training_defaults(cls, setup: Setup, algorithm: Any) -> Defaults:
        length = {"steps": 16_000_000, "checkpoint_steps": 4_000_000, "validation_drops": 600}
        updates = {"num_envs": 512, "learning_rate": 0.012, "noise": 0.1, "safety_margin": 0.0}
        return COMMON | length | updates

    def forward(self, observation: Tensor, layout: ObservationLayout | None = None) -> Tensor:
        layout = layout or ObservationLayout.recognise(
            observation, len(self.features), self.action_mode
        )
        if not can_express(self.action_mode, layout.form):
            raise InputError(
                f"With {layout.form.description}, factored actions cannot express this agent's "
                "powers. Use cfgym_agents.evaluate, or train it with action_mode='per_link'."
            )
        fields = layout.unpack(observation.cpu().numpy())
        action = encode(self.action_mode, as_batch(fields), self.shares(fields), MARGIN / 10)
        return torch.from_numpy(action).to(observation.device)

    def shares(self, fields: ObservationFields) -> FloatArray:
        """Each link's share of its AP's budget, without encoding it as an action."""
        coefficients = self.coefficients.detach().cpu().numpy()
        return self.allocate(self.read_constants(fields), fields, coefficients)

    def read_constants(self, fields: ObservationFields) -> EpisodeConstants:
        batch = as_batch(fields)
        best = rate_alone(batch) + 1e-9
        return EpisodeConstants(batch, best, _rate_losses(batch, best))

    def allocate(
        self, constants: EpisodeConstants, fields: ObservationFields, coefficients: np.ndarray
    ) -> FloatArray:
        """Each link's share of its AP's budget. Coefficients are shared, or one set per episode."""
        batch, best = constants.batch, constants.best
        columns = fields.task.astype(float).swapaxes(0, 1)
        queues = _read_queues(dict(zip(self.features, columns, strict=True)), best)
        corrections = np.moveaxis(_features(constants, queues) @ coefficients, 2, 0).clip(-10, 10)
        chosen = dict(zip(CHOICES, corrections, strict=True))

        priority = ((queues.need / best**3) ** 1.5 + 1e-9) * (queues.messages > 0)
        weights = priority * batch.weights**0.75 * np.exp(3 * chosen["weight"])
        need = with_margin(queues.need, best)
        target = need + (best - need) * chosen["haste"].clip(0, 0.98) * (need > 0)
        shares, status = solve_arrays(batch.with_demands(weights=weights, required_rate=target))

        if len(short := np.flatnonzero(status != OPTIMAL)):
            strain = need / best / (batch.weights + 1e-12) * np.exp(3 * chosen["strain"])
            refused = weights * np.exp(3 * chosen["weight_if_refused"])
            rule = (each[short] for each in (weights, need, strain, refused))
            shares[short] = admit(batch[short], *rule)
        return shares


def _read_queues(columns: dict[str, FloatArray], best: FloatArray) -> _Queues:
    needs = RATE_SCALE * np.stack([columns[f"needed_rate_{i}"] for i in range(SHOWN_MESSAGES)], 1)
    return _Queues(
        need=useful_need(needs, best),
        backlog=RATE_SCALE * columns["backlog"],
        message=RATE_SCALE * columns["message_size"],
        urgency=columns["urgency_0"],
        messages=(needs > 0).sum(axis=1),
    )


def _features(constants: EpisodeConstants, queues: _Queues) -> FloatArray:
    """Features of about unit size, (episodes, devices, NUM_FEATURES)."""
    batch, best, rate_losses = constants
    load = queues.need / best
    backlog, message = (queues.backlog / best).clip(0, 3), (queues.message / best).clip(0, 3)
    next_is_lost = expit((backlog + message - 1) / 0.1)
    next_is_at_stake = 4 * next_is_lost * (1 - next_is_lost)
    at_stake_if_busy = next_is_at_stake * (load > 0)
    features = [
        np.ones_like(load),
        2 * load - 1,
        load**4,
        np.log(load + 0.02) / 2,
        backlog - 0.5,
        2 * message - 1,
        next_is_lost,
        next_is_at_stake,
        next_is_at_stake * batch.weights,
        expit((backlog + 2 * message - 1) / 0.1) - 0.5,
        queues.urgency,
        queues.messages > 1,
        (queues.messages > 0) & (queues.need == 0),
        2 * batch.weights - 1,
        np.log(batch.weights + 0.02) / 2,
        np.tanh(np.einsum("bkj,bj->bk", rate_losses, 4 * load**2 * batch.weights)),
        np.tanh(np.einsum("bkj,bj->bk", rate_losses, 4 * at_stake_if_busy * batch.weights)),
        np.tanh(np.einsum("bjk,bj->bk", rate_losses, 2 * load)),
    ]
    return np.stack(features, axis=2)


def _rate_losses(batch: Batch, best: FloatArray) -> FloatArray:
    """The share of its best rate that device j loses to device k, (episodes, k, j).

    Both get all the power of their APs, and half of it from an AP that serves both.
    """
    serves, amplitude = batch.serving.swapaxes(1, 2).astype(float), np.sqrt(batch.signal)
    signal = (amplitude.sum(axis=1)[:, None] - (1 - np.sqrt(0.5)) * serves @ amplitude) ** 2
    interference = batch.form.mean_interference()
    from_own = (interference * batch.serving).sum(axis=1)[:, None]
    sinr = signal / (1 + from_own + serves @ (interference * ~batch.serving))
    backoff = np.broadcast_to(batch.backoff[:, None], sinr.shape).copy()
    flat = len(sinr), -1
    rates = rate_from_sinr(sinr.reshape(flat), backoff.reshape(flat), batch.payload_share)
    return (1 - rates.reshape(sinr.shape) / best[:, None]) * (1 - np.eye(best.shape[1]))
