"""Regularised zero forcing and the local MMSE precoders. q is a device's pilot power."""

import math

import numpy as np

from cfgym.radio.antennas.transmitters import AccessPoint, SimulatedPrecoder
from cfgym.radio.antennas.vectors import Vectors, add_conjugate_product, add_product, fill, scale
from cfgym.radio.forms import Moments
from cfgym.support.arrays import ComplexArray, FloatArray, IntArray, kernel, leaf


class RegularisedZeroForcing(SimulatedPrecoder):
    """v_t = (Σ_j q_j ĥ_j ĥ_jᴴ + I)⁻¹ ĥ_t, over all devices j."""

    forms = (Moments,)

    def terms(self, ap: AccessPoint) -> tuple[FloatArray, ComplexArray]:
        """The weight of each ĥ_j ĥ_jᴴ in the matrix, and what it has besides those and I."""
        return ap.pilot_power_w, np.zeros_like(ap.error_covariance[0])

    def vectors(self, estimates: Vectors, ap: AccessPoint, streams: IntArray) -> Vectors:
        weights, errors = self.terms(ap)
        return _regularised(estimates, weights, errors + np.eye(len(errors)), streams)


class LocalMmse(RegularisedZeroForcing):
    """v_t = (Σ_j q_j (ĥ_j ĥ_jᴴ + Q_j) + I)⁻¹ ĥ_t, over all devices j."""

    def terms(self, ap: AccessPoint) -> tuple[FloatArray, ComplexArray]:
        weights = ap.pilot_power_w * ap.served if self.depends_on_links else ap.pilot_power_w
        return weights, ap.error_covariance.T.dot(weights).T


class LocalPartialMmse(LocalMmse):
    """Local MMSE over the devices that the AP serves."""

    depends_on_links = True


@kernel
def _regularised(
    estimates: Vectors, weights: FloatArray, constant: ComplexArray, streams: IntArray
) -> Vectors:
    """(Σ_j weight_j ĥ_j ĥ_jᴴ + constant)⁻¹ ĥ_t for each stream t, by a Cholesky factorisation."""
    _, antennas, _, fades = estimates.shape
    lower, reciprocal = np.empty((antennas, antennas, 2, fades)), np.empty((antennas, fades))
    for a in range(antennas):
        for b in range(a + 1):
            fill(lower[a, b], constant[a, b])
            for j in range(len(weights)):
                if weights[j] > 0:
                    add_conjugate_product(lower[a, b], weights[j], estimates[j, b], estimates[j, a])
    _factorise(lower, reciprocal)
    beams = np.empty((len(streams), antennas, 2, fades))
    for i in range(len(streams)):
        _solve(lower, reciprocal, estimates[streams[i]], beams[i])
    return beams


@leaf
def _factorise(lower: FloatArray, reciprocal: FloatArray) -> None:
    """Turn a lower triangle into its Cholesky factor L, with 1 / L_aa in `reciprocal`."""
    for a in range(len(lower)):
        for b in range(a + 1):
            for c in range(b):
                add_conjugate_product(lower[a, b], -1.0, lower[b, c], lower[a, c])
            if b < a:
                scale(lower[a, b], reciprocal[b])
        for s in range(reciprocal.shape[1]):
            # The matrix exceeds the identity, so only rounding can put a pivot below one.
            reciprocal[a, s] = 1 / math.sqrt(max(lower[a, a, 0, s], 1.0))


@leaf
def _solve(lower: FloatArray, reciprocal: FloatArray, right: FloatArray, out: FloatArray) -> None:
    """Write (L Lᴴ)⁻¹ right into `out`."""
    antennas = len(lower)
    for a in range(antennas):
        for s in range(out.shape[2]):
            out[a, 0, s], out[a, 1, s] = right[a, 0, s], right[a, 1, s]
        for b in range(a):
            add_product(out[a], -1.0, lower[a, b], out[b])
        scale(out[a], reciprocal[a])
    for a in range(antennas - 1, -1, -1):
        for b in range(a + 1, antennas):
            add_conjugate_product(out[a], -1.0, lower[b, a], out[b])
        scale(out[a], reciprocal[a])
