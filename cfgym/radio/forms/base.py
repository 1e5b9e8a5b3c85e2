"""What the rest of cfgym asks of a form of the SINR."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from cfgym.radio.settings import LargeScale, Radio
from cfgym.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray, Stacked
from cfgym.support.checks import InputError
from cfgym.support.inputs import sent_power

Parts = Mapping[str, Any]
"""A form's arrays in an observation, by name."""


@dataclass
class Form(Stacked, ABC):
    """The gains that turn powers into SINRs, for a batch of drops. Arrays count the drops first.

    Attributes:
        description: What a problem of this form has, for messages.
        action_modes: The modes of actions that can set its powers.
        default_settings: The task's settings that have another default under this form.
        signal: g, the squared mean with which a link's beam reaches its own device, (drops, aps,
            devices), in 1/W. It is zero on unserved links.
    """

    description: ClassVar[str]
    action_modes: ClassVar[tuple[str, ...]] = ("factored", "per_link")
    default_settings: ClassVar[Mapping[str, Any]] = {}

    signal: FloatArray

    # Making one

    @classmethod
    def fits(cls, radio: Radio, shares_pilots: bool) -> bool:
        """Whether it is exact here, for a precoder that lists it."""
        return True

    @classmethod
    def check_size(cls, radio: Radio, drops: int, aps: int, devices: int) -> None:
        """Refuse a batch that would not fit in memory."""

    @classmethod
    @abstractmethod
    def build(cls, radio: Radio, channel: LargeScale, serving: BoolArray) -> Self:
        """The form of these channels under these links."""

    def with_links(self, radio: Radio, channel: LargeScale, serving: BoolArray) -> Self:
        return self.build(radio, channel, serving)

    @classmethod
    def holding(cls, other: "Form") -> Self:
        """A given problem's SINR in this form, which is that of an environment."""
        if not isinstance(other, cls):
            raise InputError(
                f"The problem has {other.description}, but the environment's observations show "
                f"{cls.description}. Make the environment with scenario=problem.scenario."
            )
        return other

    # Powers and SINRs

    def sent_power(self, power_w: ArrayLike, serving: BoolArray) -> FloatArray:
        """Check a user's powers for a batch of one drop, and return them as (aps, devices)."""
        return sent_power(power_w, serving[0])

    def within_budgets(self, power_w: FloatArray, budget_w: FloatArray) -> FloatArray:
        """The same powers, scaled down where an AP would exceed its budget."""
        return power_w / np.maximum(power_w.sum(axis=2) / budget_w, 1)[:, :, None]

    def adapted(self, power_w: FloatArray, budget_w: FloatArray) -> FloatArray:
        """What the APs send on these channels, given powers that were chosen for others."""
        return power_w

    def powers(self, share: FloatArray, budget_w: FloatArray) -> FloatArray:
        """The powers that APs send if each link asks for this share of its AP's budget."""
        return share * (budget_w / np.maximum(share.sum(axis=2), 1))[:, :, None]

    @abstractmethod
    def sinr(self, power_w: FloatArray) -> FloatArray:
        """Each device's SINR, (drops, devices), for powers that are zero on unserved links."""

    @abstractmethod
    def link_moments(
        self, drop: int, aps: IntArray, streams: IntArray, receivers: IntArray
    ) -> tuple[ComplexArray | FloatArray, FloatArray]:
        """The mean and variance with which some links reach some devices, (receivers, links)."""

    @abstractmethod
    def mean_interference(self) -> FloatArray:
        """The variance with which an AP reaches a device, averaged over its beams.

        In the closed forms all beams are alike, and this is c. With `signal` it is what every
        observation shows, so that any agent can act under any form.
        """

    def relaxed(self) -> "Form":
        """A form that is quicker to solve and never has a lower SINR, or else this one."""
        return self

    # Its part of the observation, which follows the task's features

    @classmethod
    def part_shapes(cls, aps: int, devices: int) -> dict[str, tuple[int, ...]]:
        """The shape of each part, in order. Their size tells forms with like actions apart."""
        return {}

    def parts(self, budget_w: FloatArray, channel: LargeScale) -> Parts:
        """The value of each part, in that order and within the observation's range."""
        return {}

    @classmethod
    def from_observed(cls, signal: FloatArray, interference: FloatArray, parts: Parts) -> Self:
        """The form that an observation shows, in units where budgets are one."""
        raise InputError(f"This agent cannot read observations with {cls.description}.")

    @classmethod
    def local_columns(cls, devices: int) -> tuple[str, ...]:
        """The columns that it adds to each device's row of an AP's own observation."""
        return ()

    @classmethod
    def local_parts(cls, parts: Parts, served: BoolArray, gain: FloatArray) -> list[np.ndarray]:
        """Those columns for one drop, in blocks of (aps, devices, n). `gain` is β times budget."""
        return []
