"""A table with a row for each AP and a column for each device."""

import dataclasses
import re
import shlex
from collections.abc import Sequence

import numpy as np

from cfgym.sites import names as naming
from cfgym.sites.measurements import Measurements
from cfgym.sites.names import Role, key_of, names_rows, role_of, role_of_member, role_of_members
from cfgym.sites.tables import row_names
from cfgym.sites.tables.cells import count_cells, number
from cfgym.sites.tables.indices import count_label_columns, ends_in_index, first_row_is_header
from cfgym.sites.tables.row_names import advice_on_names, better_names, headed_column, varies
from cfgym.sites.tables.similar_names import notices_of_twins
from cfgym.sites.tables.table import Table, tidy_label
from cfgym.support.checks import InputError, join_names

_OPPOSITE: dict[Role | None, Role] = {Role.AP: Role.DEVICE, Role.DEVICE: Role.AP}


def read_matrix(
    table: Table,
    header: bool | None,
    index_column: bool | None,
    ignored: Sequence[str],
    rows_are: Role | None,
    names_column: str | None,
) -> Measurements:
    """Read a matrix. `header` and `index_column` decide where the content is ambiguous.

    Args:
        rows_are: What the user says that the rows are.
        names_column: The column that the user says names them.
    """
    if has_numbered_header := first_row_is_header(table, header):
        if len(table.rows) < 2:
            raise InputError(f"{table.path} has nothing under its header: add the values.")
        names = [tidy_label(cell) for cell in table.rows[0].cells]
        table = dataclasses.replace(table, header=names, rows=table.rows[1:])
    left_out = {table.find(name) for given in ignored for name in _split(table, given)}
    corner = table.header[0] if table.header else _corner_in_title(table, len(left_out))
    chosen = None if names_column is None else table.find(names_column)
    first = count_label_columns(table, index_column, left_out, chosen)
    labelled = _column_of_names(table, first, left_out) if chosen is None else chosen
    others = [i for i in range(first, table.width) if i not in left_out and i != labelled]
    columns = _value_columns(table, others)
    if not columns:
        raise InputError(f"{table.path} has names but no values: add a column for each device.")
    names = [table.header[i] or str(i - first) for i in columns] if table.header else []
    _check_names(table, names, columns, left_out, labelled if chosen is None else None)
    values = table.numbers(columns)
    _check_labels(table, first)
    is_settled = index_column is False or ignored or (first and names)
    if not is_settled and len(columns) > 2 and ends_in_index(values):
        raise InputError(
            f"{table.place(0, table.width - 1)}: this last column looks like an index. Remove it, "
            "or if it holds values, add --no-index-column (index_column=False)."
        )
    _note_blocks(table)
    if names:
        flag = "; --no-header reads it as values" if has_numbered_header else ""
        table.notices.append(f"{table.path} has a header row{flag}.")
    rows: tuple[str, ...] = ()
    if labelled is not None:
        if chosen is None:
            rows = _row_labels(table, labelled, names, first, left_out, rows_are)
        else:
            row_names.check_one_name(table, chosen, set(range(first)) - left_out)
            rows = table.labels(chosen, unique=False)
        if not role_of_members(names):
            row_names.check_no_pairs(table, labelled, columns)
        _note_names(table, labelled, rows, is_guessed=chosen is None)
        if not first:
            corner = table.heading(labelled)
    devices_first = _says_devices_first("" if labelled is None else corner, rows, tuple(names))
    if devices_first is None and labelled is None:
        devices_first = _ignored_names_are_devices(table, left_out)
    return Measurements(
        values[None],
        lambda _, row, column: table.place(row, columns[column]),
        table.notices,
        name=_common_words(names),
        title=table.title,
        ap_labels=rows,
        device_labels=tuple(names),
        devices_first=devices_first,
    )


def _note_blocks(table: Table) -> None:
    breaks = np.flatnonzero(np.diff([row.line for row in table.rows]) > 1) + 1
    if len(breaks) and len(set(np.diff([0, *breaks, len(table.rows)]))) == 1 and breaks[0] > 1:
        table.notices.append(
            f"{table.path}: its blocks of rows are read as one matrix. For snapshots, give a long "
            "table with --snapshot-column, or an array with --axes."
        )


def _note_names(table: Table, column: int, rows: tuple[str, ...], is_guessed: bool) -> None:
    notice = f"{table.path} has a column of names, {table.heading(column)!r}"
    if is_guessed:
        notice += "; --ap-column or --device-column chooses another"
        if not table.is_text(column):
            notice += ", and --no-index-column reads it as values"
    table.notices.extend([f"{notice}.", *notices_of_twins(rows, str(table.path))])


def _column_of_names(table: Table, first: int, left_out: set[int]) -> int | None:
    """One of the `first` columns, or without those, a column of text under a heading that fits."""
    if first:
        return next((i for i in range(first) if table.is_text(i) and varies(table, i)), first - 1)
    of_text = [i for i in range(table.width) if i not in left_out and table.is_text(i)]
    return headed_column(table, of_text)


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
    if names_each_row and naming.other_quantities(headings) == headings:
        table.notices.append(f"{table.path}: these columns are not used: {others}.")
        return named
    if any(2 * len(set(table.column(i))) <= len(table.rows) for i in columns if i not in named):
        raise InputError(
            f"{table.path} has its values in the column {table.header[named[0]]!r}, beside "
            f"{others}. For a long table, give --ap-column and --device-column. If that column is "
            "one device among the others, rename it."
        )
    return columns


def _row_labels(
    table: Table,
    column: int,
    names: list[str],
    label_columns: int,
    left_out: set[int],
    rows_are: Role | None,
) -> tuple[str, ...]:
    """The rows' names. They may repeat only in a single label column, if their role is clear."""
    labels = table.labels(column, unique=False)
    differ_in_case = len(set(labels)) > len(set(map(str.casefold, labels)))
    role = rows_are or _OPPOSITE.get(role_of_members(names))
    if label_columns > 1 or not names or role is None or differ_in_case:
        return table.labels(column)
    if (better := better_names(table, column, left_out)) is not None:
        raise InputError(
            f"{table.path}: rows with the same name in column {table.heading(column)!r} would be "
            f"averaged, but they differ in column {table.heading(better)!r}. Say which column "
            f"names the rows, as in {advice_on_names(table, better, role, left_out)}"
        )
    return labels


def _common_words(names: list[str]) -> str:
    """The words that all headings share, such as "rss (dbm)"."""
    words = [re.findall(r"[(\[][a-z]+[)\]]|[a-z]+", name.lower()) for name in names]
    shared = (word for word in (words[0] if words else ()) if all(word in each for each in words))
    return " ".join(shared)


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


def _ignored_names_are_devices(table: Table, left_out: set[int]) -> bool | None:
    """A column that is left out may still name each row, under a heading such as "device"."""
    column = headed_column(table, left_out)
    if column is None or len(set(table.column(column))) < len(table.rows):
        return None
    return role_of(table.header[column]) is Role.DEVICE


def _corner_in_title(table: Table, ignored: int) -> str:
    """Ray tracers write a header with spaces inside its names, which then counts as a title."""
    words = table.title.rpartition("\n")[2].strip("#% ").split()
    if not (others := naming.other_quantities(words)):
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


def _check_names(
    table: Table, names: list[str], columns: list[int], left_out: set[int], guessed: int | None
) -> None:
    """Refuse columns that hold no path loss. `guessed` is the column taken for the rows' names."""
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
        unused = left_out | {column for column, _ in foreign}
        flags = f"--ignore-columns {shlex.quote(','.join(map(table.heading, sorted(unused))))}"
        better = None if guessed is None else better_names(table, guessed, unused)
        if mostly_aps and better is not None:
            flags = advice_on_names(table, better, Role.DEVICE, unused)
        advice = "an AP, name it like the others" if mostly_aps else "a device, rename it"
        raise InputError(
            f"{table.path}, header, column {table.offset + column + 1}: {name!r} is not a path "
            f"loss. Leave it out with {flags}, or if it is {advice}."
        )
    for column, name in zip(columns, names, strict=False):
        if name.casefold() in seen:
            raise InputError(
                f"{table.path}, header, column {table.offset + column + 1}: {name!r} appears "
                "twice. Give each column a unique name."
            )
        seen.add(name.casefold())
