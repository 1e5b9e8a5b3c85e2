"""What the SINR depends on, besides the links and the powers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfgym.radio.precoder import ClosedFormPrecoder, Precoder
from cfgym.support.arrays import (
    BoolArray,
    ComplexArray,
    FloatArray,
    IntArray,
    Packed,
    Stacked,
    read_only,
)

APPROXIMATE, EXACT, GIVEN = "approximate", "exact", "given"
"""Where the correlation of an AP's antennas comes from. The last is a user's own matrices."""

GIVEN_NOTICE = "The scenario has no model of your correlation, so new drops have none."


@dataclass(frozen=True, eq=False, kw_only=True)
class Radio:
    """How a scenario's APs estimate channels and form beams."""

    precoder: Precoder
    antennas: int
    pilot_length: int
    pilot_power_w: FloatArray  # (devices,)
    evm: float
    per_fade: bool  # whether beams have unit length in every fade, or only on average
    scattering: str
    angular_spread_deg: float | None
    elevation_spread_deg: float
    rician: bool
    fading_samples: int

    @cached_property
    def pilot_energy(self) -> FloatArray:
        """Pilot length times pilot power, E, (devices,), in W."""
        return read_only(self.pilot_length * self.pilot_power_w)

    @cached_property
    def packed(self) -> Packed:
        """What the kernels of the closed forms read."""
        nulls_all_pilots = self.precoder.nulls_all_pilots
        return self.pilot_energy, self.pilot_length, self.antennas, nulls_all_pilots, self.evm

    @property
    def idle_array_gain(self) -> int:
        """The array gain of an AP that serves nobody."""
        return self.antennas - self.pilot_length * self.precoder.nulls_all_pilots

    @property
    def needs_antennas(self) -> bool:
        """Whether the paper's theorems fail, so that fades must be drawn for each antenna."""
        is_covered = isinstance(self.precoder, ClosedFormPrecoder) and not self.per_fade
        return not is_covered or self.needs_angles or self.scattering == GIVEN

    @property
    def needs_angles(self) -> bool:
        """Whether the fading depends on the direction of each device."""
        return self.angular_spread_deg is not None or self.rician


@dataclass
class LargeScale(Stacked):
    """The part of the channels that does not fade. The first axis counts drops.

    The optional arrays are there only if the radio needs them, and start with the gain's axes.
    """

    gain: FloatArray  # β over the noise power, (drops, aps, devices), in 1/W
    pilots: IntArray  # each device's, (drops, devices)
    angles_rad: FloatArray | None = None  # from the x axis
    elevations_rad: FloatArray | None = None  # below the horizontal
    rician_factor: FloatArray | None = None  # κ
    correlation: ComplexArray | None = None  # a user's C, ending in (antennas, antennas)

    _read_only = ("pilots",)


def nulled_pilots(radio: Radio, channel: LargeScale, serving: BoolArray) -> BoolArray:
    """Whether AP m nulls pilot p, (aps, pilots), in a batch of one drop."""
    nulled = np.full((serving.shape[1], radio.pilot_length), radio.precoder.nulls_all_pilots)
    _, aps, devices = np.nonzero(radio.precoder.nulled(serving, channel.gain, radio.antennas))
    nulled[aps, channel.pilots[0, devices]] = True
    return nulled


def despread_variance(radio: Radio, channel: LargeScale) -> FloatArray:
    """The variance 1 + Σ E β of each device's pilot at an antenna, (aps, devices), in one drop."""
    same_pilot = channel.pilots[0, :, None] == channel.pilots[0]
    return 1 + (radio.pilot_energy * channel.gain[0]) @ same_pilot
