"""The compact observation, and the flat one as a dictionary."""

import math
from collections.abc import Sequence

import numpy as np

from cfgym.batch import Batch
from cfgym.radio.forms import Streams
from cfgym.support.arrays import BoolArray, Float32Array, FloatArray, kernel, leaf
from cfgym.support.checks import InputError
from cfgym.tasks.observation import ObservationFields

COMPACT_LIMIT = 7.0
"""Every entry of a compact observation lies within this of zero."""

LEAST_MARGINAL, LEAST_PRICE = 0.02, 1e-3
"""Floors, as shares of the drop's largest. The second keeps log prices within `COMPACT_LIMIT`."""

NEED_WEIGHT, MOST_NEED = 2.0, 10.0
BALANCE_SCALE, MOST_BALANCE = 2.0, 3.0
LOAD_EXPONENT = 2


def compact(batch: Batch, power_w: FloatArray) -> Float32Array:
    """Each device's price and then each AP's balance at these powers, (drops, devices + aps).

    A price is what more rate is worth to the objective, plus a term that grows as the device nears
    its required SINR. It is shown as its log, less the drop's mean. A balance is the log of the
    priced share of the signals that the AP gives, over that of the noise that it causes.
    Central beams have a balance for each device instead.
    """
    outcomes = batch.evaluate(power_w)
    marginal = batch.objective.marginal_value(batch, outcomes.rates)
    need = batch.required_sinr / (outcomes.sinr + 1e-9)
    if isinstance(batch.form, Streams):
        return _of_beams(batch.form, power_w, batch.budget_w, marginal, need)
    return _compact(batch.signal, batch.form.mean_interference(), power_w, marginal, need)


def _of_beams(
    form: Streams, power_w: FloatArray, budget_w: FloatArray, marginal: FloatArray, need: FloatArray
) -> Float32Array:
    """A beam's balance is the log of its price over the priced noise and budget that it takes.

    At an optimum, the budgets together are worth the priced share of the receivers' own noise.
    The busiest APs are taken to bear that.
    """
    price, shown = _all_prices(marginal, need)
    device_w, load = power_w.sum(axis=1), power_w.sum(axis=2) / budget_w
    per_noise = price / (1 + (form.interference @ device_w[:, :, None])[:, :, 0])
    harm = (per_noise[:, None] @ form.interference)[:, 0] * device_w
    per_w = (
        load ** (LOAD_EXPONENT - 1)
        / budget_w
        / ((load**LOAD_EXPONENT).sum(1, keepdims=True) + 1e-100)
    )
    harm += per_noise.sum(axis=1, keepdims=True) * (per_w[:, None] @ power_w)[:, 0]
    balance = np.log(price / (harm + 1e-100)).clip(-MOST_BALANCE, MOST_BALANCE)
    return np.hstack([shown, balance], dtype=np.float32)


@kernel
def _all_prices(marginal: FloatArray, need: FloatArray) -> tuple[FloatArray, Float32Array]:
    price, shown = np.empty(need.shape), np.empty(need.shape, np.float32)
    for b in range(len(need)):
        _prices(marginal[b], need[b], price[b], shown[b])
    return price, shown


def is_compact(observation: np.ndarray, devices: int) -> bool:
    """Whether its log prices add up to zero, as they do until a wrapper changes them."""
    return bool(np.abs(observation[..., :devices].mean(axis=-1)).max() < 1e-5)


def as_dict(
    fields: ObservationFields, serving: BoolArray, task_features: Sequence[str]
) -> dict[str, Float32Array]:
    """The parts of flat observations by name, and the links. They are views where possible."""
    parts = {
        "signal": fields.signal,
        "interference": fields.interference,
        "serving": serving.astype(np.float32),
        "required_sinr": fields.required_sinr,
        "weight": fields.weight,
        "backoff": fields.backoff,
        **fields.parts,
        "payload_share": fields.payload_share[:, None],
        "top_weight": fields.top_weight[:, None],
    }
    if taken := parts.keys() & task_features:
        raise InputError(f"The task's feature {min(taken)!r} has the name of a part: rename it.")
    return parts | {name: fields.task[:, i] for i, name in enumerate(task_features)}


@kernel
def _compact(
    signal: FloatArray,
    interference: FloatArray,
    power_w: FloatArray,
    marginal: FloatArray,
    need: FloatArray,
) -> Float32Array:
    drops, aps, devices = signal.shape
    out, price = np.empty((drops, devices + aps), np.float32), np.empty(devices)
    amplitude, total_w = np.empty((aps, devices)), np.empty(aps)
    per_amplitude, per_noise = np.empty(devices), np.empty(devices)
    for b in range(drops):
        _prices(marginal[b], need[b], price, out[b])
        signals, powers_w, amplitudes = signal[b].ravel(), power_w[b].ravel(), amplitude.ravel()
        for i in range(aps * devices):
            amplitudes[i] = math.sqrt(signals[i] * powers_w[i])
        for m in range(aps):
            total_w[m] = 0.0
            for k in range(devices):
                total_w[m] += power_w[b, m, k]
        floor = 0.0  # so that an AP without any effect has a balance of zero
        for k in range(devices):
            total_amplitude, noise = 1e-100, 1.0
            for m in range(aps):
                total_amplitude += amplitude[m, k]
                noise += interference[b, m, k] * total_w[m]
            per_amplitude[k], per_noise[k] = price[k] / total_amplitude, price[k] / noise
            floor += 1e-3 * price[k] / devices
        for m in range(aps):
            benefit = harm = floor
            for k in range(devices):
                benefit += per_amplitude[k] * amplitude[m, k]
                harm += per_noise[k] * interference[b, m, k] * total_w[m]
            balance = BALANCE_SCALE * math.log(benefit / harm)
            out[b, devices + m] = min(max(balance, -MOST_BALANCE), MOST_BALANCE)
    return out


@leaf
def _prices(marginal: FloatArray, need: FloatArray, price: FloatArray, shown: Float32Array) -> None:
    devices, top, mean, top_price, mean_log = len(price), 0.0, 0.0, 1e-100, 0.0
    for k in range(devices):
        top, mean = max(top, marginal[k]), mean + marginal[k] / devices
    per_need = NEED_WEIGHT * (mean + LEAST_MARGINAL * top) if top > 0 else 1.0
    for k in range(devices):
        price[k] = marginal[k] + LEAST_MARGINAL * top + per_need * min(need[k], MOST_NEED)
        top_price = max(top_price, price[k])
    for k in range(devices):
        price[k] = max(price[k] / top_price, LEAST_PRICE)
        shown[k] = math.log(price[k])
        mean_log += shown[k] / devices
    for k in range(devices):
        shown[k] -= mean_log
