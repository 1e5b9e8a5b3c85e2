"""The flat observation: how it is packed, and how a policy unpacks it."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from cfgym.arrays import Float32Array, FloatArray, kernel
from cfgym.batch import Batch
from cfgym.checks import InputError

LOG_FLOOR = 1e-6
LOG_SPAN = 6 * math.log(10)
"""A ratio x is shown as ln(x + LOG_FLOOR) / LOG_SPAN: −1 for none, 0 at 0 dB, 1 at 60 dB."""

LOW, HIGH = -1.0, 3.0
DEVICE_FEATURES = 3
TRAILER = 4


class Parts(NamedTuple):
    """Views of observations, NumPy or torch, behind any leading axes."""

    signal: Any  # (aps, devices)
    interference: Any  # (aps, devices)
    devices: Any  # (features, devices): required SINR, weight, α, then the task's own
    trailer: Any  # payload share, then the logarithms of the largest weight, M and K


def observation_space(aps: int, devices: int, task_features: int) -> Box:
    size = (2 * aps + DEVICE_FEATURES + task_features) * devices + TRAILER
    return Box(LOW, HIGH, (size,), np.float32)


def observe(batch: Batch, task_features: int = 0) -> Float32Array:
    """Observations, (drops, size), with the task's own features left at zero."""
    ratios = _ratios(batch.signal, batch.interference, batch.budget_w, batch.required_sinr)
    logs = np.log(ratios, out=ratios)  # NumPy's float32 logarithm is vectorised; Numba's is not
    return _pack(logs, batch.weights, batch.backoff, batch.payload_share, task_features)


def unpack(observation: Any) -> Parts:
    """Cut observations of one network size into their parts. They carry M and K themselves."""
    *lead, size = observation.shape
    aps = devices = 0
    if size > TRAILER and bool(abs(last := observation.reshape(-1, size)[0, -2:]).max() <= HIGH):
        aps, devices = (round(math.exp(LOG_SPAN * float(count))) for count in last)
    links = aps * devices
    if not links or (size - TRAILER) % devices or size < 2 * links + DEVICE_FEATURES * devices:
        raise InputError(
            f"These {size} numbers are no cfgym observation: pass one as the environment gave "
            "it, without normalising it."
        )
    return Parts(
        observation[..., :links].reshape(*lead, aps, devices),
        observation[..., links : 2 * links].reshape(*lead, aps, devices),
        observation[..., 2 * links : -TRAILER].reshape(*lead, -1, devices),
        observation[..., -TRAILER:],
    )


@kernel
def _ratios(
    signal: FloatArray, interference: FloatArray, budget_w: FloatArray, required_sinr: FloatArray
) -> Float32Array:
    drops, aps, devices = signal.shape
    ratios = np.empty((drops, 2 * aps + 1, devices), np.float32)
    for b in range(drops):
        for m in range(aps):
            for k in range(devices):
                ratios[b, m, k] = min(signal[b, m, k] * budget_w[b, m], 1e30) + LOG_FLOOR
            for k in range(devices):
                heard = interference[b, m, k] * budget_w[b, m]
                ratios[b, aps + m, k] = min(heard, 1e30) + LOG_FLOOR
        for k in range(devices):
            ratios[b, 2 * aps, k] = min(required_sinr[b, k], 1e30) + LOG_FLOOR
    return ratios


@kernel
def _pack(
    logs: Float32Array,
    weights: FloatArray,
    backoff: FloatArray,
    payload_share: float,
    task_features: int,
) -> Float32Array:
    drops, rows, devices = logs.shape
    start, flat = rows * devices, logs.reshape(drops, -1)
    out = np.zeros((drops, start + (2 + task_features) * devices + TRAILER), np.float32)
    scale, low, high = np.float32(1 / LOG_SPAN), np.float32(LOW), np.float32(HIGH)
    for b in range(drops):
        for i in range(start):
            out[b, i] = min(max(flat[b, i] * scale, low), high)
        top = 1e-100
        for k in range(devices):
            top = max(top, weights[b, k])
        for k in range(devices):
            out[b, start + k] = weights[b, k] / top
            out[b, start + devices + k] = min(backoff[b, k], HIGH)
        out[b, -4] = payload_share
        out[b, -3] = min(max(math.log(top) / LOG_SPAN, LOW), HIGH)
        out[b, -2] = math.log(rows // 2) / LOG_SPAN
        out[b, -1] = math.log(devices) / LOG_SPAN
    return out
