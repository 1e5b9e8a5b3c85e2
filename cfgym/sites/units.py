"""From a file's values to path loss in dB."""

import dataclasses
import math
import re

import numpy as np

from cfgym.arrays import BoolArray, FloatArray, IntArray
from cfgym.checks import InputError
from cfgym.sites.measured import Measured
from cfgym.sites.names import key_of

UNITS = {
    "loss_db": "path loss in dB",
    "gain_db": "channel gain in dB",
    "linear": "linear power gain",
    "linear_loss": "linear path loss",
    "gain_over_noise_db": "gain over noise in dB",
    "received_dbm": "received power in dBm",
}
LEAST_LOSS_DB = 30
"""Free space loses more within a metre at 1 GHz, so lower values are not taken for losses."""

LEAST_MEDIAN_LOSS_DB = 45
MOST_LINEAR_GAIN = 1e-3


def to_loss_db(
    measured: Measured,
    unit: str | None,
    transmit_dbm: float | None,
    noise_power_w: float,
    no_signal: tuple[float, ...],
) -> tuple[FloatArray, str]:
    """Losses, (snapshots, aps, positions), and the reading that was taken, in words."""
    silent = np.isin(measured.values, no_signal)
    if no_signal:
        measured.notices.append(f"No signal, by its marker: {silent.sum():,} values.")
        measured = dataclasses.replace(measured, values=np.where(silent, np.nan, measured.values))
    marker = _likely_marker(measured.values)
    if marker is not None:
        measured.notices.append(_marker_advice(marker))
    unit, values = unit or _evident_unit(measured, transmit_dbm), measured.values
    reading, reference_db = UNITS[unit], transmit_dbm or 0.0
    if unit == "received_dbm" and transmit_dbm is None:
        raise InputError("Received powers need the power that was sent: add --transmit-power-dbm.")
    if unit in ("received_dbm", "gain_over_noise_db"):
        reading += f", for {reference_db:g} dBm sent"
    elif transmit_dbm is not None:
        raise InputError(f"transmit_power_dbm has no meaning with unit {unit}: remove it.")
    if unit == "gain_over_noise_db":
        noise_dbm = 10 * math.log10(noise_power_w) + 30
        reading, reference_db = (
            f"{reading} and {noise_dbm:.1f} dBm of noise",
            reference_db - noise_dbm,
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 10 * np.log10(values) if unit.startswith("linear") else values
    loss = decibels if unit in ("loss_db", "linear_loss") else reference_db - decibels
    if (bad := ~(loss >= 1) & ~np.isnan(values)).any():
        raise InputError(
            f"{_first(measured, bad)}, which is impossible as {UNITS[unit]}. "
            f"Check --unit; or if it means no link, add --no-signal={values[bad][0]:g}."
        )
    loss = np.where(silent, np.inf, loss)
    if measured.links is not None:
        loss, repeats = _averaged(loss, measured.links)
        if repeats:
            reading += f", with {repeats:,} repeated readings averaged in linear power"
    return np.where(np.isnan(loss), np.inf, loss), reading


def _likely_marker(values: FloatArray) -> float | None:
    """A round or all-nines number at one end of the values, which repeats or lies far out."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    for end, inner in ((-1, -2), (0, 1)) if len(distinct) > 2 else ():
        value, gap = distinct[end], abs(distinct[end] - distinct[inner])
        looks_made = value % 10 == 0 or re.fullmatch(r"9+|255|12[78]", f"{abs(value):g}")
        stands_out = gap >= 50 or (counts[end] > max(2 * counts[inner], 2) and gap >= 5)
        if looks_made and stands_out and np.ptp(distinct) < 1e5:
            return float(value)
    return None


def _marker_advice(marker: float) -> str:
    return (
        f"{marker:g} stands out among the values. If it means no link, add --no-signal={marker:g}."
    )


def _first(measured: Measured, chosen: BoolArray) -> str:
    index = np.argwhere(chosen)[0].tolist()
    return f"{measured.place(*index)} holds {measured.values[tuple(index)]:g}"


def _evident_unit(measured: Measured, transmit_dbm: float | None) -> str:
    values, known = measured.values, measured.values[np.isfinite(measured.values)]
    if key_of(measured.name) in UNITS:
        return key_of(measured.name)
    if not len(known):
        return "loss_db"
    name = "" if "loss" in measured.name.lower() else measured.name.lower()
    over_noise = re.search("noise|snr", name)
    if transmit_dbm is not None and known.max() < transmit_dbm and not over_noise:
        return "received_dbm"
    if not (over_noise or re.search("rss|rsrp|dbm|received", name)):
        like_losses = known.min() >= LEAST_LOSS_DB and np.median(known) >= LEAST_MEDIAN_LOSS_DB
        if like_losses and np.median(known) < 1000 and "gain" not in name:
            return "loss_db"
        if known.min() >= 0 and 0 < known.max() <= MOST_LINEAR_GAIN:
            return "linear"
    unlike = np.isfinite(values) & (values < LEAST_LOSS_DB)
    marker = _likely_marker(values)
    raise InputError(
        f"{_first(measured, unlike if unlike.any() else np.isfinite(values))}, and the values run "
        f"from {known.min():.4g} to {known.max():.4g}, which could mean several things. Mend the "
        f"cell if it is wrong, or give --unit (unit=...): {', '.join(UNITS)}."
        + ("" if marker is None else f" {_marker_advice(marker)}")
    )


def _averaged(loss: FloatArray, links: IntArray) -> tuple[FloatArray, int]:
    """A missing reading is left out of its link's mean; one of no signal counts as zero."""
    shape, given = tuple(links.max(axis=1) + 1), ~np.isnan(loss)
    index, loss = np.ravel_multi_index(tuple(links[:, given]), shape), loss[given]
    count = np.bincount(index, minlength=math.prod(shape))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = -10 * np.log10(np.bincount(index, 10 ** (-loss / 10), len(count)) / count)
    single = count[index] == 1
    mean[index[single]] = loss[single]  # to the last digit
    return mean.reshape(shape), len(index) - int(np.count_nonzero(count))
