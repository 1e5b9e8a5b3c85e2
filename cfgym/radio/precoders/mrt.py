"""Maximum-ratio transmission."""

import math
from typing import Any, ClassVar

import numpy as np

from cfgym.radio.antennas.estimation import Channels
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
        is_correlated = np.triu(channels.covariance, 1).any()
        return None if is_correlated else _of_unit_beams(channels)


class MaximumRatio(ClosedFormPrecoder, SimulatedMaximumRatio):
    """Each beam is the device's channel estimate. Nothing is nulled, so the array gain is N."""

    forms = (*CLOSED_FORMS, Moments)
    fading = "matched_filter"

    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        return estimates


def _of_estimates(channels: Channels) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """For v_t = A_t w, the mean is tr(A_kᴴ A_t) on one pilot, and the variance tr(R_k A_t A_tᴴ)."""
    estimator, flat = channels.estimator, (*channels.estimator.shape[:2], -1)
    same_pilot = channels.pilots[:, None] == channels.pilots
    mean = (estimator.reshape(flat).conj() @ estimator.reshape(flat).mT).real * same_pilot
    outer = estimator @ estimator.conj().mT
    variance = (channels.covariance.reshape(flat) @ outer.reshape(flat).conj().mT).real
    return mean.astype(complex), variance + mean**2, np.diagonal(mean, axis1=1, axis2=2)


def _of_unit_beams(channels: Channels) -> tuple[ComplexArray, FloatArray, FloatArray]:
    """Without correlation, a unit beam on a device's pilot arrives as ‖ĥ‖ plus the error."""
    antennas, gain = channels.covariance.shape[2], channels.covariance[:, :, 0, 0].real
    same_pilot = channels.pilots[:, None] == channels.pilots
    estimate = channels.estimate_variance[:, :, None] * same_pilot
    mean = np.sqrt(estimate) * math.exp(math.lgamma(antennas + 0.5) - math.lgamma(antennas))
    return mean.astype(complex), gain[:, :, None] + (antennas - 1) * estimate, np.sign(gain)
