"""A table with a row for each AP and a column for each device."""

import dataclasses
import re

import numpy as np

from cfgym.checks import InputError
from cfgym.sites.cells import number
from cfgym.sites.indices import count_label_columns, ends_in_index, first_row_is_header
from cfgym.sites.measured import Measured
from cfgym.sites.table import AP_WORDS, DEVICE_WORDS, SUMMARY, Table, key_of, names_rows, tidy_label

_COORDINATE = re.compile(r"((pos|ap)_?)?[xy](_?(m|pos|position|coord))?|lat(itude)?|lon(gitude)?")


def read_matrix(table: Table, header: bool | None, index_column: bool | None) -> Measured:
    """`header` and `index_column` settle what the numbers leave in doubt."""
    if first_row_is_header(table, header):
        if len(table.rows) < 2:
            raise InputError(f"{table.path} has nothing under its header: add the values.")
        names = [tidy_label(cell) for cell in table.rows[0].cells]
        table = dataclasses.replace(table, header=names, rows=table.rows[1:])
    first = count_label_columns(table, index_column)
    columns = range(first, table.width)
    if not columns:
        raise InputError(f"{table.path} has names but no values: add a column for each device.")
    names = [name or str(i) for i, name in enumerate(table.header[first:])]
    _check_names(table, names, first)
    values = table.numbers(columns)
    _check_labels(table, first)
    if index_column is not False and len(columns) > 2 and ends_in_index(values):
        raise InputError(
            f"{table.place(0, table.width - 1)}: this last column looks like an index. Remove it, "
            "or if it holds values, add --no-index-column (index_column=False)."
        )
    breaks = np.flatnonzero(np.diff([row.line for row in table.rows]) > 1) + 1
    if len(breaks) and len(set(np.diff([0, *breaks, len(values)]))) == 1 and breaks[0] > 1:
        table.notices.append(f"{table.path}: its blocks of rows are read as APs, not as snapshots.")
    labelled = next((i for i in range(first) if table.is_text(i) and _varies(table, i)), first - 1)
    words = [set(re.findall(r"[a-z]+", name.lower())) for name in names]
    parts = ["a header row"] * bool(names) + ["a column of names"] * bool(first)
    return Measured(
        values[None],
        lambda _, row, column: table.place(row, first + column),
        table.notices + [f"{table.path} has {' and '.join(parts)}."] * bool(parts),
        name=f"{table.title} {' '.join(set.intersection(*words)) if words else ''}".strip(),
        ap_labels=table.labels(labelled) if first else (),
        device_labels=tuple(names),
    )


def _check_labels(table: Table, count: int) -> None:
    for column in filter(table.is_text, range(count)):
        for row, cell in enumerate(table.column(column)):
            if (value := number(cell)) and value % 1 > 0:
                raise InputError(
                    f"{table.place(row, column)}: {cell} stands among names. If this column holds "
                    "values, replace its text with numbers, or with NaN for no link."
                )


def _varies(table: Table, column: int) -> bool:
    return len(set(table.column(column))) > 1


def _check_names(table: Table, names: list[str], first: int) -> None:
    seen: set[str] = set()
    for column, name in enumerate(names, table.offset + first + 1):
        where = f"{table.path}, header, column {column}: {name!r}"
        if name.casefold() in seen:
            raise InputError(f"{where} appears twice. Give each column its own name.")
        key = key_of(name)
        if SUMMARY.fullmatch(key) or _COORDINATE.fullmatch(key) or (key and names_rows(name)):
            raise InputError(f"{where} is no path loss. Remove that column, or rename it.")
        seen.add(name.casefold())


def check_orientation(measured: Measured, table: Table) -> None:
    """Refuse a table whose own names say that its rows are devices."""

    def all_are(words: str, labels: tuple[str, ...]) -> bool:
        return bool(labels) and all(re.fullmatch(rf"{words}_?\d+", key_of(each)) for each in labels)

    corner = key_of(table.header[0]) if table.header and measured.ap_labels else ""
    says_devices = re.fullmatch(rf"{DEVICE_WORDS}(_{AP_WORDS})?", corner) and measured.links is None
    if (
        says_devices
        or all_are(AP_WORDS, measured.device_labels)
        or all_are(DEVICE_WORDS, measured.ap_labels)
    ):
        raise InputError(
            f"The names in {table.path} suggest that devices come first, where APs are expected. "
            "Say which with --transpose or --no-transpose (transpose=True or False)."
        )
