"""A table with a row for each AP and a column for each device."""

import dataclasses
import re
import shlex
from collections.abc import Sequence

import numpy as np

from cfgym.config.checks import InputError, join_names
from cfgym.sites.measurements import Measurements
from cfgym.sites.names import (
    Role,
    key_of,
    names_rows,
    other_quantities,
    role_of,
    role_of_member,
    role_of_members,
)
from cfgym.sites.tables.cells import count_cells, number
from cfgym.sites.tables.indices import count_label_columns, ends_in_index, first_row_is_header
from cfgym.sites.tables.table import Table, tidy_label


def read_matrix(
    table: Table, header: bool | None, index_column: bool | None, ignored: Sequence[str]
) -> Measurements:
    """Read a matrix. `header` and `index_column` decide where the content is ambiguous."""
    if first_row_is_header(table, header):
        if len(table.rows) < 2:
            raise InputError(f"{table.path} has nothing under its header: add the values.")
        names = [tidy_label(cell) for cell in table.rows[0].cells]
        table = dataclasses.replace(table, header=names, rows=table.rows[1:])
    left_out = {table.find(name) for given in ignored for name in _split(table, given)}
    corner = table.header[0] if table.header else _corner_in_title(table, len(left_out))
    first = count_label_columns(table, index_column, left_out)
    columns = _value_columns(table, [i for i in range(first, table.width) if i not in left_out])
    if not columns:
        raise InputError(f"{table.path} has names but no values: add a column for each device.")
    names = [table.header[i] or str(i - first) for i in columns] if table.header else []
    _check_names(table, names, columns)
    values = table.numbers(columns)
    _check_labels(table, first)
    is_settled = index_column is False or ignored or (first and names)
    if not is_settled and len(columns) > 2 and ends_in_index(values):
        raise InputError(
            f"{table.place(0, table.width - 1)}: this last column looks like an index. Remove it, "
            "or if it holds values, add --no-index-column (index_column=False)."
        )
    breaks = np.flatnonzero(np.diff([row.line for row in table.rows]) > 1) + 1
    if len(breaks) and len(set(np.diff([0, *breaks, len(values)]))) == 1 and breaks[0] > 1:
        table.notices.append(f"{table.path}: its blocks of rows are read as APs, not as snapshots.")
    labelled = next((i for i in range(first) if table.is_text(i) and _varies(table, i)), first - 1)
    extras = [
        extra for extra, has in (("a header row", names), ("a column of names", first)) if has
    ]
    if extras:
        table.notices.append(f"{table.path} has {' and '.join(extras)}.")
    rows = _row_labels(table, labelled, names, first) if first else ()
    return Measurements(
        values[None],
        lambda _, row, column: table.place(row, columns[column]),
        table.notices,
        name=_common_words(names),
        title=table.title,
        ap_labels=rows,
        device_labels=tuple(names),
        devices_first=_says_devices_first(corner if first else "", rows, tuple(names)),
    )


def _split(table: Table, names: str) -> list[str]:
    """Split names at commas, unless the whole text is one heading."""
    is_heading = names.casefold() in map(str.casefold, table.header)
    return [names] if is_heading else [name.strip() for name in names.split(",")]


def _value_columns(table: Table, columns: list[int]) -> list[int]:
    """If one column is named for the values, as "Power (dBm)", the others are not devices.

    They are a ray tracer's other quantities or, if they repeat, the keys of a long table.
    """
    roles = {i: role_of(table.header[i]) for i in columns if table.header}
    named = [i for i in roles if roles[i] is Role.VALUE or key_of(table.header[i]) == "power"]
    if len(named) != 1 or len(columns) == 1 or role_of_member(table.header[named[0]]):
        return columns
    headings = [table.header[i] for i in columns if i not in named]
    others = join_names(headings)
    names_each_row = columns[0] > 0 and len(set(table.column(0))) == len(table.rows)
    if names_each_row and other_quantities(headings) == headings:
        table.notices.append(f"{table.path}: these columns are not used: {others}.")
        return named
    if any(2 * len(set(table.column(i))) <= len(table.rows) for i in columns if i not in named):
        raise InputError(
            f"{table.path} has its values in the column {table.header[named[0]]!r}, beside "
            f"{others}. For a long table, give --ap-column and --device-column. If that column is "
            "one device among the others, rename it."
        )
    return columns


def _row_labels(table: Table, column: int, names: list[str], count: int) -> tuple[str, ...]:
    """The rows' names. They may repeat only in a single label column under clear headings."""
    labels = table.labels(column, unique=False)
    differ_in_case = len(set(labels)) > len(set(map(str.casefold, labels)))
    may_repeat = count == 1 and role_of_members(names) and not differ_in_case
    return labels if may_repeat else table.labels(column)


def _common_words(names: list[str]) -> str:
    """The words that all headings share, such as "rss (dbm)"."""
    words = [re.findall(r"[(\[][a-z]+[)\]]|[a-z]+", name.lower()) for name in names]
    return (
        " ".join(word for word in words[0] if all(word in each for each in words)) if words else ""
    )


def _says_devices_first(
    corner: str, rows: tuple[str, ...], columns: tuple[str, ...]
) -> bool | None:
    of_rows = role_of_members(rows) or role_of(corner)
    if of_rows is Role.LABEL:  # such as device/AP
        of_rows = role_of(key_of(corner).partition("_")[0])
    of_columns = role_of_members(columns)
    if of_rows is of_columns:
        return None
    if of_rows is Role.DEVICE or of_columns is Role.AP:
        return True
    return False if of_rows is Role.AP or of_columns is Role.DEVICE else None


def _corner_in_title(table: Table, ignored: int) -> str:
    """Ray tracers write a header with spaces inside its names, which then counts as a title."""
    words = table.title.rpartition("\n")[2].strip("#% ").split()
    if not (others := other_quantities(words)):
        return ""
    if ignored < len(others):
        raise InputError(
            f"{table.path}: the line above the numbers names {', '.join(others)}, which are not "
            f"path loss. Leave those {len(others)} columns out with --ignore-columns, by their "
            "numbers from 1."
        )
    return words[0]


def _check_labels(table: Table, count: int) -> None:
    for column in filter(table.is_text, range(count)):
        for row, cell in enumerate(table.column(column)):
            if (value := number(cell)) and value % 1 > 0:
                raise InputError(
                    f"{table.place(row, column)}: {cell} stands among names. If this column holds "
                    "values, replace its text with numbers, or with NaN for no link."
                )


def _is_notes(table: Table, column: int) -> bool:
    numbers, texts = count_cells(table.column(column))
    return texts > 0 and not numbers


def _varies(table: Table, column: int) -> bool:
    return len(set(table.column(column))) > 1


def _check_names(table: Table, names: list[str], columns: list[int]) -> None:
    seen: set[str] = set()
    members = [role_of_member(name) for name in names]
    mostly_aps = members.count(Role.AP) > 1 and 2 * members.count(Role.AP) >= len(names)
    foreign = [
        (column, name)
        for column, name in zip(columns, names, strict=False)
        if role_of(name) is Role.OTHER
        or (key_of(name) and (names_rows(name) or _is_notes(table, column)))
        or (mostly_aps and role_of_member(name) is not Role.AP)
    ]
    if foreign:
        column, name = foreign[0]
        flag = shlex.quote(",".join(name for _, name in foreign))
        advice = "an AP, name it like the others" if mostly_aps else "a device, rename it"
        raise InputError(
            f"{table.path}, header, column {table.offset + column + 1}: {name!r} is not a path "
            f"loss. Leave it out with --ignore-columns {flag}, or if it is {advice}."
        )
    for column, name in zip(columns, names, strict=False):
        if name.casefold() in seen:
            raise InputError(
                f"{table.path}, header, column {table.offset + column + 1}: {name!r} appears "
                "twice. Give each column a unique name."
            )
        seen.add(name.casefold())
