"""Predict the reports of MMSE beams, by tracking the channels behind them.

With more devices than antennas and little noise, a report is P D. Here P projects on the space that
the columns of Ĥᴴ span, and the diagonal D gives the beams unit length. So each report shows Ĥᴴ up
to an unknown N × N factor. The factors under which the channels change most like Jakes' fading give
channels that can be predicted, and those give the next report.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfgym.fading.jakes import covariance
from cfgym.radio.antennas.vectors import add_multiple, fill
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, kernel, leaf
from cfgym_baselines.packets.view import Statistics, View

WHITE_SHARE = 3e-5
"""The share of a tracked channel's variance that is taken for noise."""

BLUR_IN_REPORTS, BLUR_IN_ERROR, MOST_BLUR = 0.1, 3.0, 0.04
"""The *blur* is the error of the factors, as a share of a channel's variance.

It counts this much as noise in the reports, and this much as error in the prediction. Beyond the
last value, tracking is worse than a linear filter.
"""

RANK_TOLERANCE, MOST_PILOT_NOISE, MOST_MISFIT = 1e-4, 1e-3, 3e-3
"""An AP is tracked if its reports have rank N, N pilots reach it clearly, and its latest is P D."""

LENGTH_REPORTS, LENGTH_DRIFT, LENGTH_NOISE, LENGTH_VARIANCE = 3, 0.2, 1e-4, 1e-3
"""The Gaussian process that predicts the beams' lengths, and the relative error that it leaves."""

TINY = 1e-30


class Tracked(NamedTuple):
    """The prediction for the APs that could be tracked, which the first axis of the rest counts."""

    aps: BoolArray
    mean: ComplexArray  # of z, (aps, devices, streams)
    variance: FloatArray
    roughness: FloatArray  # a channel's latest innovation over the expected one, (aps, devices)


def track(view: View) -> Tracked:
    known, (history, aps, devices, _) = view.statistics, view.reports.shape
    gain, antennas, doppler_rad = known.gain + 1e-6, known.antennas, known.doppler_rad
    is_tracked, blur = np.zeros(aps, bool), math.inf
    if devices > antennas:
        # The N slowest devices fix the factors, so the next slowest show how well they are known.
        errors = np.sort(jakes_filter(doppler_rad, history, 1, WHITE_SHARE)[1])
        blur = errors[antennas : 2 * antennas].mean()
    if blur < MOST_BLUR:
        bases = np.zeros((history, aps, devices, antennas), complex)
        is_tracked = _find_bases(view.reports, gain**-0.5, bases)
        is_tracked &= (known.pilot_noise < MOST_PILOT_NOISE).sum(axis=1) >= antennas
        is_tracked[is_tracked] = _misfit(view, is_tracked, bases[0, is_tracked]) < MOST_MISFIT
    if not is_tracked.any():
        nothing = np.zeros((0, devices, devices))
        return Tracked(is_tracked, nothing.astype(complex), nothing, nothing[:, 0])

    gain, reports = gain[is_tracked], view.reports[:LENGTH_REPORTS, is_tracked]
    white_share = WHITE_SHARE + known.pilot_noise[is_tracked].clip(max=0.5)
    past, roughness = _smoothest_channels(bases[:, is_tracked], doppler_rad, white_share)
    white_share += BLUR_IN_REPORTS * blur
    taps, error = jakes_filter(doppler_rad, history, known.delay_steps, white_share)
    error += BLUR_IN_ERROR * blur
    future = (np.moveaxis(taps, -1, 0)[..., None] * past).sum(axis=0, keepdims=True)
    channels = np.concatenate([future, past[:LENGTH_REPORTS]]) * np.sqrt(gain)[..., None]
    beams = np.linalg.inv(channels.conj().mT @ channels) @ channels.conj().mT
    projector = channels[0] @ beams[0]
    factors = _next_factors(beams, reports, known.serving[is_tracked], known)

    # To first order, an error δ in the channels adds (I − P) δ V and its conjugate transpose to P.
    mean = projector * factors[:, None]
    leak = squared(np.eye(devices) - projector) @ (gain * error)[..., None]
    variance = leak * squared(beams[0]).sum(axis=1, keepdims=True)
    variance = (variance + variance.mT) * factors[:, None] ** 2
    variance += LENGTH_VARIANCE * squared(mean) + known.estimate_error[is_tracked, :, None]
    return Tracked(is_tracked, mean, variance, roughness)


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def jakes_filter(
    doppler_rad: FloatArray, history: int, delay: int, white_share: ArrayLike
) -> tuple[FloatArray, FloatArray]:
    """The taps of each device's Wiener filter, and the share of the variance it leaves."""
    return wiener_filter(covariance(doppler_rad, delay + history, white_share), delay)


def wiener_filter(whole: FloatArray, delay: int) -> tuple[FloatArray, FloatArray]:
    """The taps and the error for the first entry of a covariance, given those from `delay` on."""
    across = whole[..., delay:, 0]
    taps: np.ndarray = np.linalg.solve(whole[..., delay:, delay:], across[..., None])[..., 0]
    return taps, 1 - (taps * across).sum(axis=-1)


def _factors(reports: np.ndarray) -> FloatArray:
    """D. Column t of a report has the squared length P_tt D_t², and the diagonal entry P_tt D_t."""
    squared_lengths = squared(reports).sum(axis=-2, dtype=float)
    return squared_lengths / np.maximum(np.einsum("...tt->...t", reports).real, 1e-15)


def _misfit(view: View, aps: BoolArray, basis: ComplexArray) -> FloatArray:
    """The share of the latest report's power that P D does not explain, weighing devices alike."""
    report, root_gain = view.reports[0, aps], np.sqrt(view.statistics.gain[aps] + 1e-6)[..., None]
    orthonormal = np.linalg.qr(basis * root_gain).Q
    explained = orthonormal @ orthonormal.conj().mT * _factors(report)[:, None]
    error, whole = (squared(each / root_gain) for each in (report - explained, report))
    return error.sum(axis=(1, 2)) / whole.sum(axis=(1, 2))


def _smoothest_channels(
    bases: ComplexArray, doppler_rad: FloatArray, white_share: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Each report's basis times the most likely factor under Jakes' fading, and the roughness.

    The likelihood's maximum is a fixed point of A = G⁻¹ A⁻ᴴ. One step towards it is enough.
    """
    history, aps, devices, antennas = bases.shape
    whitener = np.linalg.inv(np.linalg.cholesky(covariance(doppler_rad, history, white_share)))
    whitened = whitener[..., None] * bases.transpose(1, 2, 0, 3)[:, :, None]
    whitened = whitened.reshape(aps, devices * history, history * antennas)
    inverse = np.linalg.inv(whitened.conj().mT @ whitened)
    first = inverse[:, :, :antennas].reshape(aps, history, antennas, antennas)
    dual = np.linalg.inv(first).conj().mT.reshape(aps, history * antennas, antennas)
    factors = inverse @ dual
    # Scale them so that the whitened channels have unit variance.
    root = np.linalg.cholesky(dual.conj().mT @ factors / (devices * history))
    factors = factors @ np.linalg.inv(root).conj().mT
    roughness = squared(whitened[:, history - 1 :: history] @ factors).mean(axis=2)
    return bases @ factors.reshape(aps, history, antennas, antennas).swapaxes(0, 1), roughness


def _next_factors(
    beams: ComplexArray, reports: np.ndarray, serving: BoolArray, known: Statistics
) -> FloatArray:
    """D in the next cycle, (aps, streams).

    A tracked beam y has the true squared length yᴴ S y, for a matrix S that changes slowly. That is
    linear in S, so a Gaussian process with the kernel |yᴴ y′|² learns it from the reports.
    """
    cycles, aps, antennas, devices = beams.shape
    lengths = np.linalg.norm(beams, axis=2) + TINY
    directions = (beams / lengths[:, :, None]).transpose(1, 2, 0, 3).reshape(aps, antennas, -1)
    is_sent = np.tile(serving, cycles - 1)
    past = directions[:, :, devices:] * is_sent[:, None]
    ages = np.repeat([0, *(known.delay_steps + np.arange(cycles - 1))], devices)
    drift_rad = LENGTH_DRIFT * np.sqrt(np.mean(known.doppler_rad**2))
    similarity = squared(directions.conj().mT @ past)
    similarity *= np.exp(-((drift_rad * (ages[:, None] - ages[devices:])) ** 2))
    seen = (_factors(reports) * lengths[1:]).swapaxes(0, 1).reshape(aps, -1)
    ratios = np.divide(1, seen**2, out=np.zeros_like(seen), where=is_sent & (seen > TINY))
    usual = ratios.sum(axis=1, keepdims=True) / is_sent.sum(axis=1, keepdims=True)
    of_past = similarity[:, devices:] + LENGTH_NOISE * np.eye(len(ages) - devices)
    of_past *= is_sent[..., None] | np.eye(len(ages) - devices, dtype=bool)
    weights = np.linalg.solve(of_past, ((ratios - usual) * is_sent)[..., None])
    predicted = usual + (similarity[:, :devices] @ weights)[..., 0]
    latest = ratios[:, :devices]
    return serving / (lengths[0] * np.sqrt(predicted.clip(latest / 2, 2 * latest) + TINY))


@kernel
def _find_bases(reports: np.ndarray, row_scales: FloatArray, bases: ComplexArray) -> BoolArray:
    """Write an orthonormal basis of each scaled report's columns, by Gram-Schmidt with pivoting.

    Returns whether all of an AP's reports have as many independent columns as it has antennas.
    """
    history, aps, devices, antennas = bases.shape
    has_full_rank = np.ones(aps, np.bool_)
    rows = np.empty((devices, 2, devices))  # each a series over the columns
    along, squares = np.empty((2, devices)), np.empty(devices)
    for i in range(history):
        for m in range(aps):
            for k in range(devices):
                for t in range(devices):
                    rows[k, 0, t] = reports[i, m, k, t].real * row_scales[m, k]
                    rows[k, 1, t] = reports[i, m, k, t].imag * row_scales[m, k]
            least_square = 0.0
            for n in range(antennas):
                squares[:] = 0
                for k in range(devices):
                    for t in range(devices):
                        squares[t] += rows[k, 0, t] ** 2 + rows[k, 1, t] ** 2
                pivot = int(squares.argmax())
                least_square = max(least_square, RANK_TOLERANCE**2 * squares[pivot])
                if squares[pivot] <= least_square:
                    has_full_rank[m] = False
                    break
                _take_out(rows, pivot, 1 / math.sqrt(squares[pivot]), along, bases[i, m, :, n])
    return has_full_rank


@leaf
def _take_out(
    rows: FloatArray, pivot: int, scale: float, along: FloatArray, vector: ComplexArray
) -> None:
    """Write the scaled pivot column into `vector`, and remove its direction from every column."""
    fill(along, 0j)
    for k in range(len(rows)):
        vector[k] = complex(rows[k, 0, pivot], rows[k, 1, pivot]) * scale
        add_multiple(along, vector[k].conjugate(), rows[k])
    for k in range(len(rows)):
        add_multiple(rows[k], -vector[k], along)
