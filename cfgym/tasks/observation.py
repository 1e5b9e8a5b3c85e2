"""The flat observation: how it is packed, and how a policy unpacks it."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from cfgym.arrays import Float32Array, FloatArray, Packed, kernel, leaf
from cfgym.batch import Batch, BatchArrays
from cfgym.config.checks import InputError

LOG_FLOOR = 1e-6
LOG_SPAN = 6 * math.log(10)
"""A ratio x is shown as ln(x + LOG_FLOOR) / LOG_SPAN: −1 for none, 0 at 0 dB, 1 at 60 dB."""

LOW, HIGH = -1.0, 3.0
DEVICE_FEATURES = 3
TRAILER = 4

_FRACTION_BITS = 23
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)


class Parts(NamedTuple):
    """The columns of observations in their order, as NumPy or torch views behind any axes."""

    signal: Any  # log of g times the budget, (aps, devices)
    interference: Any  # log of c times the budget
    required_sinr: Any  # its log, (devices,)
    weight: Any  # over the largest
    backoff: Any  # α
    task: Any  # the task's own, (features, devices)
    coherent: Any  # log of G·λ times the budget, (aps, devices); None without shared pilots
    pilot: Any  # each device's index over K, (devices,); None likewise
    payload_share: Any
    top_weight: Any  # its log; those of M and K follow


def observation_space(aps: int, devices: int, task_features: int, shared: bool = False) -> Box:
    rows = 2 * aps + DEVICE_FEATURES + task_features + (aps + 1 if shared else 0)
    return Box(LOW, HIGH, (rows * devices + TRAILER,), np.float32)


def observe(batch: Batch, task_features: int = 0) -> Float32Array:
    """Observations, (drops, size), with the task's own features left at zero."""
    if batch.coherent is None:
        return _observations(batch.packed(), task_features)
    _, aps, devices = batch.coherent.shape
    observation = _observations(batch.packed(), task_features + aps + 1)
    parts = unpack(observation, task_features)
    parts.coherent[:] = log_scale(batch.coherent * batch.budget_w[:, :, None])
    parts.pilot[:] = batch.pilots / max(devices, batch.pilots.max())
    return observation


def log_scale(ratio: FloatArray) -> Float32Array:
    logs = np.log(np.minimum(ratio, 1e30).astype(np.float32) + LOG_FLOOR)
    return (logs / LOG_SPAN).clip(LOW, HIGH)


def network_size(observation: Any) -> tuple[int, int] | None:
    """The M and K that observations of one size end in; None if these numbers are none."""
    size = int(observation.shape[-1])
    if size <= TRAILER or not bool(abs(last := observation.reshape(-1, size)[0, -2:]).max() <= 1):
        return None
    aps, devices = (math.exp(LOG_SPAN * float(count)) for count in last)
    if any(count < 0.5 or abs(count / round(count) - 1) > 1e-3 for count in (aps, devices)):
        return None
    rows, rest = divmod(size - TRAILER, round(devices))
    fits = not rest and rows >= 2 * round(aps) + DEVICE_FEATURES
    return (round(aps), round(devices)) if fits else None


def unpack(observation: Any, task_features: int, size: tuple[int, int] | None = None) -> Parts:
    """Cut observations into their parts. They carry M and K themselves, unless `size` is given."""
    if (size := size or network_size(observation)) is None:
        raise InputError(
            f"These {observation.shape[-1]} numbers are no cfgym observation: pass one as the "
            "environment gave it, without normalising it."
        )
    aps, devices = size
    count = (int(observation.shape[-1]) - TRAILER) // devices
    rows = observation[..., :-TRAILER].reshape(*observation.shape[:-1], count, devices)
    own = 2 * aps + DEVICE_FEATURES
    shared = own + task_features
    if count not in (shared, shared + aps + 1):
        raise InputError(
            "This agent cannot read these observations, which are of another task. Use it on the "
            "task that it was trained for, or train one for this."
        )
    return Parts(
        signal=rows[..., :aps, :],
        interference=rows[..., aps : 2 * aps, :],
        required_sinr=rows[..., 2 * aps, :],
        weight=rows[..., 2 * aps + 1, :],
        backoff=rows[..., 2 * aps + 2, :],
        task=rows[..., own:shared, :],
        coherent=rows[..., shared:-1, :] if count > shared else None,
        pilot=rows[..., -1, :] if count > shared else None,
        payload_share=observation[..., -TRAILER],
        top_weight=observation[..., 1 - TRAILER],
    )


def as_batch(parts: Parts) -> Batch:
    """The observed problems without required rates, in units where every budget is one."""
    drops, aps, devices = parts.signal.shape
    signal, nothing = _from_log_scale(parts.signal), np.zeros((drops, devices))
    coherent, pilots = None, np.tile(np.arange(devices), (drops, 1))
    if parts.coherent is not None:
        coherent = _from_log_scale(parts.coherent)
        pilots = np.unique(parts.pilot, return_inverse=True)[1].reshape(drops, devices)
    arrays = {
        "gain": signal,  # β is not observed, and no solver reads it
        "serving": signal > 0,
        "signal": signal,
        "interference": _from_log_scale(parts.interference),
        "weights": np.array(parts.weight, float),
        "required_rate": nothing,
        "required_sinr": nothing,
        "backoff": np.array(parts.backoff, float),
        "budget_w": np.ones((drops, aps)),
        "pilots": pilots,
        "coherent": coherent,
    }
    return Batch.from_arrays(float(parts.payload_share[0]), arrays)


def _from_log_scale(logs: np.ndarray) -> FloatArray:
    ratio = np.exp(LOG_SPAN * logs.astype(float)) - LOG_FLOOR
    return np.where(ratio > 1e-3 * LOG_FLOOR, ratio, 0)


@kernel
def _observations(packed: Packed, blank_rows: int) -> Float32Array:
    batch = BatchArrays(*packed)
    signal, interference, budget_w = batch.signal, batch.interference, batch.budget_w
    weights, (drops, aps, devices) = batch.weights, signal.shape
    count = 2 * aps + DEVICE_FEATURES + blank_rows
    out = np.zeros((drops, count * devices + TRAILER), np.float32)
    ratios = np.empty((2 * aps + 1, devices), np.float32)
    flat = ratios.reshape(-1)  # one long loop vectorises; a loop over ten devices does not
    log_aps, log_devices = math.log(aps) / LOG_SPAN, math.log(devices) / LOG_SPAN
    for b in range(drops):
        for m in range(aps):
            for k in range(devices):
                ratios[m, k] = signal[b, m, k] * budget_w[b, m]
                ratios[aps + m, k] = interference[b, m, k] * budget_w[b, m]
        top = 1e-100
        for k in range(devices):
            ratios[-1, k] = batch.required_sinr[b, k]
            top = max(top, weights[b, k])
        for i in range(len(flat)):
            out[b, i] = _shown(flat[i])
        for k in range(devices):
            out[b, len(flat) + k] = weights[b, k] / top
            out[b, len(flat) + devices + k] = min(batch.backoff[b, k], HIGH)
        out[b, -4] = batch.payload_share
        out[b, -3] = min(max(math.log(top) / LOG_SPAN, LOW), HIGH)
        out[b, -2], out[b, -1] = log_aps, log_devices
    return out


@leaf
def _shown(ratio: np.float32) -> np.float32:
    """`log_scale` to float32's precision. Numba vectorises this, but not its own logarithm.

    With x = m · 2^e and m within √2 of one, ln x = e ln 2 + 2 artanh((m − 1) / (m + 1)).
    """
    single = np.float32
    bits = single(min(ratio, single(1e30)) + single(LOG_FLOOR)).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _FRACTION_BITS)
    mantissa = np.int32(bits - (exponent << _FRACTION_BITS)).view(np.float32)
    s = (mantissa - single(1)) / (mantissa + single(1))
    series = single(1) + s * s * (single(1 / 3) + s * s * (single(1 / 5) + s * s * single(1 / 7)))
    log = single(exponent) * single(math.log(2)) + single(2) * s * series
    return min(max(log * single(1 / LOG_SPAN), single(LOW)), single(HIGH))
