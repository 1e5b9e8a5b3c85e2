"""One drop's APs, and the beams that they form from their channel estimates."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from cfgym.radio.antennas.estimation import Channels, channels_of
from cfgym.radio.antennas.vectors import Vectors, normalise
from cfgym.radio.precoder import Precoder
from cfgym.radio.settings import LargeScale, Radio
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray


class AccessPoint(NamedTuple):
    """What one AP knows besides its channel estimates. The first axis counts devices."""

    error_covariance: ComplexArray  # Q, in 1/W
    pilot_power_w: FloatArray
    served: BoolArray


class SimulatedPrecoder(Precoder, ABC):
    """A precoder that works over explicit antennas, with any correlation and normalisation.

    Attributes:
        is_symmetric: Whether its beams favour no phase and neither end of the array. The mean of
            a precoded channel is then zero between different pilots, and real on a line array.
    """

    is_symmetric: ClassVar[bool] = True

    @abstractmethod
    def vectors(self, estimates: Vectors, ap: AccessPoint, streams: IntArray) -> Vectors:
        """A new array of one AP's unnormalised beams for the devices in `streams`."""

    def exact_moments(
        self, channels: Channels, per_fade: bool
    ) -> tuple[ComplexArray, FloatArray, FloatArray] | None:
        """E[h_kᴴ v_t], E[|h_kᴴ v_t|²] and E[‖v_t‖²] at each AP, if they have a closed form."""
        return None


class Transmitters:
    """The APs of a batch of one drop, with all that their beams depend on."""

    def __init__(self, radio: Radio, channel: LargeScale, serving: BoolArray) -> None:
        assert isinstance(radio.precoder, SimulatedPrecoder)
        self.radio, self.precoder, self.serving = radio, radio.precoder, serving[0]
        self.channels = channels_of(radio, channel)

    def access_point(self, m: int) -> AccessPoint:
        errors = self.channels.error_covariance[m]
        return AccessPoint(errors, self.radio.pilot_power_w, self.serving[m])

    def beams(self, m: int, estimates: Vectors, streams: IntArray) -> Vectors:
        """AP m's beams for these streams, before their `beam_factor`."""
        beams = self.precoder.vectors(estimates, self.access_point(m), streams)
        if self.radio.per_fade:
            normalise(beams)
        return beams
