"""The packets task's actions, whose zero is the static powers. All arrays count episodes first."""

import math

import numpy as np

from cfgym.batch import Batch
from cfgym.support.arrays import Float32Array, FloatArray

MOST_RISE, MOST_FALL = 0.15 * math.log(10), 0.04 * math.log(10)
"""The range of the log of a device's factor: 1.5 dB up, and 0.4 dB down.

With wider ranges, PPO's default exploration loses so many packets that it learns nothing.
"""

OFFSET = 0.01
"""Added to amplitudes before they are scaled up, so that a link without power can get some."""


def decode(mode: str, batch: Batch, static_w: FloatArray, actions: FloatArray) -> FloatArray:
    """Powers in W. An AP that is asked for more than its budget scales its powers down."""
    actions, budget_w = actions.clip(-1, 1), batch.budget_w
    if mode == "factored":
        factors = np.exp(actions * np.where(actions > 0, MOST_RISE, MOST_FALL))
        shares = static_w * factors[:, None] / budget_w[:, :, None]
    else:
        static = np.sqrt(static_w / budget_w[:, :, None])
        shares = link_amplitudes(static, actions.reshape(static.shape)) ** 2 * batch.serving
    return batch.form.powers(shares, budget_w)


def encode(mode: str, batch: Batch, static_w: FloatArray, power_w: FloatArray) -> Float32Array:
    if mode == "factored":  # some AP has not scaled its powers down, unless all have
        factors = np.divide(power_w, static_w, out=np.zeros_like(power_w), where=static_w > 0)
        logs = np.log(factors.max(axis=1) + 1e-100)
        actions = logs / np.where(logs > 0, MOST_RISE, MOST_FALL)
    else:
        budget_w = batch.budget_w[:, :, None]
        shares = batch.form.powers(power_w / budget_w, batch.budget_w) / budget_w
        actions = link_actions(np.sqrt(static_w / budget_w), np.sqrt(shares))
    return actions.reshape(len(batch), -1).clip(-1, 1).astype(np.float32)


def link_amplitudes(static: FloatArray, actions: FloatArray) -> FloatArray:
    """Linear from none at −1 to the static one at 0, and then geometric up to the budget at 1."""
    raised = (static + OFFSET) ** (1 - actions) * (1 + OFFSET) ** actions - OFFSET
    return np.where(actions > 0, raised, static * (1 + actions))


def link_actions(static: FloatArray, amplitudes: FloatArray) -> FloatArray:
    """The inverse of `link_amplitudes`."""
    span = np.maximum(np.log((1 + OFFSET) / (static + OFFSET)), 1e-9)
    raised = np.log((amplitudes + OFFSET) / (static + OFFSET)) / span
    lowered = (amplitudes - static) / np.maximum(static, 1e-100)
    return np.where(amplitudes > static, raised, lowered)
