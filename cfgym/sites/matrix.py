"""A table with a row for each AP and a column for each device."""

import dataclasses
import re
import shlex
from collections.abc import Sequence

import numpy as np

from cfgym.checks import InputError
from cfgym.sites.cells import number, tally
from cfgym.sites.indices import count_label_columns, ends_in_index, first_row_is_header
from cfgym.sites.measured import Measured
from cfgym.sites.names import Role, key_of, names_rows, role_of, role_of_members
from cfgym.sites.table import Table, tidy_label


def read_matrix(
    table: Table, header: bool | None, index_column: bool | None, ignored: Sequence[str]
) -> Measured:
    """`header` and `index_column` settle what names and numbers leave in doubt."""
    if first_row_is_header(table, header):
        if len(table.rows) < 2:
            raise InputError(f"{table.path} has nothing under its header: add the values.")
        names = [tidy_label(cell) for cell in table.rows[0].cells]
        table = dataclasses.replace(table, header=names, rows=table.rows[1:])
    first = count_label_columns(table, index_column)
    left_out = set(map(table.find, ignored))
    columns = [i for i in range(first, table.width) if i not in left_out]
    if not columns:
        raise InputError(f"{table.path} has names but no values: add a column for each device.")
    names = [table.header[i] or str(i - first) for i in columns] if table.header else []
    _check_names(table, names, columns)
    corner = table.header[0] if table.header else _corner_in_title(table, bool(ignored))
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
    words = [set(re.findall(r"[a-z]+", name.lower())) for name in names]
    parts = [part for part, has in (("a header row", names), ("a column of names", first)) if has]
    if parts:
        table.notices.append(f"{table.path} has {' and '.join(parts)}.")
    rows = table.labels(labelled) if first else ()
    return Measured(
        values[None],
        lambda _, row, column: table.place(row, columns[column]),
        table.notices,
        name=f"{table.title} {' '.join(set.intersection(*words)) if words else ''}".strip(),
        ap_labels=rows,
        device_labels=tuple(names),
        devices_first=_says_devices_first(corner if first else "", rows, tuple(names)),
    )


def _says_devices_first(corner: str, rows: tuple[str, ...], columns: tuple[str, ...]) -> bool:
    of_rows = role_of_members(rows) or role_of(corner)
    if of_rows is Role.LABEL:  # such as device/AP
        of_rows = role_of(key_of(corner).partition("_")[0])
    of_columns = role_of_members(columns)
    if of_rows is of_columns and of_rows is not None:
        return False
    return of_rows is Role.DEVICE or of_columns is Role.AP


def _corner_in_title(table: Table, is_settled: bool) -> str:
    """Ray tracers write a header with spaces inside its names, which then counts as a title."""
    words = table.title.rpartition("\n")[2].strip("#% ").split()
    others = list(dict.fromkeys(word for word in words if role_of(word) is Role.OTHER))
    if len({key_of(word) for word in others} & {"x", "y", "z", "distance"}) < 2:
        return ""
    if not is_settled:
        raise InputError(
            f"{table.path}: the line above the numbers names {', '.join(others)}, which are no "
            "path loss. Leave those columns out by their numbers, as in --ignore-columns 2,3,4,5."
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
    numbers, texts = tally(table.column(column))
    return texts > 0 and not numbers


def _varies(table: Table, column: int) -> bool:
    return len(set(table.column(column))) > 1


def _check_names(table: Table, names: list[str], columns: list[int]) -> None:
    seen: set[str] = set()
    foreign = [
        (column, name)
        for column, name in zip(columns, names, strict=False)
        if role_of(name) is Role.OTHER
        or (key_of(name) and (names_rows(name) or _is_notes(table, column)))
    ]
    if foreign:
        column, name = foreign[0]
        flag = shlex.quote(",".join(name for _, name in foreign))
        raise InputError(
            f"{table.path}, header, column {table.offset + column + 1}: {name!r} is no path loss. "
            f"Leave it out with --ignore-columns {flag}, or if it is a device, rename it."
        )
    for column, name in zip(columns, names, strict=False):
        if name.casefold() in seen:
            raise InputError(
                f"{table.path}, header, column {table.offset + column + 1}: {name!r} appears "
                "twice. Give each column its own name."
            )
        seen.add(name.casefold())
