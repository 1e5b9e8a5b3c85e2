"""Narrow actions: moderate changes to a plain rule, which is their zero.

An agent explores over its whole action space at first. So an entry's range is small where a device
is near its required rate, and large where little is at stake. A device's slack is its SINR over the
one that it requires, in dB, when all priorities are equal.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cfgym.batch import Batch
from cfgym.support.arrays import BoolArray, Float32Array, FloatArray, kernel
from cfgym.tasks import actions

BACK_OFF_DB = 1.2
"""The zero action is this far below full power, so that exploration works in both directions."""

UP_DB, MOST_DOWN_DB, MOST_AP_DOWN_DB = 4.5, 12.0, 20.0
BEAM_UP_DB = 9.0
LEAST_DOWN_DB, LEAST_AP_DOWN_DB = 0.5, 2.0
DEVICE_SHARE, AP_SHARE = 0.4, 0.6
"""The parts of a device's slack that its own entry and an AP's entry may use."""

LOW_SLACK_DB, LIFT_SHARE, MOST_LIFT_DB = 10.0, 0.5, 9.0
"""The zero action lifts a device's priority by a share of what it lacks of a low slack."""

PRIORITY_SPAN_DB = 10 * actions.PRIORITY_SPAN / math.log(10)
LEVEL_SPAN_DB = 10 * actions.LEVEL_SPAN / math.log(10)

CUTS_DB = (0, 1, 2, 3, 4.5, 6, 9)

LINK_SPAN_DB = 6.0


class Ranges(NamedTuple):
    """Each entry in dB at the action 0, and how far it falls at −1 and rises at 1."""

    zero_db: FloatArray
    down_db: FloatArray
    up_db: float


class NarrowPowers:
    """Narrow actions for a batch of drops, in either action mode.

    Attributes:
        ranges: Of the priorities and then the levels, (drops, devices + aps).
    """

    def __init__(self, batch: Batch, mode: str, has_required_rates: bool = True) -> None:
        self._batch, self._mode, (drops, aps, devices) = batch, mode, batch.signal.shape
        self._span_db = np.repeat([PRIORITY_SPAN_DB, LEVEL_SPAN_DB], [devices, aps])
        equal_db = np.zeros((drops, devices + aps))
        equal_db[:, devices:] = -BACK_OFF_DB
        if has_required_rates:
            power_w = self._factored(equal_db)
            slack = batch.form.sinr(power_w) / (batch.required_sinr + 1e-30)
            zero_db, down_db = _ranges(batch.signal, power_w, 10 * np.log10(slack + 1e-9))
        else:  # any device may be idle, or may need all that its APs can send
            zero_db, down_db = equal_db, np.full_like(equal_db, UP_DB)
            down_db[:, :devices] = MOST_DOWN_DB
        self.ranges = Ranges(zero_db, down_db, UP_DB)

    @cached_property
    def zero(self) -> FloatArray:
        """The powers of the zero action."""
        return self._factored(self.ranges.zero_db)

    @cached_property
    def link_ranges(self) -> Ranges:
        """Over `zero`, (drops, links). A link has the ranges of its device and its AP together."""
        down_db, devices = self.ranges.down_db, self._batch.weights.shape[1]
        both_db = (down_db[:, None, :devices] + down_db[:, devices:, None]).reshape(
            len(down_db), -1
        )
        return Ranges(np.zeros_like(both_db), both_db, 2 * UP_DB)

    def decode(self, action: FloatArray) -> FloatArray:
        if self._mode == "factored":
            return self._factored(_in_db(action, *self.ranges))
        factor = np.exp(_in_db(action, *self.link_ranges) * (math.log(10) / 10))
        share = self.zero * factor.reshape(self.zero.shape) / self._batch.budget_w[:, :, None]
        return self._batch.form.powers(share, self._batch.budget_w)

    def encode(self, power_w: FloatArray) -> Float32Array:
        """The action for these powers, with each entry cut to its range."""
        if self._mode != "factored":
            ratio = (power_w + 1e-100) / (self.zero + 1e-100)
            return _as_action(10 * np.log10(ratio).reshape(len(ratio), -1), self.link_ranges)
        wanted_db = actions.encode("factored", self._batch, power_w) * self._span_db
        devices, wanted = power_w.shape[2], self._batch.evaluate(power_w).rates
        # Only the priorities' ratios matter. Try shifts that cut the highest by more and more.
        top_db = (wanted_db - self.ranges.zero_db)[:, :devices].max(axis=1, keepdims=True)
        is_priority, trials, losses = np.arange(wanted_db.shape[1]) < devices, [], []
        for cut_db in CUTS_DB:
            shift_db = is_priority * (UP_DB + cut_db - top_db)
            trials.append(_as_action(wanted_db + shift_db, self.ranges))
            rates = self._batch.evaluate(self.decode(trials[-1].astype(float))).rates
            losses.append((self._batch.weights * (wanted - rates).clip(0)).sum(axis=1))
        return np.array(trials)[np.argmin(losses, axis=0), np.arange(len(power_w))]

    def _factored(self, in_db: FloatArray) -> FloatArray:
        return actions.decode("factored", self._batch, in_db / self._span_db)


class NarrowBeams:
    """Narrow actions for central beams. Their zero is equal powers, lifted where slack is low.

    Attributes:
        ranges: Over the equal power, (drops, devices).
    """

    def __init__(self, batch: Batch) -> None:
        self._batch, equal_db = batch, np.full(batch.weights.shape, -BACK_OFF_DB)
        slack = batch.form.sinr(self._powers(equal_db)) / (batch.required_sinr + 1e-30)
        slack_db = 10 * np.log10(slack + 1e-9)
        lift_db = (LIFT_SHARE * (LOW_SLACK_DB - slack_db)).clip(0, MOST_LIFT_DB)
        down_db = (DEVICE_SHARE * slack_db).clip(LEAST_DOWN_DB, MOST_DOWN_DB)
        self.ranges = Ranges(equal_db + lift_db, down_db, BEAM_UP_DB)

    @cached_property
    def zero(self) -> FloatArray:
        return self._powers(self.ranges.zero_db)

    def decode(self, action: FloatArray) -> FloatArray:
        return self._powers(_in_db(action, *self.ranges))

    def encode(self, power_w: FloatArray) -> Float32Array:
        wanted_db = LEVEL_SPAN_DB * actions.encode(actions.PER_DEVICE, self._batch, power_w)
        return _as_action(wanted_db.astype(float), self.ranges)

    def _powers(self, in_db: FloatArray) -> FloatArray:
        return actions.decode(actions.PER_DEVICE, self._batch, in_db / LEVEL_SPAN_DB)


def narrow_powers(
    batch: Batch, mode: str, has_required_rates: bool = True
) -> NarrowPowers | NarrowBeams:
    if mode == actions.PER_DEVICE:
        return NarrowBeams(batch)
    return NarrowPowers(batch, mode, has_required_rates)


def link_scores(gain: FloatArray, serving: BoolArray, action: FloatArray) -> FloatArray:
    """The score in (−1, 1) of each link, (drops, links), for an entry per device and per AP.

    At the zero action it is positive on the default links. Its size grows with the link's distance
    in dB from its device's weakest default link, to which both entries add up to `LINK_SPAN_DB`.
    """
    devices, added_db = gain.shape[2], LINK_SPAN_DB * action.clip(-1, 1)
    weakest = np.where(serving, gain, gain.max(axis=1, keepdims=True)).min(axis=1, keepdims=True)
    distance_db = 1 + np.abs(10 * np.log10((gain + 1e-100) / (weakest + 1e-100)))
    score_db = np.where(serving, distance_db, -distance_db)
    score_db += added_db[:, None, :devices] + added_db[:, devices:, None]
    return (score_db / (1 + np.abs(score_db))).reshape(len(gain), -1)


@kernel
def _ranges(
    signal: FloatArray, power_w: FloatArray, slack_db: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """An AP's range is set by the device for which it brings the most signal per dB of slack."""
    drops, aps, devices = signal.shape
    zero_db, down_db = np.empty((drops, devices + aps)), np.empty((drops, devices + aps))
    amplitude, risk_per_amplitude = np.empty((aps, devices)), np.empty(devices)
    for b in range(drops):
        signals, powers_w, amplitudes = signal[b].ravel(), power_w[b].ravel(), amplitude.ravel()
        for i in range(aps * devices):
            amplitudes[i] = math.sqrt(signals[i] * powers_w[i])
        for k in range(devices):
            slack, total = slack_db[b, k], 1e-100
            zero_db[b, k] = min(max(LIFT_SHARE * (LOW_SLACK_DB - slack), 0.0), MOST_LIFT_DB)
            down_db[b, k] = min(max(DEVICE_SHARE * slack, LEAST_DOWN_DB), MOST_DOWN_DB)
            for m in range(aps):
                total += amplitude[m, k]
            risk_per_amplitude[k] = 1 / (total * max(slack, 0.1))
        for m in range(aps):
            risk = AP_SHARE / MOST_AP_DOWN_DB
            for k in range(devices):
                risk = max(risk, amplitude[m, k] * risk_per_amplitude[k])
            zero_db[b, devices + m] = -BACK_OFF_DB
            down_db[b, devices + m] = max(AP_SHARE / risk, LEAST_AP_DOWN_DB)
    return zero_db, down_db


@kernel
def _in_db(
    action: FloatArray, zero_db: FloatArray, down_db: FloatArray, up_db: float
) -> FloatArray:
    in_db = np.empty_like(zero_db)
    for b in range(len(action)):
        for i in range(action.shape[1]):
            entry = min(max(action[b, i], -1.0), 1.0)
            in_db[b, i] = zero_db[b, i] + entry * (down_db[b, i] if entry < 0 else up_db)
    return in_db


def _as_action(in_db: FloatArray, ranges: Ranges) -> Float32Array:
    change_db = in_db - ranges.zero_db
    action = change_db / np.where(change_db < 0, ranges.down_db, ranges.up_db)
    return action.clip(-1, 1).astype(np.float32)
