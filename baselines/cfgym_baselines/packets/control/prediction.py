"""Predict the next cycle's precoded channels from the reports."""

from functools import lru_cache

import numpy as np

from cfgym.fading.jakes import covariance
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym_baselines.packets.control.tracking import Tracked, track, wiener_filter
from cfgym_baselines.packets.view import Prediction, Statistics, View

WHITE_SHARES = np.array([0.002, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.95])
"""There is a filter for each of these shares of pilot noise. An entry takes the nearest."""

TURNING = 1.5
"""A beam also turns with the devices that it avoids, as if at this multiple of their speed."""

EVEN_DOUBT = 3.0
"""Both predictions count alike where the tracked one has this multiple of the other's variance."""


def stale(view: View) -> Prediction:
    """The latest report, with the variance by which the next fade differs from it."""
    return Prediction(view.reports[0], stale_variance(view.statistics))


def stale_variance(known: Statistics) -> np.ndarray:
    correlation = _covariance(known.doppler_rad, known.delay_steps + 1, TURNING)[..., -1, 0]
    reported = _reported_variance(known)
    changed = 2 * (1 - correlation * (1 - _white_share(known))) * reported
    return changed + known.variance - reported


def linear(view: View, turning: float = TURNING) -> Prediction:
    """A Wiener filter on each entry of the reports by itself. It works with any precoder."""
    known, history = view.statistics, len(view.reports)
    taps, error = _filters(known.doppler_rad.tobytes(), history, known.delay_steps, turning)
    level = np.searchsorted(np.sqrt(WHITE_SHARES[1:] * WHITE_SHARES[:-1]), _white_share(known))
    entry = level * level[0].size + np.arange(level[0].size).reshape(level[0].shape)
    mean = known.mean + (taps.take(entry, axis=1) * (view.reports - known.mean)).sum(axis=0)
    return Prediction(mean, known.variance - (1 - error.take(entry)) * _reported_variance(known))


def combined(view: View, turning: float = TURNING) -> Prediction:
    """The tracked prediction, except where the linear one is far surer."""
    (mean, variance), tracked = linear(view, turning), track(view)
    trust = 1 / (1 + doubt(variance, tracked) ** 2)
    mean[tracked.aps] += trust * (tracked.mean - mean[tracked.aps])
    variance[tracked.aps] += trust * (tracked.variance - variance[tracked.aps])
    return Prediction(mean, variance)


def doubt(linear_variance: np.ndarray, tracked: Tracked) -> FloatArray:
    """For the tracked APs: above one where the linear prediction counts more."""
    return tracked.variance / (EVEN_DOUBT * linear_variance[tracked.aps] + 1e-30)


def _reported_variance(known: Statistics) -> Float32Array:
    """The part of z's variance that reports show. The estimates' errors cause the rest."""
    return np.maximum(known.variance - known.estimate_error[..., None], 0, dtype=np.float32)


def _white_share(known: Statistics) -> FloatArray:
    """The share of each entry that is new in every cycle, since either pilot has noise."""
    return 1 - (1 - known.pilot_noise[:, :, None]) * (1 - known.pilot_noise[:, None])


def _covariance(doppler_rad: FloatArray, cycles: int, turning: float) -> FloatArray:
    """Of each entry over the cycles: the product of its device's, its stream's and the turning's.

    With MRT and no turning that is exact.
    """
    of_devices = covariance(doppler_rad, cycles, 0.0)
    lags = np.arange(cycles)[:, None] - np.arange(cycles)
    of_turning = np.exp(-np.mean((turning * doppler_rad) ** 2) * lags**2 / 4)
    return of_devices[:, None] * of_devices * of_turning


@lru_cache(maxsize=16)
def _filters(
    doppler: bytes, history: int, delay: int, turning: float
) -> tuple[Float32Array, Float32Array]:
    """The taps, (history, filters), and the share of the variance that each filter leaves.

    The filters are in the order of white share, device and stream.
    """
    cycles, white = history + delay, WHITE_SHARES[:, None, None, None, None]
    whole = (1 - white) * _covariance(np.frombuffer(doppler), cycles, turning)
    taps, error = wiener_filter(whole + white * np.eye(cycles), delay)
    by_age = taps.reshape(-1, history).T
    return by_age.astype(np.float32, order="C"), error.ravel().astype(np.float32)
