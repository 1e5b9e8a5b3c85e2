"""Fading in time."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from cfgym.fading.jakes import BLOCK, JakesFading, doppler_phase


def fades(doppler_rad, blocks, antennas=400):
    """Complex fades of unit variance, (devices, antennas, cycles)."""
    fading = JakesFading(np.array(doppler_rad), 1, antennas, np.random.default_rng(0))
    parts = np.concatenate([fading.next_block().copy() for _ in range(blocks)], axis=-1)
    return (parts[:, :, 0] + 1j * parts[:, :, 1]) / np.sqrt(2)


def test_the_autocorrelation_is_jakes_within_and_across_blocks():
    doppler_rad = doppler_phase(np.array([1.0, 5.0, 20.0]), 3.5e9, 2e-3)
    assert doppler_rad[1] == pytest.approx(2 * np.pi * 5 / 0.085655 * 2e-3, rel=1e-4)
    h = fades(doppler_rad, blocks=20)
    for lag in (0, 1, 2, 3, 5, 10, 20, BLOCK):
        measured = (h[..., lag:] * h[..., : h.shape[-1] - lag].conj()).mean(axis=(1, 2))
        assert np.abs(measured - j0(doppler_rad * lag)).max() < 0.02, lag
    assert abs((h[0] * h[1].conj()).mean()) < 0.02
    assert abs((h[:, 1:] * h[:, :-1].conj()).mean()) < 0.02


@pytest.mark.parametrize("doppler_rad", [0.0, 0.15, 0.7, 30.0])
def test_the_first_cycle_and_a_late_one_are_rayleigh(doppler_rad):
    (h,) = fades([doppler_rad], blocks=30, antennas=2000)
    for cycle in (0, -1):
        assert stats.kstest(np.abs(h[:, cycle]) ** 2, "expon").pvalue > 1e-3


def test_a_device_at_rest_keeps_its_fade():
    (h,) = fades([0.0], blocks=10)
    assert np.abs(h - h[:, :1]).max() < 1e-3
