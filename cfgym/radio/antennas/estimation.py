"""Channels over explicit antennas, and their MMSE estimates. See docs/precoders.md."""

import math
from typing import NamedTuple

import numpy as np

from cfgym.radio.antennas.scattering import (
    approximate_correlation,
    array_response,
    exact_correlation,
)
from cfgym.radio.antennas.vectors import Vectors, add_multiple
from cfgym.radio.settings import EXACT, LargeScale, Radio
from cfgym.support.arrays import ComplexArray, FloatArray, IntArray, kernel


class Channels(NamedTuple):
    """The statistics of one drop's channels. Matrices are (aps, devices, antennas, antennas).

    With w the whitened signal of a device's pilot, which is CN(0, I), its estimate is ĥ = A w. A
    line of sight adds μ e^{jψ} to both h and ĥ, since the AP knows its uniform phase ψ.
    """

    covariance: ComplexArray  # R, of the scattered part, in 1/W
    estimator: ComplexArray  # A
    error_covariance: ComplexArray  # Q = R − A Aᴴ
    whitener: ComplexArray  # takes a received pilot y to w, (aps, pilots, antennas, antennas)
    pilots: IntArray  # each device's, renumbered without the pilots that nobody sends
    line_of_sight: ComplexArray | None = None  # μ, (aps, devices, antennas), if any link has one
    is_toeplitz: bool = True  # as a line array's covariances are

    @property
    def gain(self) -> FloatArray:
        """β, (aps, devices)."""
        return self.covariance[:, :, 0, 0].real + self._gain_in_sight

    @property
    def estimate_variance(self) -> FloatArray:
        """The mean power λ of an estimate's entries, averaged over the antennas, (aps, devices)."""
        scattered = (np.abs(self.estimator) ** 2).sum(axis=(2, 3)) / self.estimator.shape[2]
        return scattered + self._gain_in_sight

    @property
    def normal_vectors(self) -> int:
        """How many normal vectors one AP's estimates take: one for each pilot, and the phases."""
        _, pilots, antennas, _ = self.whitener.shape
        return pilots + (self.line_of_sight is not None) * math.ceil(len(self.pilots) / antennas)

    def estimates(self, m: int, normals: Vectors) -> Vectors:
        """AP m's estimates, from the first `normal_vectors` of these standard normal vectors."""
        estimates = transform(self.estimator[m], self.pilots, normals)
        if self.line_of_sight is not None:
            of_phases = normals[self.whitener.shape[1] :].reshape(-1, *normals.shape[2:])
            add_line_of_sight(estimates, self.line_of_sight[m], of_phases)
        return estimates

    @property
    def _gain_in_sight(self) -> FloatArray | float:
        return 0.0 if self.line_of_sight is None else np.abs(self.line_of_sight[:, :, 0]) ** 2


def channels_of(radio: Radio, channel: LargeScale) -> Channels:
    """The statistics of the channels of a batch of one drop."""
    scattered, line_of_sight = channel.gain[0], None
    if channel.rician_factor is not None and (factor := channel.rician_factor[0]).any():
        assert channel.angles_rad is not None
        scattered = scattered / (1 + factor)
        elevations_rad = 0.0 if channel.elevations_rad is None else channel.elevations_rad[0]
        response = array_response(channel.angles_rad[0], elevations_rad, radio.antennas)
        line_of_sight = np.sqrt(scattered * factor)[:, :, None] * response
    covariance = scattered[:, :, None, None] * _correlation(radio, channel)
    channels = _estimated(covariance, channel.pilots[0], radio.pilot_energy)
    return channels._replace(line_of_sight=line_of_sight, is_toeplitz=channel.correlation is None)


def _correlation(radio: Radio, channel: LargeScale) -> ComplexArray:
    if channel.correlation is not None:
        return channel.correlation[0]
    if radio.angular_spread_deg is None:
        return np.eye(radio.antennas, dtype=complex)
    assert channel.angles_rad is not None
    if radio.scattering != EXACT:
        return approximate_correlation(
            channel.angles_rad[0], radio.angular_spread_deg, radio.antennas
        )
    assert channel.elevations_rad is not None
    spreads_deg = radio.angular_spread_deg, radio.elevation_spread_deg
    return exact_correlation(
        channel.angles_rad[0], channel.elevations_rad[0], *spreads_deg, radio.antennas
    )


def _estimated(covariance: ComplexArray, pilots: IntArray, pilot_energy: FloatArray) -> Channels:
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


@kernel
def add_line_of_sight(vectors: Vectors, line_of_sight: ComplexArray, phases: FloatArray) -> None:
    """Add μ_k e^{jψ} to each vector k in place, where ψ is the phase of the series `phases[k]`."""
    phasor = np.empty((2, phases.shape[2]))
    for k in range(len(line_of_sight)):
        if line_of_sight[k, 0] != 0:
            for s in range(phasor.shape[1]):
                x, y = phases[k, 0, s] + 1e-100, phases[k, 1, s]
                reciprocal = 1 / math.sqrt(x * x + y * y)
                phasor[0, s], phasor[1, s] = x * reciprocal, y * reciprocal
            for n in range(line_of_sight.shape[1]):
                add_multiple(vectors[k, n], line_of_sight[k, n], phasor)
