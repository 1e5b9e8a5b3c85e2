"""What the rest of cfgym asks of a precoder."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from cfgym.arrays import BoolArray

ComplexArray = NDArray[np.complex128]


class Precoder(ABC):
    """A local precoder, defined by the pilots that an AP nulls.

    Each null costs the AP one antenna of array gain. A device whose pilot is nulled hears the AP
    only through the error of its channel estimate.

    Attributes:
        nulls_served: Whether an AP nulls the pilots of the devices that it serves.
        nulls_unserved: Whether it also nulls all other pilots.
        fading: The law of its beams' effective channels; see `cfgym.fading.reception`.
    """

    nulls_served: ClassVar[bool]
    nulls_unserved: ClassVar[bool]
    fading: ClassVar[Literal["matched_filter", "zero_forcing"]]

    @abstractmethod
    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        """One AP's unnormalised precoding vectors, one for each pilot.

        Args:
            estimates: Channel estimates up to a factor for each pilot, (samples, antennas, pilots).
            nulled: The AP's row of `nulled_pilots`.
        """

    def size_error(self, antennas: int, pilot_length: int, has_own_pilots: bool) -> str | None:
        """The message for a network in which this precoder cannot work, or else None.

        Args:
            has_own_pilots: Whether the pilot length is simply the number of devices.
        """
        return None

    @property
    def links_cost_antennas(self) -> bool:
        """Whether an AP's array gain depends on whom it serves."""
        return self.nulls_served and not self.nulls_unserved

    def nulled_pilots(self, served_pilots: BoolArray) -> BoolArray:
        """The pilots that each AP nulls, given those on which it serves a device, (aps, pilots)."""
        return np.where(served_pilots, self.nulls_served, self.nulls_unserved)

    def idle_array_gain(self, antennas: int, pilot_length: int) -> int:
        """The array gain of an AP that serves nobody."""
        return antennas - pilot_length * self.nulls_unserved

    def max_served_pilots(self, antennas: int, devices: int) -> int:
        """On how many pilots one AP can serve devices."""
        return antennas - 1 if self.links_cost_antennas else devices


class ZeroForcing(Precoder):
    """Beams from the pseudo-inverse of the nulled pilots' estimates."""

    nulls_served = True
    fading = "zero_forcing"

    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        beams, columns = np.zeros_like(estimates), estimates[..., nulled]
        beams[..., nulled] = columns @ np.linalg.inv(columns.conj().mT @ columns)
        return beams
