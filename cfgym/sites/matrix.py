"""A table with a row for each AP. Its header and index column must never be read as values."""

import dataclasses
import re

import numpy as np

from cfgym.arrays import FloatArray
from cfgym.checks import InputError
from cfgym.sites.cells import number
from cfgym.sites.measured import Measured
from cfgym.sites.table import AP_WORDS, DEVICE_WORDS, SUMMARY, Table, key_of, names_rows, tidy_label

_COORDINATE = re.compile(r"((pos|ap)_?)?[xy](_?(m|pos|position|coord))?|lat(itude)?|lon(gitude)?")


def counts(values: FloatArray) -> bool:
    """Whether values run 0, 1, 2… or 1, 2, 3…"""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def may_be_index(line: FloatArray, rest: FloatArray) -> bool:
    """Whether a first row or column is more regular than the `rest`, whose lines are rows."""
    rest = rest[:50]
    known = rest[np.isfinite(rest) & (rest != 0)]
    if not np.isfinite(line).all() or not len(known):
        return False
    if _is_whole(line) and line.any():
        rare = len(line) > 1 and np.mean(known % 1 != 0) > (0.9 if len(line) < 3 else 0.5)
        if rare or (line.min() in (0, 1) and np.abs(known).min() > line.max()):
            return True
    return _is_regular(line) and not _is_regular(rest[0])


def _is_whole(values: FloatArray) -> bool:
    return bool(np.isfinite(values).all() and (values % 1 == 0).all())


def _is_regular(line: FloatArray) -> bool:
    if len(line) < 3 or not np.isfinite(line).all():
        return False
    steps = np.diff(line)
    even = steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-9, atol=0)
    rising = _is_whole(line) and steps.min() > 0 and (len(line) > 5 or steps.max() < len(line))
    return rising or bool(even and (len(line) > 3 or steps[0] in (1, -1, line[0])))


def read_matrix(table: Table, header: bool | None, index_column: bool | None) -> Measured:
    """`header` and `index_column` settle what the numbers leave in doubt."""
    if _first_row_is_header(table, header):
        if len(table.rows) < 2:
            raise InputError(f"{table.path} has nothing under its header: add the values.")
        names = [tidy_label(cell) for cell in table.rows[0].cells]
        table = dataclasses.replace(table, header=names, rows=table.rows[1:])
    first = _count_label_columns(table, index_column)
    columns = range(first, table.width)
    if not columns:
        raise InputError(f"{table.path} has names but no values: add a column for each device.")
    names = [name or str(i) for i, name in enumerate(table.header[first:])]
    _check_names(table, names, first)
    values = table.numbers(columns)
    _check_labels(table, first)
    if index_column is not False and len(columns) > 2 and _ends_in_index(values):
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


def _ends_in_index(values: FloatArray) -> bool:
    return len(values) > 2 and may_be_index(values[:, -1], values[:, -2::-1].T)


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


def _loose(table: Table) -> FloatArray:
    """The table's first rows as numbers, with NaN for text."""
    return np.array([[number(cell) for cell in row.cells] for row in table.rows[:200]], float)


def _first_row_is_header(table: Table, told: bool | None) -> bool:
    values, corner = _loose(table), table.rows[0].cells[0]
    if told is False or len(values) < 2:
        return bool(told) and not table.header
    unnamed = np.isnan(values[0, 0])
    if counts(values[0]) or (unnamed and counts(values[0, 1:])):
        return True  # even under a row of text, which was then a title
    if table.header or told:
        return not table.header
    is_corner = names_rows(corner) and table.column(0).count(corner) == 1
    if (unnamed and counts(values[1:, 0])) or (table.is_text(0) and is_corner):
        return True
    skip = int(unnamed or counts(values[:, 0]) or counts(values[1:, 0]))
    if table.width > skip and may_be_index(values[0, skip:], values[1:, skip:]):
        raise InputError(
            f"{table.place(0, skip)}: this row could be a header or values. "
            "Say which with --header or --no-header (header=True or False)."
        )
    return False


def _count_label_columns(table: Table, told: bool | None) -> int:
    for column in range(table.width):
        verdict = table.is_text(column) or (told if told is not None and not column else None)
        if verdict is None:
            verdict = told is not False and _is_index(table, column, bool(told))
        if not verdict:
            return column
    return table.width


def _is_index(table: Table, column: int, if_in_doubt: bool) -> bool:
    line = np.array([number(cell) for cell in table.column(column)], float)
    names, values = table.header[column:], _loose(table)
    odd = may_be_index(values[:, column], values[:, column + 1 :].T)
    announced = bool(names) and names_rows(names[0]) and _is_whole(line)
    if counts(line) or (announced and (names[0] or odd)):
        return True
    stands_out = _is_whole(line) and _is_named_like_others(names[1:])
    if not (odd or announced or (stands_out and not _is_named_like_others(names))):
        return False
    if if_in_doubt:
        return True
    raise InputError(
        f"{table.place(0, column)}: this column could be an index or values. Say which with "
        "--index-column or --no-index-column (index_column=True or False)."
    )


def _is_named_like_others(names: list[str]) -> bool:
    """Whether names differ only in a number, as in d1, d2, d3."""
    return len(names) > 1 and len({re.sub(r"\d+", "0", name) for name in names}) == 1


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


def without_index(measured: Measured, header: bool | None, index_column: bool | None) -> Measured:
    """An array has no names, so a first row or column is dropped only when the user says so."""
    matrix, top, left = measured.values[0], int(bool(header)), int(bool(index_column))
    for told, what, flag, lines in (
        (index_column, "column", "index-column", matrix[top:].T),
        (header, "row", "header", matrix[:, left:]),
    ):
        if (
            told is None
            and len(lines) > 1
            and (counts(lines[0]) or may_be_index(lines[0], lines[1:]))
        ):
            raise InputError(
                f"{measured.place(0, 0, 0)}: this {what} could be an index or values. "
                f"Say which with --{flag} or --no-{flag}."
            )
    return dataclasses.replace(
        measured,
        values=measured.values[:, top:, left:],
        place=lambda snapshot, row, column: measured.place(snapshot, row + top, column + left),
    )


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
