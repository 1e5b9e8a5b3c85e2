"""What every objective declares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from cfgym.objectives.consumption import Consumption
from cfgym.support.arrays import BoolArray, FloatArray


class Drops(Protocol):
    """What objectives read of a batch. Its arrays are those of the module `xp`: NumPy or torch."""

    xp: ClassVar[Any]

    serving: BoolArray
    weights: FloatArray
    required_rate: FloatArray
    budget_w: FloatArray


@dataclass(frozen=True)
class Objective(ABC):
    """The value of an allocation, of which higher is better. Constraints are checked elsewhere.

    `value` serves the simulator and the model in torch, so it uses only what both libraries have.

    Attributes:
        name: Its name as a setting.
        unit: What follows a score in a sentence.
        label: The score's name in tables and on axes.
        counts_consumption: Whether consuming less raises it, so that sleep can pay.
        counts_rates: Whether a rate above its requirement can raise it.
    """

    name: ClassVar[str]
    unit: ClassVar[str] = "bit/s/Hz"
    label: ClassVar[str]
    counts_consumption: ClassVar[bool] = False
    counts_rates: ClassVar[bool] = True

    consumption: Consumption
    bandwidth_hz: float

    @abstractmethod
    def value(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        """The value for each drop, given powers, (drops, aps, devices), and the rates they give."""

    def marginal_value(self, drops: Drops, rates: FloatArray) -> FloatArray:
        """Roughly what more rate is worth at each device, up to a factor for the whole drop."""
        return drops.weights * self.counts_rates

    def consumed_w(self, drops: Drops, power_w: FloatArray, rates: FloatArray) -> FloatArray:
        """The power that the APs consume in each drop."""
        return self.consumption.total_w(drops.serving, power_w, rates)
