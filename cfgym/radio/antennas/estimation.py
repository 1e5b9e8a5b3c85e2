"""Spatially correlated channels and their MMSE estimates. docs/precoders.md has the equations."""

import math
from typing import NamedTuple

import numpy as np

from cfgym.radio.antennas.vectors import Vectors, add_multiple
from cfgym.support.arrays import ComplexArray, FloatArray, IntArray, kernel


class Channels(NamedTuple):
    """The statistics of one drop's channels. Matrices are (aps, devices, antennas, antennas).

    With w the whitened signal of a device's pilot, which is CN(0, I), its estimate is ĥ = A w.
    """

    covariance: ComplexArray  # R = βC, in 1/W
    estimator: ComplexArray  # A
    error_covariance: ComplexArray  # Q = R − A Aᴴ
    whitener: ComplexArray  # takes a received pilot y to w, (aps, pilots, antennas, antennas)
    pilots: IntArray  # each device's, renumbered without the pilots that nobody sends

    @property
    def estimate_variance(self) -> FloatArray:
        """The variance λ of an estimate's entries, averaged over the antennas, (aps, devices)."""
        return (np.abs(self.estimator) ** 2).sum(axis=(2, 3)) / self.estimator.shape[2]


def correlation(angles_rad: FloatArray, spread_deg: float, antennas: int) -> ComplexArray:
    """C for a half-wavelength line array under Gaussian local scattering, (..., N, N).

    C[a, b] = exp(jπ(a − b) sin φ − (σπ(a − b) cos φ)² / 2), for the angle φ and the spread σ.
    """
    phases = math.pi * np.arange(1 - antennas, antennas)
    angles = angles_rad[..., None]
    decay = (math.radians(spread_deg) * phases * np.cos(angles)) ** 2 / 2
    by_distance, index = np.exp(1j * phases * np.sin(angles) - decay), np.arange(antennas)
    return by_distance[..., index[:, None] - index + antennas - 1]


def estimate_channels(
    covariance: ComplexArray, pilots: IntArray, pilot_energy: FloatArray
) -> Channels:
    """The MMSE estimators of channels with these covariances.

    Args:
        pilot_energy: Pilot length times pilot power, E, (devices,), in W.
    """
    aps, _, antennas, _ = covariance.shape
    used, pilots = np.unique(pilots, return_inverse=True)
    received = np.zeros((aps, len(used), antennas, antennas), complex)  # Ψ = Σ E R + I
    for k, pilot in enumerate(pilots):
        received[:, pilot] += pilot_energy[k] * covariance[:, k]
    # Above 140 dB, rounding would swallow the noise, and could leave Ψ indefinite.
    noise = np.maximum(1, 1e-14 * np.trace(received, axis1=2, axis2=3).real)
    received += noise[:, :, None, None] * np.eye(antennas)
    whitener = np.asarray(np.linalg.inv(np.linalg.cholesky(received)), complex)
    estimator = np.sqrt(pilot_energy)[:, None, None] * covariance @ whitener.conj().mT[:, pilots]
    error_covariance = covariance - estimator @ estimator.conj().mT
    return Channels(covariance, estimator, error_covariance, whitener, pilots)


def matrix_roots(covariance: ComplexArray) -> ComplexArray:
    """Matrices S with S Sᴴ equal to these covariances, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(values.clip(min=0))[..., None, :]


@kernel
def transform(matrices: ComplexArray, sources: IntArray, normals: FloatArray) -> Vectors:
    """The vectors A_k w, for each matrix A_k and its w ~ CN(0, I) from `normals[sources[k]]`.

    Args:
        normals: Standard normal numbers in the layout of `Vectors`.
    """
    count, antennas, _ = matrices.shape
    vectors = np.zeros((count, antennas, 2, normals.shape[3]))
    for k in range(count):
        for a in range(antennas):
            for b in range(antennas):
                if matrices[k, a, b] != 0:  # without correlation the matrices are diagonal
                    factor = math.sqrt(0.5) * matrices[k, a, b]
                    add_multiple(vectors[k, a], factor, normals[sources[k], b])
    return vectors
