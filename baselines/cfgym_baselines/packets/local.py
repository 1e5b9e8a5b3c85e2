"""What one AP knows by itself: its own fade without delay, and the drop's statistics."""

from typing import NamedTuple

import numpy as np

from cfgym.radio.forms.scale import log_scale
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym_baselines.packets.view import Statistics

TINY = 1e-12
MOST_CHANGE = 3.0
"""The limit of the logarithms in `Changes`."""


class Changes(NamedTuple):
    """How an AP's fade differs from its mean, at the static powers. All are (aps, devices)."""

    signal: FloatArray  # the log of its beam's amplitude at the device, over the mean
    harm: FloatArray  # the log of the noise that this beam causes, over the mean
    margin: FloatArray  # the change of the device's ln SINR, if all other APs have their means


class LocalFades:
    """Each AP's view of one cycle. No AP's row depends on another AP's fade."""

    def __init__(self, known: Statistics, report: np.ndarray) -> None:
        self._known, self._report = known, report
        static, others = known.static[:, None], 1 - np.eye(known.static.shape[1])
        mean_heard = (known.mean * static).sum(axis=0)
        self._of_other_aps = mean_heard - known.mean * static
        mean_noise = ((known.variance * static**2).sum(axis=0) + np.abs(mean_heard) ** 2) * others
        distortion = (known.static**2).sum(axis=1) @ known.distortion
        self.noise = 1 + distortion + mean_noise.sum(axis=1)
        self.amplitude = np.abs(np.diagonal(mean_heard)) + TINY
        self._others = others

    def changes(self, sharpness: float = 0.0) -> Changes:
        """With `sharpness`, the harm counts each device by exp(−sharpness · its margin)."""
        known, report, static = self._known, self._report, self._known.static
        own, mean_own = (np.einsum("mkk->mk", each).real for each in (report, known.mean))
        leak = np.abs(report) ** 2 * self._others
        mean_leak = (known.variance + np.abs(known.mean) ** 2) * self._others
        crosstalk = 2 * ((report - known.mean).conj() * self._of_other_aps).real * self._others
        added = ((leak - mean_leak) * static[:, None] + crosstalk) @ static[:, :, None]
        margin = 2 * _log(1 + (own - mean_own) * static / self.amplitude)
        margin -= _log(1 + added[..., 0] / self.noise)
        price = (np.exp(-sharpness * margin) / self.noise)[:, None]
        distortion = known.distortion[:, :, None]
        harm, mean_harm = (price @ (each + distortion) + TINY for each in (leak, mean_leak))
        signal = _log((own + TINY) / (mean_own + TINY))
        return Changes(signal, _log(harm / mean_harm)[:, 0], margin)

    def observations(self) -> Float32Array:
        """Every AP's observation, (aps, devices, `columns`)."""
        known = self._known
        signal_share = np.einsum("mkk->mk", known.mean).real * known.static / self.amplitude
        of_devices = [known.serving, log_scale(known.gain), known.static, signal_share]
        of_devices += [log_scale(np.broadcast_to(self.noise, known.gain.shape)), *self.changes()]
        scaled = self._report / np.sqrt(known.gain + 1e-6)[:, :, None]
        blocks = np.stack(of_devices, axis=-1), scaled.real, scaled.imag
        return np.concatenate(blocks, axis=-1, dtype=np.float32)


def columns(devices: int) -> tuple[str, ...]:
    of_devices = ("served", "gain", "static", "signal_share", "noise")
    of_beams = (f"{part}_{t}" for part in ("real", "imaginary") for t in range(devices))
    return (*of_devices, *(f"{name}_change" for name in Changes._fields), *of_beams)


def _log(ratio: FloatArray) -> FloatArray:
    return np.log(np.maximum(ratio, TINY)).clip(-MOST_CHANGE, MOST_CHANGE)
