"""From a file's values to path loss in dB."""

import dataclasses
import math
import re
from typing import NamedTuple

import numpy as np

from cfgym.sites.measurements import Measurements
from cfgym.sites.names import key_of
from cfgym.support.arrays import BoolArray, FloatArray, IntArray
from cfgym.support.checks import InputError


class Unit(NamedTuple):
    """What a file's values can be.

    Attributes:
        kind: "loss", "gain", "received" (a power) or "over_noise" (a gain).
        offset_db: Added to the values in dB, which takes watts to dBm.
        exponent: The power to which a linear value is raised to give a ratio of powers.
    """

    words: str
    kind: str
    is_linear: bool = False
    offset_db: float = 0.0
    exponent: int = 1


UNITS = {
    "loss_db": Unit("path loss in dB", "loss"),
    "gain_db": Unit("channel gain in dB", "gain"),
    "linear": Unit("linear power gain", "gain", is_linear=True),
    "amplitude": Unit("channel amplitude |h|", "gain", is_linear=True, exponent=2),
    "linear_loss": Unit("linear path loss", "loss", is_linear=True),
    "gain_over_noise_db": Unit("gain over noise in dB", "over_noise"),
    "gain_over_noise": Unit("linear gain over noise", "over_noise", is_linear=True),
    "received_dbm": Unit("received power in dBm", "received"),
    "received_w": Unit("received power in W", "received", is_linear=True, offset_db=30),
    "received_mw": Unit("received power in mW", "received", is_linear=True),
}
MIN_LOSS_DB = 30
"""Free space loses more within a metre at 1 GHz, so lower values are not taken for losses."""

MIN_MEDIAN_LOSS_DB = 45
MAX_MEDIAN_LOSS_DB = 200
MAX_LINEAR_GAIN = 1e-3

_OF_CHANNELS = ("linear", "gain_over_noise", "received_w", "received_mw")
"""What the |h|² of a complex channel can be."""

_POWER_UNIT = re.compile(r"[ _(\[](dbw|[munpµμ]?w|watts?)[)\]]?$")


def to_loss_db(
    measured: Measurements,
    unit: str | None,
    transmit_dbm: float | None,
    noise_power_w: float,
    no_signal: tuple[float, ...],
) -> tuple[FloatArray, str]:
    """Convert to losses, (snapshots, aps, positions), and say in words how they were read."""
    silent = np.isin(measured.values, no_signal)
    if no_signal:
        measured.notices.append(f"{silent.sum():,} values are marked as no signal.")
        measured = dataclasses.replace(measured, values=np.where(silent, np.nan, measured.values))
    marker = _likely_marker(measured.values)
    if marker is not None:
        measured.notices.append(_marker_advice(marker))
    values, noise_dbm = measured.values, 10 * math.log10(noise_power_w) + 30
    if measured.is_channel:
        name = _unit_of_channels(measured, unit, transmit_dbm)
    else:
        name = unit or _evident_unit(measured, transmit_dbm, noise_dbm)
    reading, kind = UNITS[name].words, UNITS[name].kind
    if measured.is_channel:
        reading = f"complex channels whose |h|² is the {reading}"
    elif unit is None and name == "linear":
        reading += " (for amplitudes |h|, add --unit amplitude)"
    if kind == "received" and transmit_dbm is None:
        raise InputError("Received powers need the power that was sent: add --transmit-power-dbm.")
    if kind in ("received", "over_noise"):
        reading += f", for {transmit_dbm or 0:g} dBm sent"
    elif transmit_dbm is not None:
        raise InputError(f"transmit_power_dbm has no meaning with unit {name}: remove it.")
    if kind == "over_noise":
        reading += f" and {noise_dbm:.1f} dBm of noise"
    loss = _loss_db(values, UNITS[name], transmit_dbm, noise_dbm)
    if (bad := ~(loss >= 1) & ~np.isnan(values)).any():
        raise InputError(
            f"{_first(measured, bad)}, which is impossible as {UNITS[name].words}. "
            + _advice_on_impossible(values, bad)
        )
    loss = np.where(silent, np.inf, loss)
    if loss.ndim == 4:
        if loss.shape[3] > 1:
            reading += f", averaged in linear power over {loss.shape[3]:,} antennas"
        loss = _mean_of_antennas(loss)
    if measured.links is not None:
        loss, repeats = _averaged(loss, measured.links)
        if repeats:
            reading += f", with {repeats:,} repeated readings averaged in linear power"
    return np.where(np.isnan(loss), np.inf, loss), reading


def _advice_on_impossible(values: FloatArray, bad: BoolArray) -> str:
    if len(np.unique(values[bad])) == 1:
        return f"Check --unit; or if it means no link, add --no-signal={values[bad][0]:g}."
    return f"So are {bad.sum() - 1:,} more values. Check --unit.{_advice_on_parts(values)}"


def _advice_on_parts(values: FloatArray) -> str:
    """For values of both signs alike."""
    if min(np.mean(values < 0), np.mean(values > 0)) < 0.25:
        return ""
    return (
        " If these are real and imaginary parts, save the complex array as .npy or .mat, and "
        "name its axes with --axes."
    )


def _unit_of_channels(measured: Measurements, unit: str | None, transmit_dbm: float | None) -> str:
    if unit is not None:
        if unit not in ("amplitude", *_OF_CHANNELS):
            raise InputError(
                f"Complex channels cannot have the unit {unit}. Say what |h|² is: "
                f"{', '.join(_OF_CHANNELS)}."
            )
        return "linear" if unit == "amplitude" else unit
    known = measured.values[measured.values > 0]
    median_loss_db = -10 * math.log10(np.median(known)) if len(known) else math.inf
    if transmit_dbm is None and median_loss_db >= MIN_MEDIAN_LOSS_DB:
        return "linear"
    raise InputError(
        f"The complex channels have a median |h|² of {-median_loss_db:.0f} dB, which could mean "
        f"several things. Say what |h|² is with --unit (unit=...): {', '.join(_OF_CHANNELS)}. "
        "Channels that were scaled to unit power hold no path loss."
    )


def _mean_of_antennas(loss: FloatArray) -> FloatArray:
    """Average over the last axis in linear power. A missing value is left out of the mean."""
    if loss.shape[-1] == 1:
        return loss[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return -10 * np.log10(np.nansum(10 ** (-loss / 10), -1) / (~np.isnan(loss)).sum(-1))


def _loss_db(
    values: FloatArray, unit: Unit, transmit_dbm: float | None, noise_dbm: float
) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = 10 * unit.exponent * np.log10(values) if unit.is_linear else values
    decibels = scaled + unit.offset_db
    if unit.kind in ("loss", "gain"):
        return decibels if unit.kind == "loss" else -decibels
    return (transmit_dbm or 0.0) - (noise_dbm if unit.kind == "over_noise" else 0.0) - decibels


def _is_plausible(loss_db: FloatArray) -> bool:
    """Whether these could be losses. It uses quartiles, as single values may be mistakes."""
    if not len(finite := loss_db[np.isfinite(loss_db)]) or np.isnan(loss_db).mean() > 0.25:
        return False
    lower, middle = np.percentile(finite, [25, 50])
    return lower >= 1 and MIN_LOSS_DB <= middle <= MAX_MEDIAN_LOSS_DB


def _likely_marker(values: FloatArray) -> float | None:
    """A value that may mean no link: a round or all-nines extreme that repeats or lies far out."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    for end, inner in ((-1, -2), (0, 1)) if len(distinct) > 2 else ():
        value, gap = distinct[end], abs(distinct[end] - distinct[inner])
        looks_made = value % 10 == 0 or re.fullmatch(r"9+|255|12[78]", f"{abs(value):g}")
        stands_out = gap >= 50 or (counts[end] > max(2 * counts[inner], 2) and gap >= 5)
        if looks_made and stands_out and np.ptp(distinct) < 1e5:
            return float(value)
    return None


def _marker_advice(marker: float) -> str:
    mend = f"If it means no link, add --no-signal={marker:g}."
    return f"{marker:g} stands out among the values. {mend}"


def _first(measured: Measurements, chosen: BoolArray) -> str:
    index = np.argwhere(chosen)[0].tolist()
    return f"{measured.place(*index)} holds {measured.values[tuple(index)]:g}"


def _unit_of_power(measured: Measurements, known: FloatArray) -> str | None:
    """The unit that ends a heading such as "rx_power (W)" or "prx_mw"."""
    heading = measured.name.lower()
    if not (found := _POWER_UNIT.search(heading)) or re.search("loss|gain|beta|noise", heading):
        return None
    if found[1] in ("w", "watt", "watts", "mw"):
        return ("received_mw" if found[1] == "mw" else "received_w") if known.min() >= 0 else None
    raise InputError(
        f"{_first(measured, np.isfinite(measured.values))}, under the heading {measured.name!r}. "
        "Convert these powers to dBm, W or mW, and name that unit in the heading."
    )


def _evident_unit(measured: Measurements, transmit_dbm: float | None, noise_dbm: float) -> str:
    """The unit that the name gives, or the only one that fits the values. In doubt, raise."""
    known = measured.values[np.isfinite(measured.values)]
    text = f"{measured.title} {measured.name}".strip().lower()
    if key_of(text) in UNITS and key_of(text) != "gain_over_noise":
        return key_of(text)
    if not len(known):
        return "loss_db"
    if named := _unit_of_power(measured, known):
        return named
    name = "" if "loss" in text else text
    over_noise, is_gain = re.search("noise|snr", name), "gain" in name
    may_be_linear = known.min() >= 0 and known.max() < 1
    if transmit_dbm is not None and known.max() < transmit_dbm and not over_noise:
        is_likely = "dbm" in name or transmit_dbm - np.median(known) >= MIN_LOSS_DB
        if is_likely and not may_be_linear:
            return "received_dbm"
    if not (over_noise or re.search("rss|rsrp|dbm|received", name)):
        like_losses = known.min() >= MIN_LOSS_DB and np.median(known) >= MIN_MEDIAN_LOSS_DB
        if like_losses and np.median(known) < 1000 and not is_gain:
            return "loss_db"
        names_power = "power" in measured.name.lower() and not is_gain
        may_be_power = transmit_dbm is not None or names_power
        if may_be_linear and 0 < known.max() <= MAX_LINEAR_GAIN and not may_be_power:
            is_low = np.median(known[known > 0]) <= 10 ** (-MIN_MEDIAN_LOSS_DB / 10)
            is_amplitude = re.search("amplitude|magnitude|(?<![a-z])(amp|mag|abs)(?![a-z])", name)
            if is_low and not is_amplitude:
                return "linear"
    raise InputError(_question_of_unit(measured, transmit_dbm, noise_dbm))


def _question_of_unit(measured: Measurements, transmit_dbm: float | None, noise_dbm: float) -> str:
    values, known = measured.values, measured.values[np.isfinite(measured.values)]
    offered = [
        each
        for each, unit in UNITS.items()
        if _is_plausible(_loss_db(known, unit, transmit_dbm, noise_dbm))
        and (unit.is_linear or np.abs(known).max() >= 1)
    ]
    unlike = np.isfinite(values) & (values < MIN_LOSS_DB)
    is_one_cell = 0 < unlike.sum() <= len(known) / 4
    marker, parts = _likely_marker(values), _advice_on_parts(known)
    if not offered:
        ask = f"No unit makes them plausible losses. --unit (unit=...) takes {', '.join(UNITS)}."
    elif parts:
        ask = f"Only if they are decibels, give --unit (unit=...): {', '.join(offered)}."
    else:
        ask = f"Say what they are with --unit (unit=...): {', '.join(offered)}."
    return (
        f"{_first(measured, unlike if unlike.any() else np.isfinite(values))}, and the values run "
        f"from {known.min():.4g} to {known.max():.4g}, which could mean several things."
        + (" Fix the cell if it is wrong." if is_one_cell else "")
        + f"{parts} {ask}"
        + ("" if marker is None else f" {_marker_advice(marker)}")
    )


def _averaged(loss: FloatArray, links: IntArray) -> tuple[FloatArray, int]:
    """Average each link's readings in linear power, and count the repeated ones.

    A missing reading is left out of the mean, and one of no signal counts as zero.
    """
    shape, given = tuple(links.max(axis=1) + 1), ~np.isnan(loss)
    index, loss = np.ravel_multi_index(tuple(links[:, given]), shape), loss[given]
    count = np.bincount(index, minlength=math.prod(shape))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = -10 * np.log10(np.bincount(index, 10 ** (-loss / 10), len(count)) / count)
    single = count[index] == 1
    mean[index[single]] = loss[single]  # to the last digit
    return mean.reshape(shape), len(index) - int(np.count_nonzero(count))
