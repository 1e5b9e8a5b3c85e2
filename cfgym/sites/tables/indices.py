"""Tell a header or an index column of numbers from values. In doubt, the user is asked."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cfgym.sites.measurements import Measurements
from cfgym.sites.names import names_rows
from cfgym.sites.tables.cells import number
from cfgym.sites.tables.table import Table
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import InputError


def is_counting(values: FloatArray) -> bool:
    """Whether values run 0, 1, 2… or 1, 2, 3…"""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def may_be_index(line: FloatArray, rest: FloatArray) -> bool:
    """Whether a first row or column is more regular than the `rest`, whose lines are rows."""
    rest = rest[:50]
    known = rest[np.isfinite(rest) & (rest != 0)]
    if not np.isfinite(line).all() or not len(known):
        return False
    if _all_integers(line) and line.any():
        rare = len(line) > 1 and np.mean(known % 1 != 0) > (0.9 if len(line) < 3 else 0.5)
        if rare or (line.min() in (0, 1) and np.abs(known).min() > line.max()):
            return True
    return _is_regular(line) and not _is_regular(rest[0])


def _all_integers(values: FloatArray) -> bool:
    return bool(np.isfinite(values).all() and (values % 1 == 0).all())


def _is_regular(line: FloatArray) -> bool:
    if len(line) < 3 or not np.isfinite(line).all():
        return False
    steps = np.diff(line)
    even = steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-9, atol=0)
    rising = _all_integers(line) and steps.min() > 0 and (len(line) > 5 or steps.max() < len(line))
    return rising or bool(even and (len(line) > 3 or steps[0] in (1, -1, line[0])))


def first_row_is_header(table: Table, given: bool | None) -> bool:
    values, corner = _first_rows(table), table.rows[0].cells[0]
    if given is False or len(values) < 2:
        return bool(given) and not table.header
    unnamed = np.isnan(values[0, 0])
    if is_counting(values[0]) or (unnamed and is_counting(values[0, 1:])):
        return True  # even under a row of text, which was then a title
    if table.header or given:
        return not table.header
    is_corner = names_rows(corner) and table.column(0).count(corner) == 1
    if (unnamed and is_counting(values[1:, 0])) or (table.is_text(0) and is_corner):
        return True
    skip = int(unnamed or is_counting(values[:, 0]) or is_counting(values[1:, 0]))
    if table.width > skip and may_be_index(values[0, skip:], values[1:, skip:]):
        raise InputError(
            f"{table.place(0, skip)}: this row could be a header or values. "
            "Say which with --header or --no-header (header=True or False)."
        )
    return False


def count_label_columns(
    table: Table, given: bool | None, ignored: set[int], of_names: int | None
) -> int:
    for column in range(table.width):
        is_label = table.is_text(column) or column == of_names
        verdict = is_label or (given if given is not None and not column else None)
        if verdict is None and not (column and column in ignored):
            verdict = given is not False and _is_index(table, column, bool(given))
        if not verdict:
            return column
    return table.width


def _is_index(table: Table, column: int, assume_index: bool) -> bool:
    line = np.array([number(cell) for cell in table.column(column)], float)
    names, values = table.header[column:], _first_rows(table)
    is_open = not (column and names and not names_rows(names[0]))  # or names have settled it
    odd = is_open and may_be_index(values[:, column], values[:, column + 1 :].T)
    announced = bool(names) and names_rows(names[0]) and _all_integers(line)
    if is_counting(line) or (announced and (names[0] or odd)):
        return True
    stands_out = _all_integers(line) and _is_named_like_others(names[1:])
    if not (odd or announced or (stands_out and not _is_named_like_others(names))):
        return False
    if assume_index:
        return True
    raise InputError(
        f"{table.place(0, column)}: this column could be an index or values. Say which with "
        "--index-column or --no-index-column (index_column=True or False)."
    )


def ends_in_index(values: FloatArray) -> bool:
    return len(values) > 2 and may_be_index(values[:, -1], values[:, -2::-1].T)


def _is_named_like_others(names: list[str]) -> bool:
    """Whether names differ only in a number, as in d1, d2, d3."""
    return len(names) > 1 and len({re.sub(r"\d+", "0", name) for name in names}) == 1


def _first_rows(table: Table) -> FloatArray:
    """The table's first rows as numbers, with NaN for text."""
    return np.array([[number(cell) for cell in row.cells] for row in table.rows[:200]], float)


def without_columns(measured: Measurements, numbers: Sequence[str], path: Path) -> Measurements:
    """Leave out an array's columns, by their numbers from 1."""
    kept = dict.fromkeys(range(width := measured.values.shape[2]))
    for name in (name.strip() for given in numbers for name in given.split(",")):
        if not (name.isdecimal() and 1 <= int(name) <= width):
            raise InputError(f"{path} has no column {name!r}. Give its number, from 1 to {width}.")
        kept.pop(int(name) - 1, None)
    if not (columns := list(kept)):
        raise InputError(f"ignore_columns leaves no column of {path}: name fewer.")
    return dataclasses.replace(
        measured,
        values=measured.values[:, :, columns],
        place=lambda snapshot, row, column: measured.place(snapshot, row, columns[column]),
    )


def without_index(
    measured: Measurements, header: bool | None, index_column: bool | None
) -> Measurements:
    """An array has no names, so a first row or column is dropped only when the user says so."""
    matrix, top, left = measured.values[0], int(bool(header)), int(bool(index_column))
    for given, what, flag, lines in (
        (index_column, "column", "index-column", matrix[top:].T),
        (header, "row", "header", matrix[:, left:]),
    ):
        is_open = given is None and len(lines) > 1
        if is_open and (is_counting(lines[0]) or may_be_index(lines[0], lines[1:])):
            raise InputError(
                f"{measured.place(0, 0, 0)}: this {what} could be an index or values. "
                f"Say which with --{flag} or --no-{flag}."
            )
    return dataclasses.replace(
        measured,
        values=measured.values[:, top:, left:],
        place=lambda snapshot, row, column: measured.place(snapshot, row + top, column + left),
    )
