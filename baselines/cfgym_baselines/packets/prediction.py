"""Predict the next cycle's precoded channels from the reports."""

from functools import lru_cache

import numpy as np

from cfgym.fading.jakes import covariance
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym_baselines.packets.tracking import Tracked, track, wiener_filter
from cfgym_baselines.packets.view import Prediction, View

WHITE_SHARE = 2e-3
TURNING = 1.5
"""A beam also turns with the devices that it avoids, as if at this multiple of their speed."""

EVEN_DOUBT = 3.0
"""Both predictions count alike where the tracked one has this multiple of the other's variance."""


def stale(view: View, turning: float = TURNING) -> Prediction:
    """The latest report, with the variance by which the next fade differs from it."""
    known = view.statistics
    correlation = _covariance(known.doppler_rad, known.delay_steps + 1, turning)[..., -1, 0]
    return Prediction(view.reports[0], 2 * (1 - correlation) * known.variance)


def linear(view: View, turning: float = TURNING) -> Prediction:
    """A Wiener filter on each entry of the reports by itself. It works with any precoder."""
    known, history = view.statistics, len(view.reports)
    taps, error = _filters(known.doppler_rad.tobytes(), history, known.delay_steps, turning)
    mean = known.mean + (taps[:, None] * (view.reports - known.mean)).sum(axis=0)
    return Prediction(mean, error * known.variance)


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


def _covariance(doppler_rad: FloatArray, cycles: int, turning: float) -> FloatArray:
    """Of each entry over the cycles: the product of its device's, its stream's and the turning's.

    With MRT and no turning that is exact.
    """
    of_devices = covariance(doppler_rad, cycles, 0.0)
    lags = np.arange(cycles)[:, None] - np.arange(cycles)
    of_turning = np.exp(-np.mean((turning * doppler_rad) ** 2) * lags**2 / 4)
    whole = of_devices[:, None] * of_devices * of_turning
    return (1 - WHITE_SHARE) * whole + WHITE_SHARE * np.eye(cycles)


@lru_cache(maxsize=64)
def _filters(
    doppler: bytes, history: int, delay: int, turning: float
) -> tuple[Float32Array, Float32Array]:
    """Each entry's taps, (history, devices, streams), and the share of its variance they leave."""
    taps, error = wiener_filter(
        _covariance(np.frombuffer(doppler), history + delay, turning), delay
    )
    return np.moveaxis(taps, -1, 0).astype(np.float32, order="C"), error.astype(np.float32)
