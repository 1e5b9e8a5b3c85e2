"""The power of every link, for the fewest expected losses under a prediction of the fade.

With Gaussian errors in the prediction, each device's ln SINR has a mean and a deviation.
Its *safety* is by how many deviations it exceeds the threshold, counting the code's own width too.
Adam climbs a soft minimum of the safeties.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import Float32Array, FloatArray, kernel, leaf
from cfgym_baselines.packets.view import Prediction, Statistics

START = 0.7
"""The first amplitudes over the static ones, which leaves each AP some room."""

STEPS, STEP, MOMENTUM, SQUARE_MOMENTUM = 40, 0.15, 0.7, 0.9
LEAST_STEP = 0.3
"""A step is in proportion to the amplitude plus this share of its first one, so it can revive."""

SHARPNESS = 1.5
"""The soft minimum weighs a device by exp(−SHARPNESS · safety)."""

CHOOSING_WIDTH = 0.4
"""In an overloaded drop, further climbs count each device as at most one lost packet.

One of them first widens the error curve to this, so that devices far below it still pull.
"""

ONE, TWO, TINY = np.float32(1), np.float32(2), np.float32(1e-20)


class Fade(NamedTuple):
    """A prediction as the kernel reads it.

    The first three are what adds to a device's noise, (aps, streams, devices). The next three are
    its signal, (aps, devices).
    """

    real: Float32Array
    imaginary: Float32Array
    variance: Float32Array
    signal_real: Float32Array
    signal_imaginary: Float32Array
    signal_variance: Float32Array
    distortion: Float32Array


def allocate(known: Statistics, prediction: Prediction, steps: int = STEPS) -> FloatArray:
    """Each link's amplitude, (aps, devices), whose square is a share of its AP's budget."""
    # Each device's gains are divided by its usual noise, to stay within single precision.
    usual = 1 + np.einsum(
        "mkt,mt->k", known.variance + known.distortion[..., None], known.static**2
    )
    unit = usual.astype(np.float32) ** -0.5
    mean = np.multiply(prediction.mean.mT, unit, dtype=np.complex64, order="C")
    variance = np.multiply(prediction.variance.mT, unit**2, dtype=np.float32, order="C")
    own_mean, own_variance = np.einsum("mkk->mk", mean), np.einsum("mkk->mk", variance)  # views
    if known.code.knows_fade:
        signal, signal_variance = own_mean.copy(), own_variance.copy()
        own_variance[:] = 0
    else:  # whatever differs from the mean channel is noise
        signal, signal_variance = np.einsum("mkk->mk", known.mean) * unit, 0 * own_variance
    own_mean -= signal
    arrays = mean.real, mean.imag, variance, signal.real, signal.imag, signal_variance
    fade = Fade(*map(_single, (*arrays, known.distortion * unit**2)))
    start = START * np.maximum(known.static, 0.01 * known.static.max(axis=0)) * known.serving
    start /= np.maximum(np.linalg.norm(start, axis=1, keepdims=True), 1)
    climb, width = partial(_climb, fade, unit**2, known.code.log_threshold, steps), known.code.width
    best, safety = climb(width, _single(start), False)
    if safety < 0 and _is_overloaded(known):
        chosen, _ = climb(CHOOSING_WIDTH, best, True)
        polished = (climb(width, each, True) for each in (best, chosen))
        best, _ = max(polished, key=lambda found: found[1])
    return best.astype(float)


def _is_overloaded(known: Statistics) -> bool:
    """Whether the static powers leave a device near or below the threshold in the mean fade.

    A prediction alone cannot tell: one that is too unsure would give up devices that need not be.
    """
    heard = np.abs(np.einsum("mkt,mt->kt", known.mean, known.static)) ** 2
    signal, spread = np.diagonal(heard), known.variance + known.distortion[..., None]
    noise = 1 + np.einsum("mkt,mt->k", spread, known.static**2) + heard.sum(axis=1) - signal
    needed = math.exp(known.code.log_threshold + known.code.width)
    return bool((signal < needed * noise)[signal > 0].any())


def _single(values: np.ndarray) -> Float32Array:
    return np.ascontiguousarray(values, np.float32)


@kernel
def _climb(
    fade: Fade,
    thermal: Float32Array,
    log_threshold: float,
    steps: int,
    width: float,
    start: Float32Array,
    may_give_up: bool,
) -> tuple[Float32Array, float]:
    """Return the best amplitudes that were met, and their soft minimum."""
    devices = start.shape[1]
    amplitude, best, most_safety = start.copy(), start.copy(), -math.inf
    gradient, moment, square = np.zeros_like(start), np.zeros_like(start), np.zeros_like(start)
    heard, own = np.empty((3, devices, devices), np.float32), np.empty((5, devices), np.float32)
    scratch = np.empty((4, devices))
    for step in range(steps + 1):
        _hear(fade, thermal, amplitude, heard, own)
        safety = _soft_safety(heard, own, scratch, log_threshold, width, may_give_up)
        if safety > most_safety:
            best[:], most_safety = amplitude, safety
        _gradient(fade, amplitude, heard, own, gradient)
        unbiased = math.sqrt(1 - SQUARE_MOMENTUM ** (step + 1)) / (1 - MOMENTUM ** (step + 1))
        size = STEP * unbiased * min(1.0, 2 - 2 * step / steps)
        _move(amplitude, start, gradient, moment, square, np.float32(size))
    return best, most_safety


REAL, IMAGINARY, VARIANCE, NOISE, NOISE_VARIANCE = range(5)
"""The rows of `own`. The first three, which `heard` has too, describe an amplitude."""


@leaf
def _hear(
    fade: Fade,
    thermal: Float32Array,
    amplitude: Float32Array,
    heard: Float32Array,
    own: Float32Array,
) -> None:
    """Fill `heard` with each stream at each device, and `own` with each signal and noise."""
    aps, devices = amplitude.shape
    heard[:], own[:] = 0, 0
    for m in range(aps):
        total = np.float32(0)
        for t in range(devices):
            a = amplitude[m, t]
            total += a * a
            own[REAL, t] += a * fade.signal_real[m, t]
            own[IMAGINARY, t] += a * fade.signal_imaginary[m, t]
            own[VARIANCE, t] += a * a * fade.signal_variance[m, t]
            for k in range(devices):
                heard[REAL, t, k] += a * fade.real[m, t, k]
                heard[IMAGINARY, t, k] += a * fade.imaginary[m, t, k]
                heard[VARIANCE, t, k] += a * a * fade.variance[m, t, k]
        for k in range(devices):
            own[NOISE, k] += total * fade.distortion[m, k]
    for t in range(devices):
        own[NOISE, t] += thermal[t]
        for k in range(devices):
            power = heard[REAL, t, k] ** 2 + heard[IMAGINARY, t, k] ** 2
            variance = heard[VARIANCE, t, k]
            own[NOISE, k] += power + variance
            own[NOISE_VARIANCE, k] += variance * (TWO * power + variance)


@leaf
def _soft_safety(
    heard: Float32Array,
    own: Float32Array,
    scratch: FloatArray,
    log_threshold: float,
    width: float,
    may_give_up: bool,
) -> float:
    """The soft minimum. `heard` and `own` become its derivatives by their squares."""
    devices = own.shape[1]
    signal, deviation, safety, counted = scratch[0], scratch[1], scratch[2], scratch[3]
    least = math.inf
    for k in range(devices):
        signal[k] = np.float64(own[REAL, k]) ** 2 + np.float64(own[IMAGINARY, k]) ** 2
        noise = np.float64(own[NOISE, k])
        safety[k] = -math.inf if may_give_up else math.inf  # without a signal: lost, or left out
        if signal[k] > TINY:
            spread = own[NOISE_VARIANCE, k] / noise**2 + 2 * own[VARIANCE, k] / signal[k]
            deviation[k] = math.sqrt(width**2 + spread)
            safety[k] = (math.log(signal[k] / noise) - log_threshold) / deviation[k]
        counted[k] = safety[k]
        if may_give_up:  # its weight becomes a logistic function of the safety
            bend = math.log1p(math.exp(-SHARPNESS * abs(safety[k]))) / SHARPNESS
            counted[k] = max(safety[k], 0.0) + bend
        least = min(least, counted[k])
    total = 0.0
    for k in range(devices):
        total += math.exp(-SHARPNESS * (counted[k] - least))
    for k in range(devices):
        if signal[k] <= TINY:
            own[:, k] = 0
            continue
        noise = np.float64(own[NOISE, k])
        slope = math.exp(SHARPNESS * (safety[k] - counted[k]))
        by_log_sinr = math.exp(-SHARPNESS * (counted[k] - least)) / total * slope / deviation[k]
        by_spread = -by_log_sinr * max(safety[k], 0.0) / (2 * deviation[k])  # it never gambles
        by_signal = (by_log_sinr - 2 * by_spread * own[VARIANCE, k] / signal[k]) / signal[k]
        own[REAL, k] *= by_signal
        own[IMAGINARY, k] *= by_signal
        own[VARIANCE, k] = 2 * by_spread / signal[k]
        own[NOISE, k] = -(by_log_sinr + 2 * by_spread * own[NOISE_VARIANCE, k] / noise**2) / noise
        own[NOISE_VARIANCE, k] = by_spread / noise**2
    for t in range(devices):
        for k in range(devices):
            power = heard[REAL, t, k] ** 2 + heard[IMAGINARY, t, k] ** 2
            by_power = own[NOISE, k] + TWO * own[NOISE_VARIANCE, k] * heard[VARIANCE, t, k]
            heard[REAL, t, k] *= by_power
            heard[IMAGINARY, t, k] *= by_power
            heard[VARIANCE, t, k] = by_power + TWO * own[NOISE_VARIANCE, k] * power
    return least - math.log(total) / SHARPNESS


@leaf
def _gradient(
    fade: Fade, amplitude: Float32Array, heard: Float32Array, own: Float32Array, out: Float32Array
) -> None:
    """Half of the gradient by each amplitude, from the derivatives that `_soft_safety` left."""
    aps, devices = amplitude.shape
    for m in range(aps):
        by_total = np.float32(0)
        for k in range(devices):
            by_total += own[NOISE, k] * fade.distortion[m, k]
        for t in range(devices):
            linear = own[REAL, t] * fade.signal_real[m, t]
            linear += own[IMAGINARY, t] * fade.signal_imaginary[m, t]
            by_power = by_total + own[VARIANCE, t] * fade.signal_variance[m, t]
            for k in range(devices):
                linear += heard[REAL, t, k] * fade.real[m, t, k]
                linear += heard[IMAGINARY, t, k] * fade.imaginary[m, t, k]
                by_power += heard[VARIANCE, t, k] * fade.variance[m, t, k]
            out[m, t] = linear + by_power * amplitude[m, t]


@leaf
def _move(
    amplitude: Float32Array,
    start: Float32Array,
    gradient: Float32Array,
    moment: Float32Array,
    square: Float32Array,
    size: np.float32,
) -> None:
    """A step of Adam. An AP at its budget moves along it, and none ends above it."""
    aps, devices = amplitude.shape
    for m in range(aps):
        total, outwards = np.float32(0), np.float32(0)
        for t in range(devices):
            total += amplitude[m, t] ** 2
            outwards += amplitude[m, t] * gradient[m, t]
        pull = outwards / total if total > 0.999 and outwards > 0 else np.float32(0)
        total = np.float32(0)
        for t in range(devices):
            slope = gradient[m, t] - pull * amplitude[m, t]
            moment[m, t] += np.float32(1 - MOMENTUM) * (slope - moment[m, t])
            square[m, t] += np.float32(1 - SQUARE_MOMENTUM) * (slope * slope - square[m, t])
            reach = size * (amplitude[m, t] + np.float32(LEAST_STEP) * start[m, t])
            moved = amplitude[m, t] + reach * moment[m, t] / np.sqrt(square[m, t] + TINY)
            amplitude[m, t] = max(moved, np.float32(0))
            total += amplitude[m, t] ** 2
        scale = ONE / np.sqrt(max(total, ONE))
        for t in range(devices):
            amplitude[m, t] *= scale
