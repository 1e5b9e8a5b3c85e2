"""A table with a row for each reading: AP, device and value."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from cfgym.sites.measurements import Measurements, check_count
from cfgym.sites.names import Role, key_of, role_of, role_of_members
from cfgym.sites.tables.cells import number
from cfgym.sites.tables.similar_names import resolve_similar_names
from cfgym.sites.tables.table import Table
from cfgym.support.arrays import IntArray
from cfgym.support.checks import InputError, join_names


def read_long_table(
    table: Table, given: Mapping[Role, str | None], similar_names: str | None
) -> Measurements | None:
    """Read a long table, or return None if the table is not one.

    Args:
        given: The columns that the user named.
    """
    found = _key_columns(table, given)
    if (ap := found.get(Role.AP)) is not None and (device := found.get(Role.DEVICE)) is not None:
        value = _value_column(table, set(found.values()), given[Role.VALUE])
        notices = [_notice_of_columns(table, value, {value, *found.values()})]
    elif table.width == 3 and _holds_pairs(table):
        ap, device, value = (1, 0, 2) if ap == 1 or found.get(Role.DEVICE) == 0 else (0, 1, 2)
        notices = []
    else:
        return None
    if ap == device:
        raise InputError(f"{table.path}: give different columns for the AP and the device.")
    first, second = sorted((ap, device))
    numbers = [table.offset + column + 1 for column in (ap, device)]
    notices.append(
        f"{table.path}: column {numbers[0]} is the AP and column {numbers[1]} the device; "
        "--ap-column and --device-column choose others."
    )
    spelled = {column: table.labels(column, unique=False) for column in (first, second)}
    keys = {column: [label.casefold() for label in spelled[column]] for column in spelled}
    for this, other in ((first, second), (second, first)):
        where = f"{table.path}, column {table.offset + this + 1}"
        keys[this], of_twins = resolve_similar_names(keys[this], keys[other], similar_names, where)
        notices += of_twins
    first_labels, firsts = _group(keys[first], spelled[first])
    second_labels, seconds = _group(keys[second], spelled[second])
    snapshots = 0 * firsts
    if (column := found.get(Role.SNAPSHOT)) is not None:
        notices.append(
            f"{table.path}: column {table.offset + column + 1} counts snapshots; "
            "--snapshot-column chooses another."
        )
        moments = table.labels(column, unique=False)
        snapshots = _group([each.casefold() for each in moments], moments)[1]
    check_count((int(snapshots.max()) + 1) * len(first_labels) * len(second_labels), table.path)
    measured = Measurements(
        table.numbers([value])[:, 0],
        lambda row: table.place(row, value),
        table.notices + notices,
        table.header[value] if table.header else "",
        first_labels,
        second_labels,
        np.stack([snapshots, firsts, seconds]),
        devices_first=device < ap if found.keys() & {Role.AP, Role.DEVICE} else None,
    )
    # Which of tx and rx is the AP depends on the direction, so there --transpose swaps them.
    is_directed = table.header and re.match("[tr]x|transm|rece", key_of(table.header[ap]))
    if device < ap and is_directed:
        return dataclasses.replace(measured.transposed(), devices_first=False)
    return measured


def _key_columns(table: Table, given: Mapping[Role, str | None]) -> dict[Role, int]:
    """Find the AP, device and snapshot columns: as given, by heading, or by cells like AP1."""
    found: dict[Role, int] = {
        role: table.find(name) for role, name in given.items() if name and role is not Role.VALUE
    }
    for i in range(table.width):
        role = role_of(table.header[i]) if table.header else None
        if role is None and table.width == 3 and i < 2 and _holds_pairs(table):
            role = role_of_members(tuple(set(table.column(i))))
        if role in (Role.AP, Role.DEVICE, Role.SNAPSHOT) and i not in found.values():
            is_measured = any((number(cell) or 0) % 1 > 0 for cell in table.column(i))
            if role is Role.SNAPSHOT or not is_measured or table.is_text(i) or _repeats(table, i):
                found.setdefault(role, i)
    return found


def _repeats(table: Table, column: int) -> bool:
    return len(set(table.column(column))) < len(table.rows)


def _value_column(table: Table, taken: set[int], variable: str | None) -> int:
    if variable is not None:
        return table.find(variable)
    others = [i for i in range(table.width) if i not in taken]
    roles = {i: role_of(table.header[i]) if table.header else None for i in others}
    fitting = [i for i, role in roles.items() if role in (None, Role.VALUE)]
    if len(fitting) > 1:
        fitting = [i for i in fitting if roles[i] is Role.VALUE]
    if len(fitting) != 1:
        names = [table.heading(i) for i in others]
        raise InputError(
            f"{table.path} has no single column of values. Name one with --variable "
            f"(variable=...): {', '.join(names) or 'add one first'}."
        )
    return fitting[0]


def _notice_of_columns(table: Table, value: int, used: set[int]) -> str:
    unused = {table.heading(i): i for i in range(table.width) if i not in used}
    for name, i in unused.items():
        if re.search("freq|band|carrier", key_of(name)) and len(set(table.column(i))) > 1:
            raise InputError(f"{table.path} mixes several {name!r}: keep the rows of one.")
    others = f"; not used: {join_names(list(unused))}. --variable chooses another" if unused else ""
    return f"{table.path}: the values are in column {table.heading(value)!r}{others}."


def _holds_pairs(table: Table) -> bool:
    """Whether the values follow two columns of names or numbers, one of which has repeats."""
    repeats = _repeats(table, 0) or _repeats(table, 1)
    measured = [value for cell in table.column(2) if (value := number(cell)) and np.isfinite(value)]
    fractional = len(measured) > 3 and np.mean(np.mod(measured, 1) != 0) > 0.5

    firsts, seconds = set(table.column(0)), set(table.column(1))
    pairs = len({tuple(row.cells[:2]) for row in table.rows})
    every_pair = min(len(firsts), len(seconds)) > 1 and pairs == len(firsts) * len(seconds)

    def identifies(column: int) -> bool:
        values = np.array([number(cell) for cell in table.column(column)], float)
        if not np.isfinite(values).all():
            return table.is_text(column)
        are_whole = (values % 1 == 0).all() and values.any()
        return bool(are_whole and (values.min() in (0, 1) or fractional or every_pair))

    return repeats and identifies(0) and identifies(1)


def _group(keys: list[str], spelled: tuple[str, ...]) -> tuple[tuple[str, ...], IntArray]:
    """The distinct names, sorted if they are numbers, and each row's index into them."""
    names = {label.casefold(): label for label in reversed(spelled)}
    distinct = list(dict.fromkeys(keys))
    if all(map(str.isdecimal, distinct)):
        distinct.sort(key=float)
    index = {key: i for i, key in enumerate(distinct)}
    return tuple(names[key] for key in distinct), np.array([index[key] for key in keys])
