"""Maximum-ratio transmission."""

import math
from typing import Any, ClassVar

import numpy as np

from cfgym.radio.antennas.estimation import Channels
from cfgym.radio.antennas.moments import with_symmetry
from cfgym.radio.antennas.transmitters import AccessPoint, SimulatedPrecoder
from cfgym.radio.antennas.vectors import Vectors
from cfgym.radio.forms import CLOSED_FORMS, Moments
from cfgym.radio.precoder import ClosedFormPrecoder
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray


class SimulatedMaximumRatio(SimulatedPrecoder):
    """MRT in the form of moments. It also stands in for a precoder known only by its moments."""

    forms: ClassVar[tuple[Any, ...]] = (Moments,)

    def vectors(self, estimates: Vectors, ap: AccessPoint, streams: IntArray) -> Vectors:
        return estimates[streams]

    def exact_moments(
        self, channels: Channels, per_fade: bool
    ) -> tuple[ComplexArray, FloatArray, FloatArray] | None:
        if not per_fade:
            return _of_estimates(channels)
        is_plain = channels.line_of_sight is None and not np.triu(channels.covariance, 1).any()
        return _of_unit_beams(channels) if is_plain else None


class MaximumRatio(ClosedFormPrecoder, SimulatedMaximumRatio):
    """Each beam is the device's channel estimate. Nothing is nulled, so the array gain is N."""

    forms = (*CLOSED_FORMS, Moments)
    fading = "matched_filter"

    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        return estimates


def _of_estimates(channels: Channels) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """For v_t = A_t w, the mean is tr(A_kᴴ A_t) on one pilot, and the variance tr(R_k A_t A_tᴴ).

    A line of sight adds μμᴴ to both covariances. On its own beam, ‖μ‖² is mean and not variance.
    """
    estimator, flat = channels.estimator, (*channels.estimator.shape[:2], -1)
    mean = with_symmetry(channels, estimator.reshape(flat).conj() @ estimator.reshape(flat).mT)
    covariance, outer = channels.covariance, estimator @ estimator.conj().mT
    steady = np.zeros(mean.shape)
    if (sight := channels.line_of_sight) is not None:
        of_sight = sight[..., None] * sight[..., None, :].conj()
        covariance, outer = covariance + of_sight, outer + of_sight
        steady = (np.abs(sight) ** 2).sum(axis=2, keepdims=True) * np.eye(len(channels.pilots))
    variance = (covariance.reshape(flat) @ outer.reshape(flat).conj().mT).real - steady**2
    mean = mean + steady
    return mean, variance + np.abs(mean) ** 2, np.diagonal(mean.real, axis1=1, axis2=2)


def _of_unit_beams(channels: Channels) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Without correlation, a unit beam on a device's pilot arrives as ‖ĥ‖ plus the error."""
    antennas, gain = channels.covariance.shape[2], channels.covariance[:, :, 0, 0].real
    same_pilot = channels.pilots[:, None] == channels.pilots
    estimate = channels.estimate_variance[:, :, None] * same_pilot
    mean = np.sqrt(estimate) * math.exp(math.lgamma(antennas + 0.5) - math.lgamma(antennas))
    return mean.astype(complex), gain[:, :, None] + (antennas - 1) * estimate, np.sign(gain)
