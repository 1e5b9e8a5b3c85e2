"""Actions in [−1, 1] to powers, and back. Every action respects every AP's budget."""

import math
from typing import Any

import numpy as np

from cfgym.batch import Batch
from cfgym.radio.forms import Form, PaperForm, Streams
from cfgym.support.arrays import Float32Array, FloatArray, kernel, leaf
from cfgym.support.checks import InputError
from cfgym.support.inputs import as_floats, check_entries

PER_DEVICE = "per_device"
"""For central beams: a beam has exp(LEVEL_SPAN · action) of the equal power, if that fits."""

PRIORITY_SPAN = 3 * math.log(10)
"""A device's priority is exp(PRIORITY_SPAN · action), which spans ±30 dB."""

LEVEL_SPAN = 6 * math.log(10)
"""An AP sends exp(LEVEL_SPAN · action) of its budget: −60 dB at −1, and all of it from 0 up."""

BOOSTS = (1, 1.0001, 1.001, 1.01, 1.1, 2, 10, 1e2, 1e3, 1e4, 1e5, 1e6)
"""The factors on all powers that `encode` tries in turn, to keep an allocation feasible."""


class WrongModeError(InputError):
    """Actions for local beams were given central ones, or the other way round."""


def action_size(mode: str, aps: int, devices: int) -> int:
    return {"factored": devices + aps, PER_DEVICE: devices}.get(mode, aps * devices)


def check_mode(mode: str, form: type[Form], is_of_agent: bool = False) -> None:
    """Refuse actions that cannot set the powers of this form."""
    if mode in form.action_modes:
        return
    beams, other = "central beams", "a local precoder, such as mmse"
    if mode == PER_DEVICE:
        beams, other = "local beams", "a central precoder, such as p_mmse"
    if is_of_agent:
        raise WrongModeError(
            f"This agent's action mode is {mode!r}, which cannot set the powers of {beams}. Choose "
            f"{other}, or another agent."
        )
    modes = " or ".join(map(repr, form.action_modes))
    raise WrongModeError(
        f"action_mode is {mode!r}, which cannot set the powers of {beams}. Use {modes} actions, "
        f"or {other}."
    )


def can_express(mode: str, form: type[Form]) -> bool:
    """Whether these actions reach the optimum. Factored ones ignore crosstalk."""
    return mode != "factored" or form is PaperForm


def checked_actions(actions: Any, shape: tuple[int, ...]) -> FloatArray:
    values = as_floats("action", actions)
    if values.shape != shape:
        shapes = f"{values.shape}: give {shape}"
        raise InputError(f"action has shape {shapes}, or check the action_mode.")
    if not _all_finite(values):
        check_entries("action", values, ~np.isfinite(values), "give numbers in [-1, 1]")
    return values


@kernel
def _all_finite(values: FloatArray) -> bool:
    """Like `np.isfinite(values).all()`, which would take a twentieth of a step."""
    finite = True
    for value in values.flat:
        finite &= math.isfinite(value)
    return finite


def decode(mode: str, batch: Batch, actions: FloatArray) -> FloatArray:
    """Powers in W, (drops, aps, devices). Actions outside the box are clipped to it."""
    if mode == "factored":
        return _factored_power(batch.signal, batch.budget_w, actions)
    if isinstance(form := batch.form, Streams):
        factors = np.exp(LEVEL_SPAN * actions.clip(-1, 1))
        return form.sent_within(factors * form.equal_w(batch.budget_w), batch.budget_w)
    scores = actions.clip(-1, 1).reshape(batch.signal.shape)
    return batch.form.powers(((scores + 1) / 2) ** 2 * batch.serving, batch.budget_w)


def encode(mode: str, batch: Batch, power_w: FloatArray, tolerance: float = 1e-7) -> Float32Array:
    """The actions for powers within the budgets.

    "per_link" gives exactly these powers, and "per_device" within its span. "factored" gives the
    same AP totals, split so that no device's signal amplitude is lower by more than the share
    `tolerance`, as far as the spans of priority and level reach.

    An objective that counts consumption has its optimum on the requirements, often at powers that
    actions cannot resolve. There feasible powers are raised as little as keeps them feasible.
    """
    actions = _encoded(mode, batch, power_w, tolerance)
    if batch.objective.counts_consumption:
        is_open = batch.evaluate(power_w).feasible
        for boost in BOOSTS:
            trial = actions if boost == 1 else _encoded(mode, batch, boost * power_w, tolerance)
            is_met = is_open & batch.evaluate(decode(mode, batch, trial.astype(float))).feasible
            actions[is_met], is_open = trial[is_met], is_open & ~is_met
            if not is_open.any():
                break
    return actions


def _encoded(mode: str, batch: Batch, power_w: FloatArray, tolerance: float) -> Float32Array:
    if isinstance(form := batch.form, Streams):
        device_w = form.within_budgets(power_w, batch.budget_w).sum(axis=1)
        factors = device_w / form.equal_w(batch.budget_w) + 1e-100
        return (np.log(factors) / LEVEL_SPAN).clip(-1, 1).astype(np.float32)
    share = power_w / batch.budget_w[:, :, None]
    share /= np.maximum(share.sum(axis=2, keepdims=True), 1)
    if mode == "factored":
        sent_w = share * batch.budget_w[:, :, None]
        actions = _factored_action(batch.signal, batch.budget_w, sent_w, tolerance)
    else:
        actions = 2 * np.sqrt(share).reshape(len(batch), -1) - 1
    return actions.clip(-1, 1).astype(np.float32)


@kernel
def _factored_power(signal: FloatArray, budget_w: FloatArray, actions: FloatArray) -> FloatArray:
    """p_mk = P_m · g_mk u_k / Σ_j g_mj u_j, with u_k relative to 1 / Σ_m g_mk."""
    drops, aps, devices = signal.shape
    power_w, priority = np.empty_like(signal), np.empty(devices)
    for b in range(drops):
        for k in range(devices):
            total = 1e-100
            for m in range(aps):
                total += signal[b, m, k]
            priority[k] = math.exp(PRIORITY_SPAN * min(max(actions[b, k], -1.0), 1.0)) / total
        for m in range(aps):
            total_bid = 1e-250
            for k in range(devices):
                total_bid += signal[b, m, k] * priority[k]
            level = math.exp(LEVEL_SPAN * min(max(actions[b, devices + m], -1.0), 0.0))
            unit_w = budget_w[b, m] * level / total_bid
            for k in range(devices):
                power_w[b, m, k] = signal[b, m, k] * priority[k] * unit_w
    return power_w


@kernel
def _factored_action(
    signal: FloatArray, budget_w: FloatArray, power_w: FloatArray, tolerance: float
) -> FloatArray:
    """Find the action by fixed-point iteration on the priorities.

    Interference depends only on the APs' total powers, so only each signal amplitude must be
    matched.
    """
    drops, aps, devices = signal.shape
    actions = np.zeros((drops, devices + aps))
    goal, reached = np.empty(devices), np.empty(devices)
    for b in range(drops):
        for m in range(aps):
            level = power_w[b, m].sum() / budget_w[b, m]
            actions[b, devices + m] = math.log(level + 1e-100) / LEVEL_SPAN
        _amplitudes(signal[b], power_w[b], goal)
        for _ in range(2000):
            split = _factored_power(signal[b : b + 1], budget_w[b : b + 1], actions[b : b + 1])
            _amplitudes(signal[b], split[0], reached)
            worst_ratio = 0.0
            for k in range(devices):
                worst_ratio = max(worst_ratio, goal[k] / reached[k])
            if worst_ratio < 1 + tolerance:
                break
            top = -math.inf
            for k in range(devices):
                actions[b, k] += 2 * math.log(goal[k] / reached[k]) / PRIORITY_SPAN
                top = max(top, actions[b, k])
            for k in range(devices):
                actions[b, k] = max(actions[b, k] + 1 - top, -1.0) if goal[k] > 1e-100 else -1.0
        middle = (actions[b, :devices].max() + actions[b, :devices].min()) / 2
        for k in range(devices):
            actions[b, k] -= middle
    return actions


@leaf
def _amplitudes(signal: FloatArray, power_w: FloatArray, out: FloatArray) -> None:
    for k in range(len(out)):
        out[k] = 1e-100
        for m in range(len(signal)):
            out[k] += math.sqrt(signal[m, k] * power_w[m, k])
