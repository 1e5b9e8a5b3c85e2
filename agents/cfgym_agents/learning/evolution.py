"""An evolution strategy for the traffic task, as a Stable-Baselines3 algorithm.

Misses are rare, and arrivals decide most of them. So each change to the policy is tried with both
signs on the same drop and the same arrivals, and only the difference counts.
"""

from typing import Any

import numpy as np
import torch
from scipy.special import expit

from cfgym.support.arrays import FloatArray
from cfgym.tasks.base import layout_of
from cfgym.tasks.traffic import TrafficTask
from cfgym_agents.learning.policies import AdmissionPolicy
from cfgym_agents.learning.updates import UpdateLoop
from cfgym_baselines.rules.traffic import rate_alone

BLUR = 0.03
"""Whether a new message can be delivered is smoothed over this share of its deadline."""
MAX_GAIN = 0.15
"""Clips each episode's gain, in weighted misses, since a few episodes hold most of the variance."""


class EvolutionStrategy(UpdateLoop):
    """Each update tries a mirrored pair of policies in every episode of a `BatchedVecEnv`.

    Args:
        noise: The standard deviation of the change to each coefficient.
    """

    policy: AdmissionPolicy

    def _update(self) -> None:
        env: Any = self.env
        coefficients, seed = self.policy.actor.coefficients, int(torch.randint(2**62, ()))
        directions = torch.randn(self.n_envs, *coefficients.shape)
        mean, change = coefficients.detach().numpy(), self.noise * directions.numpy()
        gain = self._play(env.task, mean + change, seed) - self._play(env.task, mean - change, seed)
        if env.task.settings.reward == "missed":
            gain = gain.clip(-MAX_GAIN, MAX_GAIN)
        coefficients.grad = -torch.tensordot(torch.from_numpy(gain).float(), directions, 1)
        self._step_optimizer()
        self.num_timesteps += 2 * self.n_envs * env.task.horizon

    def _play(self, task: TrafficTask, coefficients: np.ndarray, seed: int) -> FloatArray:
        """Play the episodes, each with its row of coefficients, and return their returns."""
        task.reset(rng := np.random.default_rng(seed))
        forecast, total = MissForecast(task), np.zeros(task.size)
        actor, unpack = self.policy.actor, layout_of(task).unpack
        constants = actor.read_constants(unpack(task.observe()))
        for _ in range(task.horizon):
            queue = task.queue
            shares = actor.allocate(constants, unpack(task.observe()), coefficients)
            reward, info = task.step(shares * task.seen.batch.budget_w[:, :, None], rng)
            total += reward
            if task.settings.reward == "missed":
                total -= forecast.misses_to_come(queue, info["queue_bits"])
        return total


class MissForecast:
    """Reduces the reward's variance by charging misses early.

    A miss is charged as soon as it is certain, and new messages are charged by their probability.
    """

    def __init__(self, task: TrafficTask) -> None:
        self._state, self._weights = task.state(), task.seen.batch.weights
        self._best_bits = task.blocklength * rate_alone(task.seen.batch) + 1e-9

    def misses_to_come(self, before: FloatArray, after: FloatArray) -> FloatArray:
        """How much one block's service raises the expected weighted misses that lie ahead."""
        certain_misses, busy_blocks = self._at_best_rate(after)
        done_after = busy_blocks + self._state["message_bits"] / self._best_bits
        is_hopeless = expit((done_after / self._state["deadline_blocks"] - 1) / BLUR)
        expected = self._state["arrival_probability"] * is_hopeless
        misses = certain_misses - self._at_best_rate(before)[0] + expected
        return (self._weights * misses).sum(axis=1)

    def _at_best_rate(self, queue: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The messages that each device would still miss, and the blocks until it is idle."""
        certain_misses, blocks = np.zeros((2, *self._weights.shape))
        for blocks_left, bits in enumerate(np.moveaxis(queue, 2, 0), start=1):
            blocks += bits / self._best_bits
            certain_misses += blocks > blocks_left
            blocks = np.minimum(blocks, blocks_left)
        return certain_misses, blocks
