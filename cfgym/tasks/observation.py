"""The flat observation: how it is packed, and how a policy unpacks it."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from cfgym.batch import Batch, BatchArrays
from cfgym.scenario import Scenario, objective_of
from cfgym.support.arrays import Float32Array, FloatArray, Packed, kernel, leaf
from cfgym.support.checks import InputError

LOG_FLOOR = 1e-6
LOG_SPAN = 6 * math.log(10)
"""A ratio x is shown as ln(x + LOG_FLOOR) / LOG_SPAN: −1 for none, 0 at 0 dB, 1 at 60 dB."""

LOW, HIGH = -1.0, 3.0
MEAN_SCALE = HIGH - LOW
"""A mean z is shown as sign(z) (1 + log of z²) / MEAN_SCALE, which lies in [−1, 1]."""

DEVICE_FEATURES = 3
TRAILER = 4

_SUM_RATE = objective_of(Scenario())
_FRACTION_BITS = 23
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)


class ObservationFields(NamedTuple):
    """The fields of observations in order, as NumPy or torch views with any leading axes.

    A problem with moments has `variance`, `mean` and `pilot`. Any other with shared pilots has
    `coherent` and `pilot`.
    """

    signal: Any  # log of g times the budget, (aps, devices)
    interference: Any  # log of c times the budget
    required_sinr: Any  # its log, (devices,)
    weight: Any  # over the largest
    backoff: Any  # α
    task: Any  # the task's features, (features, devices)
    coherent: Any  # log of G·λ times the budget, (aps, devices); or None
    variance: Any  # log of d times the budget, (aps, devices, streams); or None
    mean: Any  # the real part of z, likewise; see `MEAN_SCALE`
    pilot: Any  # each device's index over K, (devices,); or None
    payload_share: Any
    top_weight: Any  # the log of the largest weight; the logs of M and K follow


def extra_rows(aps: Any, devices: Any, shared: bool, moments: bool) -> Any:
    """How many rows of K numbers follow the task's features."""
    return 2 * aps * devices + 1 if moments else aps + 1 if shared else 0


def observation_space(
    aps: int, devices: int, task_features: int, shared: bool = False, moments: bool = False
) -> Box:
    rows = 2 * aps + DEVICE_FEATURES + task_features + extra_rows(aps, devices, shared, moments)
    return Box(LOW, HIGH, (rows * devices + TRAILER,), np.float32)


def observe(batch: Batch, task_features: int = 0) -> Float32Array:
    """Build observations, (drops, size), with the task's features left at zero."""
    if batch.coherent is None and batch.mean is None:
        return _observations(batch.packed(), task_features)
    _, aps, devices = batch.gain.shape
    rows = extra_rows(aps, devices, batch.coherent is not None, batch.mean is not None)
    observation = _observations(batch.packed(), task_features + rows)
    fields = unpack(observation, task_features)
    fields.pilot[:] = batch.pilots / max(devices, batch.pilots.max())
    if batch.coherent is not None:
        fields.coherent[:] = log_scale(batch.coherent * batch.budget_w[:, :, None])
    elif batch.mean is not None and batch.variance is not None:
        # Only custom beams have an imaginary mean. It is shown as if it were variance.
        budget_w, mean = batch.budget_w[:, :, None, None], batch.mean.real
        fields.variance[:] = log_scale((batch.variance + batch.mean.imag**2) * budget_w)
        fields.mean[:] = np.sign(mean) * (log_scale(mean**2 * budget_w) - LOW) / MEAN_SCALE
    return observation


def log_scale(ratio: FloatArray) -> Float32Array:
    logs = np.log(np.minimum(ratio, 1e30).astype(np.float32) + LOG_FLOOR)
    return (logs / LOG_SPAN).clip(LOW, HIGH)


def network_size(observation: Any) -> tuple[int, int] | None:
    """Read M and K from the end of observations. Returns None if these are not cfgym's."""
    size = int(observation.shape[-1])
    logs = observation.reshape(-1, size)[0, -2:].tolist() if size > TRAILER else [math.nan]
    if not all(abs(each) <= 1 for each in logs):
        return None
    aps, devices = (math.exp(LOG_SPAN * each) for each in logs)
    if any(count < 0.5 or abs(count / round(count) - 1) > 1e-3 for count in (aps, devices)):
        return None
    rows, rest = divmod(size - TRAILER, round(devices))
    fits = not rest and rows >= 2 * round(aps) + DEVICE_FEATURES
    return (round(aps), round(devices)) if fits else None


def unpack(
    observation: Any, task_features: int, size: tuple[int, int] | None = None
) -> ObservationFields:
    """Split observations into their fields. M and K are read from them, unless `size` is given."""
    if (size := size or network_size(observation)) is None:
        raise InputError(
            f"These {observation.shape[-1]} numbers are not a cfgym observation: pass one as the "
            "environment gave it, without normalising it."
        )
    aps, devices = size
    count = (int(observation.shape[-1]) - TRAILER) // devices
    rows = observation[..., :-TRAILER].reshape(*observation.shape[:-1], count, devices)
    first_task_row = 2 * aps + DEVICE_FEATURES
    task_end = first_task_row + task_features
    is_shared = count == task_end + extra_rows(aps, devices, shared=True, moments=False)
    has_moments = count == task_end + extra_rows(aps, devices, shared=False, moments=True)
    if not (count == task_end or is_shared or has_moments):
        raise InputError(
            "This agent cannot read these observations, which come from another task. Use it on "
            "the task that it was trained for, or train one for this."
        )
    extra = rows[..., task_end:-1, :]
    if has_moments:
        extra = extra.reshape(*observation.shape[:-1], 2, aps, devices, devices)
    return ObservationFields(
        signal=rows[..., :aps, :],
        interference=rows[..., aps : 2 * aps, :],
        required_sinr=rows[..., 2 * aps, :],
        weight=rows[..., 2 * aps + 1, :],
        backoff=rows[..., 2 * aps + 2, :],
        task=rows[..., first_task_row:task_end, :],
        coherent=extra if is_shared else None,
        variance=extra[..., 0, :, :, :] if has_moments else None,
        mean=extra[..., 1, :, :, :] if has_moments else None,
        pilot=rows[..., -1, :] if count > task_end else None,
        payload_share=observation[..., -TRAILER],
        top_weight=observation[..., 1 - TRAILER],
    )


def as_batch(fields: ObservationFields) -> Batch:
    """The observed sum-rate problems without required rates, in units where budgets are one."""
    drops, aps, devices = fields.signal.shape
    signal, nothing = _from_log_scale(fields.signal), np.zeros((drops, devices))
    coherent, pilots = None, np.tile(np.arange(devices), (drops, 1))
    if fields.coherent is not None:
        coherent = _from_log_scale(fields.coherent)
        pilots = np.unique(fields.pilot, return_inverse=True)[1].reshape(drops, devices)
    arrays = {
        "gain": signal,  # β is not observed, and no solver reads it
        "serving": signal > 0,
        "signal": signal,
        "interference": _from_log_scale(fields.interference),
        "weights": np.array(fields.weight, float),
        "required_rate": nothing,
        "required_sinr": nothing,
        "backoff": np.array(fields.backoff, float),
        "budget_w": np.ones((drops, aps)),
        "pilots": pilots,
        "coherent": coherent,
    }
    return Batch.from_arrays(float(fields.payload_share[0]), _SUM_RATE, arrays)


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
            out[b, i] = _fast_log_scale(flat[i])
        for k in range(devices):
            out[b, len(flat) + k] = weights[b, k] / top
            out[b, len(flat) + devices + k] = min(batch.backoff[b, k], HIGH)
        out[b, -4] = batch.payload_share
        out[b, -3] = min(max(math.log(top) / LOG_SPAN, LOW), HIGH)
        out[b, -2], out[b, -1] = log_aps, log_devices
    return out


@leaf
def _fast_log_scale(ratio: np.float32) -> np.float32:
    """`log_scale` in a form that Numba vectorises. With `np.log` a batched step is 25% slower.

    With x = m · 2^e and m within √2 of one, ln x = e ln 2 + 2 artanh((m − 1) / (m + 1)).
    """
    f32 = np.float32
    bits = f32(min(ratio, f32(1e30)) + f32(LOG_FLOOR)).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _FRACTION_BITS)
    mantissa = np.int32(bits - (exponent << _FRACTION_BITS)).view(np.float32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    series = f32(1) + s * s * (f32(1 / 3) + s * s * (f32(1 / 5) + s * s * f32(1 / 7)))
    log = f32(exponent) * f32(math.log(2)) + f32(2) * s * series
    return min(max(log * f32(1 / LOG_SPAN), f32(LOW)), f32(HIGH))
