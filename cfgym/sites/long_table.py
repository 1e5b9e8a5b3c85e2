"""A table with a row for each reading: AP, device and value."""

import re

import numpy as np

from cfgym.arrays import IntArray
from cfgym.checks import InputError, listed, suggestion
from cfgym.sites.cells import number
from cfgym.sites.measured import Measured, check_count
from cfgym.sites.table import AP_WORDS, DEVICE_WORDS, NAME_WORDS, Table, key_of

_VALUE_WORDS = re.compile(r"loss|atten|gain|rss|rsrp|snr|rx_?p|received|value|beta|^pl(_|$)")
_OTHER_WORDS = re.compile(r"^tx|transmit|antenna|dist|freq|band|carrier|time|angle|delay")


def read_long_table(table: Table, variable: str | None) -> Measured | None:
    """None if the table is no long one. `variable` names the column of values."""
    ap, device, snapshot = (_find(table, words) for words in (AP_WORDS, DEVICE_WORDS, "snapshot"))
    notices = []
    if ap is not None and device is not None:
        value = _value_column(table, {ap, device, snapshot}, variable)
        unused = [i for i in range(table.width) if i not in (ap, device, snapshot, value)]
        notices = [_account_for(table, value, unused)]
    elif table.width == 3 and _holds_pairs(table):
        ap, device, value = (1, 0, 2) if ap == 1 or device == 0 else (0, 1, 2)
        notices = [f"{table.path}: column {ap + 1} is the AP and column {device + 1} the device."]
    else:
        return None
    (ap_labels, aps), (device_labels, devices) = _group(table, ap), _group(table, device)
    snapshots = 0 * aps if snapshot is None else _group(table, snapshot)[1]
    check_count((int(snapshots.max()) + 1) * len(ap_labels) * len(device_labels), table.path)
    return Measured(
        table.numbers([value])[:, 0],
        lambda row: table.place(row, value),
        table.notices + notices,
        table.header[value] if table.header else "",
        ap_labels,
        device_labels,
        np.stack([snapshots, aps, devices]),
    )


def _find(table: Table, words: str) -> int | None:
    pattern = re.compile(rf"{words}(?:_?{NAME_WORDS})?")
    return next((i for i, name in enumerate(table.header) if pattern.fullmatch(key_of(name))), None)


def _value_column(table: Table, taken: set[int | None], variable: str | None) -> int:
    others = {name: i for i, name in enumerate(table.header) if i not in taken and name}
    if variable is not None:
        chosen = [name for name in others if name.casefold() == variable.casefold()]
        if not chosen:
            raise InputError(f"{table.path} has no {variable!r}. {suggestion(variable, others)}")
    else:
        fitting = [name for name in others if not _OTHER_WORDS.search(key_of(name))]
        chosen = [
            name for name in fitting if len(fitting) == 1 or _VALUE_WORDS.search(key_of(name))
        ]
    if len(chosen) != 1:
        raise InputError(
            f"{table.path} has no single column of values. Name one with --variable "
            f"(variable=...): {', '.join(others) or 'add one first'}."
        )
    return others[chosen[0]]


def _account_for(table: Table, value: int, unused: list[int]) -> str:
    for i in unused:
        if (
            re.search("freq|band|carrier", key_of(table.header[i]))
            and len(set(table.column(i))) > 1
        ):
            raise InputError(
                f"{table.path} mixes several {table.header[i]!r}: keep the rows of one."
            )
    others = f"; not used: {listed([table.header[i] for i in unused])}" * bool(unused)
    return f"{table.path}: the values are in column {table.header[value]!r}{others}."


def _holds_pairs(table: Table) -> bool:
    """Whether two columns of names or numbers, one of which repeats itself, come before values."""
    repeats = any(len(set(table.column(i))) < len(table.rows) for i in (0, 1))
    measured = [value for cell in table.column(2) if (value := number(cell)) and np.isfinite(value)]
    fractional = len(measured) > 3 and np.mean(np.mod(measured, 1) != 0) > 0.5

    firsts, seconds = set(table.column(0)), set(table.column(1))
    pairs = len({tuple(row.cells[:2]) for row in table.rows})
    every_pair = min(len(firsts), len(seconds)) > 1 and pairs == len(firsts) * len(seconds)

    def identifies(column: int) -> bool:
        values = np.array([number(cell) for cell in table.column(column)], float)
        if not np.isfinite(values).all():
            return table.is_text(column)
        return bool(
            (values % 1 == 0).all()
            and values.any()
            and (values.min() in (0, 1) or fractional or every_pair)
        )

    return repeats and identifies(0) and identifies(1)


def _group(table: Table, column: int) -> tuple[tuple[str, ...], IntArray]:
    """The distinct names, numbers in their order and others as they come, and each row's index."""
    labels, distinct = table.labels(column, unique=False), dict[str, str]()
    for label in labels:
        distinct.setdefault(label.casefold(), label)
    keys = sorted(distinct, key=float) if all(map(str.isdecimal, distinct)) else list(distinct)
    index = {key: i for i, key in enumerate(keys)}
    return tuple(distinct[key] for key in keys), np.array([index[x.casefold()] for x in labels])
