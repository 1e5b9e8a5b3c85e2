"""Messages with deadlines on a fixed drop. A step is one block."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cfgym.batch import check_batch_size
from cfgym.drops import DropSampler
from cfgym.objectives import SUM_RATE
from cfgym.problem import Problem, check_problem
from cfgym.radio.forms import CLOSED_FORMS
from cfgym.radio.forms.scale import HIGH
from cfgym.scenario import Scenario, Values
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym.support.checks import InputError, integer, one_or_many, real, setting
from cfgym.support.plugins import plugin
from cfgym.tasks.base import REWARD_ARGUMENTS, BaseTask, Info, PowerActions
from cfgym.tasks.metrics import SCORE, Distribution, Metric, Record, by_episode
from cfgym.tasks.observation import observe
from cfgym.tasks.queues import SHOWN_MESSAGES, serve, urgent_messages

RATE_SCALE = 10.0
"""Rates in the observation are in bit/s/Hz, divided by this."""

FEATURES = (
    *(f"needed_rate_{i}" for i in range(SHOWN_MESSAGES)),
    *(f"urgency_{i}" for i in range(SHOWN_MESSAGES)),
    *("backlog", "message_size", "arrival_rate", "arrival_nearness"),
)
MISS_RATIO = Metric(
    "miss_ratio", "Miss ratio", key="missed", out_of=("missed", "delivered"), lower_is_better=True
)

Counts = int | tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class TrafficSettings(PowerActions):
    """A tuple gives one value per traffic class. Device k is in class k modulo their number."""

    reward: str | Callable[..., float] = setting(
        "delivered",
        plugin("delivered", "missed", takes=REWARD_ARGUMENTS),
        "Traffic: delivered (the weighted rate of punctual messages) or missed (minus the weighted "
        "number of late ones).",
    )
    episode_steps: int = setting(200, integer(2, 10**6), "Steps in an episode.")
    message_bits: Counts = setting(
        12_000,
        one_or_many(integer(1, 10**12)),
        "Traffic: message size; one value, or one per class.",
    )
    deadline_blocks: Counts = setting(
        10, one_or_many(integer(1, 1000)), "Traffic: the deadline of a message, in blocks."
    )
    arrival_probability: Values = setting(
        0.08,
        one_or_many(real("[0, 1]")),
        "Traffic: the probability of a message, per device and block.",
    )
    period_blocks: Counts = setting(
        0,
        one_or_many(integer(0, 10**6)),
        "Traffic: the period of arrivals; 0 means random arrivals.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        lengths = {name: len(v) for name, v in self.as_dict().items() if isinstance(v, tuple)}
        if len(set(lengths.values())) > 1:
            raise InputError(
                f"The traffic settings give different numbers of classes: {lengths}. "
                "Give each either one value, or one for every class."
            )


class TrafficTask(BaseTask, built_in=True):
    """Messages queue at each device, and are lost if they miss their deadline.

    Attributes:
        queue: Unsent bits, (episodes, devices, blocks left − 1), with this block's arrivals.
        forced_rates: If set, queues are served at these rates whatever the powers, until the next
            reset. That gives an upper bound.
    """

    Settings = TrafficSettings
    features = FEATURES
    metrics = (MISS_RATIO, SCORE)
    totals = ("delivered", "missed", "latency_counts")
    baselines = ("gp", "fast", "backlogged", "max_weight", "urgency", "admission", "alone")
    training_defaults: ClassVar = {
        "effort": 6,
        "gamma": 0.9,
        "safety_margin": 0.0,
        "validation_drops": 100,
        "branches": 16,
        "num_envs": 128,
        "noise": 0.7,
    }
    _not_compact = tuple(set(FEATURES) - {"needed_rate_0"})
    _has_required_rates = False
    settings: TrafficSettings

    def __init__(self, drops: DropSampler, settings: TrafficSettings, size: int) -> None:
        super().__init__(drops, settings, size)
        if (objective := drops.scenario.objective) != SUM_RATE:
            raise InputError(
                f"The traffic task is judged by its deadlines, not by objective={objective!r}. "
                "Remove the objective, or use the static, mobile or links task."
            )
        if drops.form not in CLOSED_FORMS:
            raise InputError(
                "The traffic task's rules and upper bound rest on the paper's form of the SINR. "
                "Use precoder 'mrt', 'fzf' or 'lzf' without angular_spread_deg, rician and "
                "beam_norm, or another task."
            )
        self.blocklength, devices = drops.scenario.blocklength, drops.scenario.num_devices
        self.message_bits = np.resize(settings.message_bits, devices).astype(float)
        self._deadlines = np.resize(settings.deadline_blocks, devices).astype(np.int64)
        self._periods = np.resize(settings.period_blocks, devices)
        self._cycles = np.maximum(self._periods, 1)
        probability = np.resize(settings.arrival_probability, devices)
        self._arrival_probability = np.where(self._periods, 1 / self._cycles, probability)
        slots = size * int(self._deadlines.max())
        check_batch_size(slots // drops.scenario.num_aps, drops.scenario)

    def reset(self, rng: np.random.Generator, problems: Sequence[Problem] | None = None) -> None:
        for problem in problems if isinstance(problems, Sequence) else ():
            check_problem(problem)
            self._check_blocks(problem.scenario)
        super().reset(rng, problems)
        self.forced_rates: FloatArray | None = None
        shape = self.size, len(self._cycles)
        self._phases = rng.integers(self._cycles, size=shape)
        self._static_observation = observe(self.seen.batch, len(self.features))
        self._arrived = self._draw_arrivals(rng, 0)
        self.queue = self._with_arrivals(np.zeros((*shape, self._deadlines.max())), self._arrived)
        self._next_arrivals = self._draw_arrivals(rng, 1)

    def _check_blocks(self, given: Scenario) -> None:
        """Refuse a problem with another block size, since queues and latencies count blocks."""
        for name in ("blocklength", "block_duration_s"):
            if (theirs := getattr(given, name)) != (ours := getattr(self.scenario, name)):
                raise InputError(
                    f"The problem's {name} is {theirs:g}, but the environment's is {ours:g}. "
                    "Make the environment with scenario=problem.scenario."
                )

    def observe(self) -> Float32Array:
        if self.features != FEATURES:  # a subclass has added features
            return super().observe()
        return self._observation(self.queue, self.elapsed or 0)

    def own_features(self) -> Mapping[str, FloatArray]:
        columns = np.zeros((self.size, len(FEATURES), len(self._cycles)))
        self._fill_features(columns, self.queue, self.elapsed or 0)
        return {name: columns[:, i] for i, name in enumerate(FEATURES)}

    def state(self) -> Mapping[str, np.ndarray]:
        per_device = {
            "message_bits": self.message_bits,
            "deadline_blocks": self._deadlines,
            "arrival_probability": self._arrival_probability,
            "period_blocks": self._periods,
            "blocks_to_arrival": self._blocks_to_arrival(self.elapsed or 0) * (self._periods > 0),
        }
        per_episode = {k: np.broadcast_to(v, self._phases.shape) for k, v in per_device.items()}
        return {"queue_bits": self.queue} | per_episode

    def observe_after(self, info: Info) -> Float32Array | None:
        if self.features != FEATURES:
            return None
        queue = self._with_arrivals(info["queue_bits"], self._next_arrivals)
        return self._observation(queue, (self.elapsed or 0) + 1)

    def respond(self, power_w: FloatArray) -> tuple[FloatArray, Info]:
        outcomes = self.truth.batch.evaluate(power_w)
        rates = outcomes.rates if self.forced_rates is None else self.forced_rates
        reward, info = self._serve(rates)
        return reward, {"sinr": outcomes.sinr, "power_w": power_w} | info

    def _serve(self, rates: FloatArray) -> tuple[FloatArray, Info]:
        bits, weights = self.blocklength * rates, self.truth.batch.weights
        queue, delivered, sent, dropped, latencies = serve(self.queue, bits, self._deadlines)
        score = (weights * delivered) @ (self.message_bits / self.blocklength)
        missed, shortfall = (weights * (dropped > 0)).sum(axis=1), dropped / self.blocklength
        return -missed if self.settings.reward == "missed" else score.copy(), {
            "rates": rates,
            "score": score,
            "delivered": (weights * delivered).sum(axis=1),
            "missed": missed,
            "latency_counts": latencies,
            "arrived_bits": self._arrived,
            "sent_bits": sent,
            "dropped_bits": dropped,
            "queue_bits": queue,
            "shortfall": shortfall,
            "cost": shortfall.sum(axis=1),
        }

    def needed_rate(self) -> FloatArray:
        """The steady rate that would deliver each device's oldest messages on time."""
        return urgent_messages(self.queue)[0].max(axis=1) / self.blocklength

    def training_changes(self, safety_margin: float) -> dict[str, Any]:
        """Train on short episodes, which show more drops, and with the reward "missed".

        That reward has the same optimal policy as "delivered", without the noise of the arrivals.
        """
        changes: dict[str, Any] = {"episode_steps": min(self.horizon, 6 * self._deadlines.max())}
        return changes if callable(self.settings.reward) else changes | {"reward": "missed"}

    def idle_settings(self) -> dict[str, str]:
        return {"arrival_probability": "all arrivals are periodic"} if self._periods.all() else {}

    @classmethod
    def distributions(cls, record: Record) -> list[Distribution]:
        counts = record["latency_counts"].sum(axis=0) + 1e-100
        blocks = 1 + np.arange(len(counts))
        return [
            Distribution("Miss ratio (%)", "episodes", 100 * by_episode(MISS_RATIO, record)),
            Distribution("Latency (blocks)", "delivered messages", blocks, counts),
        ]

    def extra_columns(self, record: Record) -> dict[str, float]:
        within, columns = np.cumsum(record["latency_counts"].sum(axis=0)), {}
        for percent in (50, 95, 99):
            blocks = 1 + np.searchsorted(within, within[-1] * percent / 100)
            latency_ms = float(blocks * self.scenario.block_duration_s * 1e3)
            columns[f"latency_p{percent}_ms"] = latency_ms if within[-1] else np.nan
        return columns

    def advance(self, info: Info, rng: np.random.Generator) -> None:
        self.queue = self._with_arrivals(info["queue_bits"], self._next_arrivals)
        self._arrived = self._next_arrivals
        self._next_arrivals = self._draw_arrivals(rng, (self.elapsed or 0) + 2)

    def _draw_arrivals(self, rng: np.random.Generator, block: int) -> FloatArray:
        arrives = rng.random(self._phases.shape) < self._arrival_probability
        if self._periods.any():
            arrives = np.where(self._periods, block % self._cycles == self._phases, arrives)
        return arrives * self.message_bits

    def _with_arrivals(self, queue: FloatArray, arrived_bits: FloatArray) -> FloatArray:
        queue = queue.copy()
        queue[:, np.arange(len(self._deadlines)), self._deadlines - 1] = arrived_bits
        return queue

    def _blocks_to_arrival(self, block: int) -> np.ndarray:
        return (self._phases - block - 1) % self._cycles + 1

    def _observation(self, queue: FloatArray, block: int) -> Float32Array:
        observation = self._static_observation.copy()
        self._fill_features(self._layout.unpack(observation).task, queue, block)
        return observation

    def _fill_features(self, columns: np.ndarray, queue: FloatArray, block: int) -> None:
        unit, column = self.blocklength * RATE_SCALE, FEATURES.index
        bits_per_block, urgency = urgent_messages(queue)
        backlog = queue @ (np.ones(queue.shape[2]) / unit) / self._deadlines
        columns[:, : column("urgency_0")] = np.minimum(bits_per_block / unit, HIGH)
        columns[:, column("urgency_0") : column("backlog")] = urgency
        columns[:, column("backlog")] = np.minimum(backlog, HIGH)
        size = self.message_bits / self._deadlines / unit
        columns[:, column("message_size")] = np.minimum(size, HIGH)
        columns[:, column("arrival_rate")] = self._arrival_probability
        if self._periods.any():
            nearness = (self._periods > 0) / self._blocks_to_arrival(block)
            columns[:, column("arrival_nearness")] = nearness
