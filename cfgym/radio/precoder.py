"""What the rest of cfgym asks of a precoder."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np

from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray


class Precoder:
    """A precoder, and the limits that its nulls put on the network.

    Each nulled pilot costs the AP one antenna of array gain. A device whose pilot is nulled hears
    the AP only through the error of its channel estimate. By default nothing is nulled.

    Attributes:
        forms: The forms that its SINR can take. The first that fits the radio is used.
        beam_norm: The norm of its beams, unless the scenario sets one.
        nulls_served: Whether an AP nulls at least the devices that it serves.
        nulls_all_pilots: Whether it nulls every pilot, even one that no device sends.
        depends_on_links: Whether an AP's beams change with the devices that it serves.
        is_central: Whether a beam spans several APs, so that its powers cannot be set separately.
    """

    forms: ClassVar[tuple[Any, ...]]
    beam_norm: ClassVar[str] = "per_fade"
    nulls_served: ClassVar[bool] = False
    nulls_all_pilots: ClassVar[bool] = False
    depends_on_links: ClassVar[bool] = False
    is_central: ClassVar[bool] = False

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

    def max_served_pilots(self, antennas: int, devices: int) -> int:
        """On how many pilots one AP can serve devices."""
        return antennas - 1 if self.links_cost_antennas else devices


class ClosedFormPrecoder(Precoder, ABC):
    """A precoder with the paper's SINR, under uncorrelated fading and beams of unit mean power.

    Attributes:
        fading: The distribution of its beams' effective channels; see `cfgym.fading.reception`.
    """

    beam_norm = "mean"
    fading: ClassVar[Literal["matched_filter", "zero_forcing"]]

    @abstractmethod
    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        """One AP's unnormalised precoding vectors, one for each pilot.

        Args:
            estimates: Channel estimates up to a factor for each pilot, (samples, antennas, pilots).
            nulled: Whether the AP nulls each pilot.
        """
