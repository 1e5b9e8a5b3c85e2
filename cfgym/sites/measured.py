"""What a path-loss file holds, before its unit is known."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

from cfgym.arrays import FloatArray, IntArray
from cfgym.checks import InputError

MAX_VALUES = 20_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Measured:
    """Attributes:
    values: (snapshots, aps, positions); or a list of readings, if `links` says whose they are.
    place: From an index into `values` to words that find it in the file.
    name: What the file calls the values, if anything.
    links: (3, readings): each reading's snapshot, AP and position.
    """

    values: FloatArray
    place: Callable[..., str]
    notices: list[str]
    name: str = ""
    ap_labels: tuple[str, ...] = ()
    device_labels: tuple[str, ...] = ()
    links: IntArray | None = None

    def transposed(self) -> "Measured":
        labels = {"ap_labels": self.device_labels, "device_labels": self.ap_labels}
        if self.links is not None:
            return dataclasses.replace(self, links=self.links[[0, 2, 1]], **labels)  # type: ignore[arg-type]
        return dataclasses.replace(
            self,
            values=self.values.swapaxes(1, 2),
            place=lambda snapshot, ap, position: self.place(snapshot, position, ap),
            **labels,  # type: ignore[arg-type]
        )


def check_count(count: int, path: Path) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{path} would expand to {count:,} values, past the size limit of {MAX_VALUES:,}. "
            "Keep fewer snapshots or positions."
        )
