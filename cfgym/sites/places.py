"""Lists of APs or devices: names, positions and each device's demands."""

import difflib
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfgym.sites.names import Role, key_of, names_rows
from cfgym.sites.site import DEVICE_SETTINGS
from cfgym.sites.tables.indices import is_counting
from cfgym.sites.tables.table import Table, read_table
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import InputError, join_names

_POSITION = {"x": "x", "x_m": "x", "y": "y", "y_m": "y"}
_DEMAND = {"weight": "weights", "pilot": "pilots", **{name: name for name in DEVICE_SETTINGS}}
_PLAIN_UNIT = re.compile(r"|-|1|m|met(re|er)s?|(bits?/s|b/s|bps)/hz")


class Places(NamedTuple):
    """The content of a file of APs or devices.

    Attributes:
        columns: `positions_m`, (n, 2), and any weights, required rates, error targets and pilots.
    """

    labels: tuple[str, ...]
    columns: dict[str, FloatArray]
    notices: list[str]


def read_places(path: Path, with_demands: bool, wanted_labels: tuple[str, ...]) -> Places:
    """Read a file of APs or devices.

    Args:
        wanted_labels: The names in the path-loss file, to which the rows are matched.
    """
    table = read_table(path, role=Role.DEVICE if with_demands else Role.AP)
    known = _POSITION | (_DEMAND if with_demands else {})
    has_header = bool(table.header)
    label, found = (
        _named_columns(table, known, wanted_labels) if has_header else _bare_columns(table)
    )
    if not found or len(found.keys() & {"x", "y"}) == 1:
        raise InputError(f"{path} lacks a column: name them x and y, in metres.")
    columns = dict(zip(found, table.numbers(list(found.values())).T, strict=True))
    for name, values in columns.items():
        for row, value in enumerate(values.tolist()):
            where = table.place(row, found[name])
            if not np.isfinite(value):
                raise InputError(f"{where}: {name} is missing. Give a number.")
            if name in DEVICE_SETTINGS:
                DEVICE_SETTINGS[name](f"{where}: {name}", value)
    if "x" in columns:
        columns["positions_m"] = np.stack([columns.pop("x"), columns.pop("y")], axis=1)
    labels = () if label is None else table.labels(label)
    if (rows := _matching(path, labels, wanted_labels)) is not None:
        labels, columns = wanted_labels, {name: values[rows] for name, values in columns.items()}
    elif wanted_labels:
        table.notices.append(f"{path}: its rows are matched to the path loss by their order.")
        labels = () if all(map(str.isdecimal, labels)) else labels
    return Places(labels or wanted_labels, columns, table.notices)


def _named_columns(
    table: Table, known: dict[str, str], wanted_labels: tuple[str, ...]
) -> tuple[int | None, dict[str, int]]:
    found, labels, ignored = dict[str, int](), [], []
    for i, heading in enumerate(table.header):
        key, where = key_of(heading), f"{table.path}, header, column {table.offset + i + 1}"
        if key in known:
            if found.setdefault(known[key], i) != i:
                raise InputError(f"{where}: {heading!r} appears twice. Remove one.")
            unit = re.search(r"[(\[](.*?)[)\]]", heading.lower())
            if unit and not _PLAIN_UNIT.fullmatch(unit[1]):
                raise InputError(f"{where}: convert {heading!r} to metres, bit/s/Hz or a ratio.")
        elif names_rows(heading) or table.is_text(i):
            labels.append(i)
        elif close := difflib.get_close_matches(key, known, n=1, cutoff=0.7) or [
            name for name in known if len(key) > 3 and key in name
        ]:
            raise InputError(f"{where}: {heading!r} is not known. Did you mean {close[0]!r}?")
        else:
            ignored.append(heading)
    if ignored:
        table.notices.append(f"{table.path}: these columns are not used: {join_names(ignored)}.")

    def fitness(column: int) -> tuple[bool, ...]:
        names = {name.casefold() for name in table.column(column)}
        matches = names == set(map(str.casefold, wanted_labels))
        unique = len(names) == len(table.rows)
        return matches, unique, names_rows(table.header[column]), table.is_text(column)

    usable = [i for i in labels if fitness(i)[1] or names_rows(table.header[i])]
    return max(usable, key=fitness, default=None), found


def _bare_columns(table: Table) -> tuple[int | None, dict[str, int]]:
    if table.width == 3 and (table.is_text(0) or is_counting(table.numbers([0])[:, 0])):
        return 0, {"x": 1, "y": 2}
    is_pairs = table.width == 2 and not is_counting(table.numbers([0])[:, 0])
    if not is_pairs or is_counting(table.numbers([0, 1])[0]):
        raise InputError(f"{table.path} needs a header that names its columns, such as name,x,y.")
    return None, {"x": 0, "y": 1}


def _matching(
    path: Path, labels: tuple[str, ...], wanted_labels: tuple[str, ...]
) -> list[int] | None:
    """The row for each name in `wanted_labels`, or None if rows must be matched by position.

    That is the case if either side has no names, or if only one has numbers for names.
    """
    ours, theirs = (all(map(str.isdecimal, each)) for each in (labels, wanted_labels))
    if not labels or not wanted_labels or ours != theirs:
        return None
    rows = {label.casefold(): row for row, label in enumerate(labels)}
    if odd := sorted(rows.keys() ^ {label.casefold() for label in wanted_labels}):
        raise InputError(
            f"{path} and the path loss differ in these names: {join_names(odd)}. "
            "Use the same in both."
        )
    return [rows[label.casefold()] for label in wanted_labels]
