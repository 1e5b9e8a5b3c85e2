"""What the rest of cfgym asks of a precoder."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from cfgym.radio.antennas.estimation import Channels
from cfgym.radio.antennas.vectors import Vectors
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray


class Precoder:
    """A local precoder, and the limits that its nulls put on the network.

    Each nulled pilot costs the AP one antenna of array gain. A device whose pilot is nulled hears
    the AP only through the error of its channel estimate. By default nothing is nulled.

    Attributes:
        nulls_served: Whether an AP nulls at least the devices that it serves.
        nulls_all_pilots: Whether it nulls every pilot, even one that no device sends.
        depends_on_links: Whether an AP's beams change with the devices that it serves.
    """

    nulls_served: ClassVar[bool] = False
    nulls_all_pilots: ClassVar[bool] = False
    depends_on_links: ClassVar[bool] = False

    def nulled(self, serving: BoolArray, gain: FloatArray, antennas: int) -> BoolArray:
        """Whether AP m nulls device k, and with it all devices on k's pilot.

        All arrays are (drops, aps, devices). An AP must null fewer pilots than it has antennas.
        """
        return np.zeros(serving.shape, bool)

    def size_error(self, antennas: int, pilot_length: int, one_pilot_each: bool) -> str | None:
        """The message for a network in which this precoder cannot work, or else None.

        Args:
            one_pilot_each: Whether the pilot length is simply the number of devices.
        """
        return None

    @property
    def links_cost_antennas(self) -> bool:
        """Whether an AP's array gain depends on whom it serves."""
        return self.nulls_served and not self.nulls_all_pilots

    def idle_array_gain(self, antennas: int, pilot_length: int) -> int:
        """The array gain of an AP that serves nobody, from which searches for links start."""
        return antennas - pilot_length * self.nulls_all_pilots

    def max_served_pilots(self, antennas: int, devices: int) -> int:
        """On how many pilots one AP can serve devices."""
        return antennas - 1 if self.links_cost_antennas else devices


class ClosedFormPrecoder(Precoder, ABC):
    """A precoder with the paper's SINR, under uncorrelated fading and beams of unit mean power.

    Attributes:
        fading: The distribution of its beams' effective channels; see `cfgym.fading.reception`.
    """

    fading: ClassVar[Literal["matched_filter", "zero_forcing"]]

    @abstractmethod
    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        """One AP's unnormalised precoding vectors, one for each pilot.

        Args:
            estimates: Channel estimates up to a factor for each pilot, (samples, antennas, pilots).
            nulled: Whether the AP nulls each pilot.
        """


class ZeroForcing(ClosedFormPrecoder):
    """Beams from the pseudo-inverse of the nulled pilots' estimates."""

    nulls_served = True
    fading = "zero_forcing"

    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        beams, columns = np.zeros_like(estimates), estimates[..., nulled]
        beams[..., nulled] = columns @ np.linalg.inv(columns.conj().mT @ columns)
        return beams


class AccessPoint(NamedTuple):
    """What one AP knows besides its channel estimates. The first axis counts devices."""

    error_covariance: ComplexArray  # Q, in 1/W
    pilot_power_w: FloatArray
    served: BoolArray


class SimulatedPrecoder(Precoder, ABC):
    """A precoder that works over explicit antennas, with any correlation and normalisation.

    Attributes:
        is_symmetric: Whether its beams favour no phase and neither end of the array. The mean of
            a precoded channel is then real, and zero between different pilots.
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
