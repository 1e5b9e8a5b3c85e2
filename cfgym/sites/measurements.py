"""What a path-loss file holds, before its unit is known."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray
from cfgym.support.checks import InputError

MAX_VALUES = 20_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Measurements:
    """The values that a path-loss file holds, with their names.

    Attributes:
        values: (snapshots, aps, positions), or a flat list of readings if `links` is given. A
            fourth axis holds each link's antennas.
        place: A function from an index into `values` to its location in the file, in words.
        name: What the file calls the values, if anything.
        links: Each reading's snapshot, AP and position, (3, readings).
        devices_first: Whether the file's names show that devices and APs are swapped, or None if
            they do not show it.
        title: The text above the table. It can make a unit doubtful, but rarely settles it.
        is_channel: Whether the values are |h|² of complex channels.
    """

    values: FloatArray
    place: Callable[..., str]
    notices: list[str]
    name: str = ""
    ap_labels: tuple[str, ...] = ()
    device_labels: tuple[str, ...] = ()
    links: IntArray | None = None
    devices_first: bool | None = None
    title: str = ""
    is_channel: bool = False

    def transposed(self) -> "Measurements":
        labels = {"ap_labels": self.device_labels, "device_labels": self.ap_labels}
        if self.links is not None:
            return dataclasses.replace(self, links=self.links[[0, 2, 1]], **labels)  # type: ignore[arg-type]
        return dataclasses.replace(
            self,
            values=self.values.swapaxes(1, 2),
            place=lambda snapshot, ap, position: self.place(snapshot, position, ap),
            **labels,  # type: ignore[arg-type]
        )

    def with_repeats_as_readings(self) -> "Measurements":
        """If a matrix repeats a name, turn it into a list of readings, to be averaged."""
        labels = self.ap_labels, self.device_labels
        if self.links is not None or all(len(set(each)) == len(each) for each in labels):
            return self
        distinct = [{name: i for i, name in enumerate(dict.fromkeys(each))} for each in labels]
        cells = np.indices(self.values.shape).reshape(3, -1)
        aps, positions = (
            np.array([index[name] for name in names])[indices]
            for index, names, indices in zip(distinct, labels, cells[1:], strict=True)
        )
        return dataclasses.replace(
            self,
            values=self.values.ravel(),
            place=lambda reading: self.place(*cells[:, reading].tolist()),
            ap_labels=tuple(distinct[0]),
            device_labels=tuple(distinct[1]),
            links=np.stack([cells[0], aps, positions]),
        )


class Variable(NamedTuple):
    """An array in a file, not yet expanded."""

    shape: tuple[int, ...]
    load: Callable[[], Any]


class Unreadable(NamedTuple):
    """Something in a file that is not an array of numbers."""

    reason: str

    @classmethod
    def of_dtype(cls, dtype: np.dtype) -> "Unreadable":
        kinds = {"O": "objects", "S": "text", "U": "text", "V": "records", "b": "true or false"}
        return cls(kinds.get(dtype.kind, str(dtype)))

    @classmethod
    def of_class(cls, matlab_class: str) -> "Unreadable":
        return cls("text" if matlab_class == "char" else f"of class {matlab_class}")


Contents = dict[str, Variable | Unreadable]
Listing = Iterator[tuple[str, Variable | Unreadable]]


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    """Turn any error of a file reader into an `InputError` that names the file."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:  # the readers raise many kinds for a damaged file
        raise InputError(
            f"{path} is damaged, or is not a {path.suffix} file ({error}). Save it again."
        ) from error


def check_count(count: int, path: Path) -> None:
    if count > MAX_VALUES:
        raise InputError(
            f"{path} would expand to {count:,} values, over the size limit of {MAX_VALUES:,}. "
            "Keep fewer snapshots or positions."
        )
