"""Messages with deadlines on a fixed drop. A step is one block."""

from collections.abc import Sequence

import numpy as np

from cfgym.arrays import Float32Array, FloatArray
from cfgym.batch import check_batch_size
from cfgym.drops import Drops
from cfgym.envs.observation import DEVICE_FEATURES, HIGH, observe, unpack
from cfgym.envs.options import Traffic
from cfgym.envs.queues import SHOWN_MESSAGES, serve, urgent_messages
from cfgym.envs.task import Info, Task
from cfgym.problem import Problem

RATE_SCALE = 10.0
"""Rates in the observation are bit/s/Hz over this."""


class TrafficTask(Task):
    """Attributes:
    queue: Unsent bits, (episodes, devices, blocks left − 1), with this block's arrivals.
    """

    settings_type = Traffic
    task_features = 2 * SHOWN_MESSAGES + 4
    settings: Traffic

    def __init__(self, drops: Drops, settings: Traffic, size: int) -> None:
        super().__init__(drops, settings, size)
        self.blocklength, devices = drops.scenario.blocklength, drops.scenario.num_devices
        self.message_bits = np.resize(settings.message_bits, devices).astype(float)
        self._deadlines = np.resize(settings.deadline_blocks, devices).astype(np.int64)
        self._periods = np.resize(settings.period_blocks, devices)
        self._cycles = np.maximum(self._periods, 1)
        chance = np.resize(settings.arrival_probability, devices)
        self._chance = np.where(self._periods, 1 / self._cycles, chance)
        check_batch_size(
            size * int(self._deadlines.max()) // drops.scenario.num_aps, drops.scenario
        )

    def reset(self, rng: np.random.Generator, problems: Sequence[Problem] | None = None) -> None:
        super().reset(rng, problems)
        shape = self.size, len(self._cycles)
        self._phases = rng.integers(self._cycles, size=shape)
        self._backdrop = observe(self.seen.batch, self.task_features)
        self._arrived = self._draw_arrivals(rng, 0)
        self.queue = self._with_arrivals(np.zeros((*shape, self._deadlines.max())), self._arrived)
        self._coming = self._draw_arrivals(rng, 1)

    def observe(self) -> Float32Array:
        return self._observation(self.queue, self.elapsed or 0)

    def observe_after(self, info: Info) -> Float32Array:
        """The observation that would follow a response. Nothing changes."""
        queue = self._with_arrivals(info["queue_bits"], self._coming)
        return self._observation(queue, (self.elapsed or 0) + 1)

    def respond(self, power_w: FloatArray) -> tuple[FloatArray, Info]:
        outcomes, weights = self.truth.batch.evaluate(power_w), self.truth.batch.weights
        capacity_bits = self.blocklength * outcomes.rates
        queue, delivered, sent, dropped, latencies = serve(
            self.queue, capacity_bits, self._deadlines
        )
        score = (weights * delivered) @ (self.message_bits / self.blocklength)
        missed = (weights * (dropped > 0)).sum(axis=1)
        return -missed if self.settings.reward == "missed" else score.copy(), {
            "sinr": outcomes.sinr,
            "rates": outcomes.rates,
            "power_w": power_w,
            "score": score,
            "delivered": (weights * delivered).sum(axis=1),
            "missed": missed,
            "latency_counts": latencies,
            "arrived_bits": self._arrived,
            "sent_bits": sent,
            "dropped_bits": dropped,
            "queue_bits": queue,
        }

    def needed_rate(self) -> FloatArray:
        """The steady rate that would deliver each device's oldest messages on time."""
        return urgent_messages(self.queue)[0].max(axis=1) / self.blocklength

    def _advance(self, info: Info, rng: np.random.Generator) -> None:
        self.queue = self._with_arrivals(info["queue_bits"], self._coming)
        self._arrived, self._coming = (
            self._coming,
            self._draw_arrivals(rng, (self.elapsed or 0) + 2),
        )

    def _draw_arrivals(self, rng: np.random.Generator, block: int) -> FloatArray:
        arrives = rng.random(self._phases.shape) < self._chance
        if self._periods.any():
            arrives = np.where(self._periods, block % self._cycles == self._phases, arrives)
        return arrives * self.message_bits

    def _with_arrivals(self, queue: FloatArray, arrived_bits: FloatArray) -> FloatArray:
        queue = queue.copy()
        queue[:, np.arange(len(self._deadlines)), self._deadlines - 1] = arrived_bits
        return queue

    def _observation(self, queue: FloatArray, block: int) -> Float32Array:
        observation, unit = self._backdrop.copy(), self.blocklength * RATE_SCALE
        own = unpack(observation).devices[:, DEVICE_FEATURES:]
        bits_per_block, urgency = urgent_messages(queue)
        own[:, :SHOWN_MESSAGES] = np.minimum(bits_per_block / unit, HIGH)
        own[:, SHOWN_MESSAGES:-4] = urgency
        own[:, -4] = np.minimum(queue @ (np.ones(queue.shape[2]) / unit) / self._deadlines, HIGH)
        own[:, -3] = np.minimum(self.message_bits / self._deadlines / unit, HIGH)
        own[:, -2] = self._chance
        if self._periods.any():
            own[:, -1] = (self._periods > 0) / ((self._phases - block - 1) % self._cycles + 1)
        return observation
