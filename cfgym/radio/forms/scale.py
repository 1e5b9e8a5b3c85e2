"""The scales on which observations show gains and pilots."""

import math

import numpy as np

from cfgym.support.arrays import Float32Array, FloatArray, IntArray

LOG_FLOOR = 1e-6
LOG_SPAN = 6 * math.log(10)
"""A ratio x is shown as ln(x + LOG_FLOOR) / LOG_SPAN: −1 for none, 0 at 0 dB, 1 at 60 dB."""


LOW, HIGH = -1.0, 3.0


def log_scale(ratio: FloatArray) -> Float32Array:
    logs = np.log(np.minimum(ratio, 1e30).astype(np.float32) + LOG_FLOOR)
    return (logs / LOG_SPAN).clip(LOW, HIGH)


def from_log_scale(logs: np.ndarray) -> FloatArray:
    ratio = np.exp(LOG_SPAN * logs.astype(float)) - LOG_FLOOR
    return np.where(ratio > 1e-3 * LOG_FLOOR, ratio, 0)


def pilot_scale(pilots: IntArray) -> FloatArray:
    """Each device's pilot over K, or over the highest pilot if that is more."""
    return pilots / max(pilots.shape[1], pilots.max())
