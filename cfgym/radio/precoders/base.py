"""What the rest of cfgym asks of a precoder."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from cfgym.arrays import BoolArray, FloatArray

ComplexArray = NDArray[np.complex128]


class Precoder(ABC):
    """A local precoder, defined by the devices that each AP nulls.

    Each nulled pilot costs the AP one antenna of array gain. A device whose pilot is nulled hears
    the AP only through the error of its channel estimate.

    Attributes:
        nulls_served: Whether an AP nulls at least the devices that it serves.
        nulls_all_pilots: Whether it nulls every pilot, even one that no device sends.
        fading: The distribution of its beams' effective channels; see `cfgym.fading.reception`.
    """

    nulls_served: ClassVar[bool]
    nulls_all_pilots: ClassVar[bool] = False
    fading: ClassVar[Literal["matched_filter", "zero_forcing"]]

    @abstractmethod
    def nulled(self, serving: BoolArray, gain: FloatArray, antennas: int) -> BoolArray:
        """Whether AP m nulls device k, and with it all devices on k's pilot.

        All arrays are (drops, aps, devices). An AP must null fewer pilots than it has antennas.
        """

    @abstractmethod
    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        """One AP's unnormalised precoding vectors, one for each pilot.

        Args:
            estimates: Channel estimates up to a factor for each pilot, (samples, antennas, pilots).
            nulled: Whether the AP nulls each pilot.
        """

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


class ZeroForcing(Precoder):
    """Beams from the pseudo-inverse of the nulled pilots' estimates."""

    nulls_served = True
    fading = "zero_forcing"

    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        beams, columns = np.zeros_like(estimates), estimates[..., nulled]
        beams[..., nulled] = columns @ np.linalg.inv(columns.conj().mT @ columns)
        return beams
