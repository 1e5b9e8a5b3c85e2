"""The names of a matrix's rows. Rows with the same name are averaged."""

import re
import shlex
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from cfgym.sites.names import Role, is_coordinate, key_of, role_of, role_of_members
from cfgym.sites.tables.cells import number
from cfgym.sites.tables.table import Table
from cfgym.support.checks import InputError

ROW_FLAGS = {Role.AP: "--ap-column", Role.DEVICE: "--device-column"}

_SAME_PLACE = 0.1
"""Coordinates may differ by this share of their range and still be one place."""


def headed_column(table: Table, among: Collection[int]) -> int | None:
    """The one column whose heading, such as "device", says what the rows are."""
    found = [i for i in among if table.header and role_of(table.header[i]) in ROW_FLAGS]
    if len(found) != 1 or re.match("position|tag", key_of(table.header[found[0]])):  # APs have them
        return None
    of_others = role_of_members(name for i, name in enumerate(table.header) if i != found[0])
    return None if of_others is role_of(table.header[found[0]]) else found[0]


def varies(table: Table, column: int) -> bool:
    return len(set(table.column(column))) > 1


def better_names(table: Table, column: int, others: Collection[int]) -> int | None:
    """One of the `others` that tells rows apart which the names in `column` would average."""
    groups = _groups(table, column)
    differing = [i for i in sorted(others) if _varies_within(table, i, groups)]
    if not differing or (len(groups) > 1 and not _mixes_places(table, column, others)):
        return None
    return min(
        differing,
        key=lambda i: (_mixes_places(table, i, others), role_of(table.heading(i)) is Role.OTHER),
    )


def advice_on_names(table: Table, column: int, role: Role, left_out: Collection[int]) -> str:
    """The flags that make this column name the rows."""
    others = ",".join(table.heading(i) for i in sorted(left_out) if i != column)
    ignoring = f" --ignore-columns {shlex.quote(others)}" if others else ""
    return f"{ROW_FLAGS[role]} {shlex.quote(table.heading(column))}{ignoring}"


def check_one_name(table: Table, column: int, other_labels: Collection[int]) -> None:
    """Refuse to average rows that another column of names tells apart."""
    groups = _groups(table, column)
    for other in other_labels:
        if table.is_text(other) and _varies_within(table, other, groups):
            raise InputError(
                f"{table.path}: rows with the same name in column {table.heading(column)!r} differ "
                f"in column {table.heading(other)!r}. For a long table, give both --ap-column and "
                "--device-column. To average those rows, add that column to --ignore-columns."
            )


def check_no_pairs(table: Table, column: int, value_columns: Collection[int]) -> None:
    """Refuse a long table, in which the same few whole numbers come once with each name."""
    groups = _groups(table, column)
    for other in value_columns if 1 < len(groups) < len(table.rows) else ():
        cells = table.column(other)
        are_few_numbers = 2 * len(set(cells)) <= len(cells) and all(map(str.isdecimal, cells))
        if are_few_numbers and all(len({cells[i] for i in rows}) == len(rows) for rows in groups):
            raise InputError(
                f"{table.path}: column {table.heading(other)!r} looks like names too. For a long "
                "table, give both --ap-column and --device-column. If it is a matrix, give its "
                "columns headings such as AP1 or UE1."
            )


def _groups(table: Table, column: int) -> list[list[int]]:
    rows = defaultdict(list)
    for i, row in enumerate(table.rows):
        rows[row.cells[column]].append(i)
    return list(rows.values())


def _varies_within(table: Table, column: int, groups: list[list[int]]) -> bool:
    cells = table.column(column)
    return any(len({cells[i] for i in rows}) > 1 for rows in groups)


def _mixes_places(table: Table, column: int, others: Collection[int]) -> bool:
    """Whether coordinates among the `others` show that one name in `column` has several places."""
    groups = _groups(table, column)
    for other in (i for i in others if is_coordinate(table.heading(i))):
        values = np.array([number(cell) for cell in table.column(other)], float)
        if max(np.ptp(values[rows]) for rows in groups) > _SAME_PLACE * np.ptp(values):
            return True
    return False
