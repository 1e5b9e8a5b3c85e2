"""The flat observation: how it is packed, and how a policy unpacks it."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from cfgym.batch import Batch, BatchArrays
from cfgym.radio.forms.base import Form, Parts
from cfgym.radio.forms.scale import HIGH, LOG_FLOOR, LOG_SPAN, LOW, from_log_scale
from cfgym.radio.precoders import FORMS
from cfgym.scenario import Scenario, objective_of
from cfgym.support.arrays import Float32Array, FloatArray, Packed, kernel, leaf, read_only
from cfgym.support.checks import InputError

DEVICE_FEATURES = 3
TRAILER = 4

_SUM_RATE = objective_of(Scenario())
_FRACTION_BITS = 23
_ROOT_HALF_BITS = np.float32(math.sqrt(0.5)).view(np.int32)


class ObservationFields(NamedTuple):
    """The fields of observations in order, as NumPy or torch views with any leading axes."""

    signal: Any  # log of g times the budget, (aps, devices)
    interference: Any  # log of c times the budget
    required_sinr: Any  # its log, (devices,)
    weight: Any  # over the largest
    backoff: Any  # α
    task: Any  # the task's features, (features, devices)
    form: type[Form]
    parts: Parts  # what the form adds
    payload_share: Any
    top_weight: Any  # the log of the largest weight; the logs of M and K follow


class ObservationLayout(NamedTuple):
    """Where each field lies in an observation: in rows of K numbers, and then the trailer."""

    aps: int
    devices: int
    task_features: int
    form: type[Form]

    @classmethod
    def of(cls, batch: Batch, task_features: int) -> Self:
        _, aps, devices = batch.serving.shape
        return cls(aps, devices, task_features, type(batch.form))

    @classmethod
    def recognise(cls, observation: Any, task_features: int, action_mode: str) -> Self:
        """The layout of observations that come without their environment.

        They end in M and K, and the size that is left over belongs to only one of the forms that
        these actions can set.
        """
        if (sizes := network_size(observation)) is None:
            raise InputError(
                f"These {observation.shape[-1]} numbers are not a cfgym observation: pass one as "
                "the environment gave it, without normalising it."
            )
        for form in forms_of(action_mode):
            if (layout := cls(*sizes, task_features, form)).size == observation.shape[-1]:
                return layout
        raise InputError(
            "This agent cannot read these observations, which come from another task or another "
            "kind of precoder. Use it as it was trained, or train one for this."
        )

    @property
    def size(self) -> int:
        rows = 2 * self.aps + DEVICE_FEATURES + self.task_features
        parts = self.form.part_shapes(self.aps, self.devices).values()
        return rows * self.devices + sum(map(math.prod, parts)) + TRAILER

    def unpack(self, observation: Any) -> ObservationFields:
        aps, devices, leading = self.aps, self.devices, observation.shape[:-1]
        count = 2 * aps + DEVICE_FEATURES + self.task_features
        rows = observation[..., : count * devices].reshape(*leading, count, devices)
        parts, end = {}, count * devices
        for name, shape in self.form.part_shapes(aps, devices).items():
            start, end = end, end + math.prod(shape)
            parts[name] = observation[..., start:end].reshape(*leading, *shape)
        return ObservationFields(
            signal=rows[..., :aps, :],
            interference=rows[..., aps : 2 * aps, :],
            required_sinr=rows[..., 2 * aps, :],
            weight=rows[..., 2 * aps + 1, :],
            backoff=rows[..., 2 * aps + 2, :],
            task=rows[..., 2 * aps + DEVICE_FEATURES :, :],
            form=self.form,
            parts=parts,
            payload_share=observation[..., -TRAILER],
            top_weight=observation[..., 1 - TRAILER],
        )


def forms_of(action_mode: str) -> list[type[Form]]:
    """The forms in which an agent with these actions can act. Links are chosen for local beams."""
    return [form for form in FORMS if action_mode in form.action_modes] or forms_of("per_link")


def observe(
    batch: Batch, task_features: int = 0, gains: tuple[FloatArray, FloatArray] | None = None
) -> Float32Array:
    """Build observations, (drops, size), with the task's features left at zero.

    Args:
        gains: What to show in place of the signal and interference gains.
    """
    packed = batch.packed() if gains is None else (*gains, *batch.packed()[2:])
    blanks = task_features * batch.weights.shape[1]
    if not (parts := batch.form.parts(batch.budget_w, batch.channel)):
        return _observations(packed, batch.payload_share, blanks)
    size = sum(each[0].size for each in parts.values())
    observation = _observations(packed, batch.payload_share, blanks + size)
    columns = [each.reshape(len(batch), -1) for each in parts.values()]
    np.concatenate(columns, axis=1, out=observation[:, -TRAILER - size : -TRAILER])
    return observation


def network_size(observation: Any) -> tuple[int, int] | None:
    """Read M and K from the end of observations. Returns None if these are not cfgym's."""
    size = int(observation.shape[-1])
    logs = observation.reshape(-1, size)[0, -2:].tolist() if size > TRAILER else [math.nan]
    if not all(abs(each) <= 1 for each in logs):
        return None
    aps, devices = (math.exp(LOG_SPAN * each) for each in logs)
    if any(count < 0.5 or abs(count / round(count) - 1) > 1e-3 for count in (aps, devices)):
        return None
    fits = size - TRAILER >= (2 * round(aps) + DEVICE_FEATURES) * round(devices)
    return (round(aps), round(devices)) if fits else None


def as_batch(fields: ObservationFields) -> Batch:
    """The observed sum-rate problems without required rates, in units where budgets are one."""
    gains = from_log_scale(fields.signal), from_log_scale(fields.interference)
    form, nothing = fields.form.from_observed(*gains, fields.parts), np.zeros(fields.weight.shape)
    return Batch(
        form=form,
        known_channel=None,
        serving=form.signal > 0,
        weights=np.array(fields.weight, float),
        required_rate=read_only(nothing),
        required_sinr=read_only(nothing),
        backoff=read_only(np.array(fields.backoff, float)),
        budget_w=read_only(np.ones(form.signal.shape[:2])),
        payload_share=float(fields.payload_share[0]),
        objective=_SUM_RATE,
    )


@kernel
def _observations(packed: Packed, payload_share: float, blanks: int) -> Float32Array:
    batch = BatchArrays(*packed)
    signal, interference, budget_w = batch.signal, batch.interference, batch.budget_w
    weights, (drops, aps, devices) = batch.weights, signal.shape
    out = np.zeros((drops, (2 * aps + DEVICE_FEATURES) * devices + blanks + TRAILER), np.float32)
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
        out[b, -4] = payload_share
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
