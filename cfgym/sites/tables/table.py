"""A table in a text file or a workbook: its body, found under any title, and its header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise, repeat
from pathlib import Path

import numpy as np

from cfgym.sites.binary.other_formats import PASS_AN_ARRAY
from cfgym.sites.names import Role, is_summary, is_unit, key_of, names_rows, other_quantities
from cfgym.sites.tables import workbook
from cfgym.sites.tables.cells import Row, count_cells, number, split_rows
from cfgym.sites.text import read_text
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import InputError, join_names, suggestion

_COMPLEX = re.compile(r"\(?[+-]?[\d.]+(e[+-]?\d+)?[+-]+[\d.]+(e[+-]?\d+)?[ij]\)?")
_RULE = re.compile(r"|[-=]{3,}|```\w*")


@dataclass(frozen=True)
class Table:
    """A table's cells, as text.

    Attributes:
        header: The columns' names, or empty. A header of numbers is still among the `rows`.
        rows: The body. All rows have the same length.
        offset: The number of empty columns that were cut off on the left.
        title: All text above the header.
        misfit: Why the row above the body is not its header, if it looks like one.
    """

    path: Path
    header: list[str]
    rows: list[Row]
    offset: int
    title: str
    notices: list[str]
    misfit: str | None = None

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def heading(self, index: int) -> str:
        """The column's name, or else its number in the file."""
        return (self.header and self.header[index]) or str(self.offset + index + 1)

    def find(self, name: str) -> int:
        """The column with this heading, or else with this number in the file, from 1."""
        headings = [heading.casefold() for heading in self.header]
        if name.casefold() in headings:
            return headings.index(name.casefold())
        if name.isdecimal() and 0 <= int(name) - 1 - self.offset < self.width:
            return int(name) - 1 - self.offset
        known = suggestion(name, self.header) if self.header else "Give its number, from 1."
        raise InputError(f"{self.path} has no column {name!r}. {known}")

    def is_text(self, index: int) -> bool:
        numbers, texts = count_cells(self.column(index))
        return texts > numbers

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, row {self.rows[row].line}, column {self.offset + column + 1}"

    def numbers(self, columns: Sequence[int]) -> FloatArray:
        """(rows, columns), with NaN where a cell is empty."""
        values, marks = np.empty((len(self.rows), len(columns))), dict[str, str]()
        for i, row in enumerate(self.rows):
            for j, column in enumerate(columns):
                if (value := number(cell := row.cells[column])) is None:
                    raise InputError(
                        f"{self.place(i, column)}: {cell[:40]!r} is not a number. "
                        "Write a plain one, without units or digit grouping."
                    )
                values[i, j] = value
                if (mark := "," if "," in cell else "." if "." in cell else "") not in marks:
                    marks[mark] = f"{self.place(i, column)} has {cell}"
        if marks.keys() >= {",", "."}:
            raise InputError(f"{marks[',']}, but {marks['.']}. Use one decimal mark throughout.")
        notice = f"{self.path}: commas are decimal marks."
        if "," in marks and notice not in self.notices:
            self.notices.append(notice)
        return values

    def labels(self, column: int, unique: bool = True) -> tuple[str, ...]:
        labels, seen = tuple(map(tidy_label, self.column(column))), set[str]()
        for i, label in enumerate(labels):
            if not label or (unique and label.casefold() in seen):
                fault = f"{label!r} appears twice" if label else "the name is missing"
                raise InputError(
                    f"{self.place(i, column)}: {fault}. Give each row a unique name, or for a "
                    "long table of path loss, give --ap-column and --device-column. To average a "
                    "matrix's rows of the same name, give this column as one of those two."
                )
            seen.add(label.casefold())
        return labels


def tidy_label(cell: str) -> str:
    """Remove the zeros that a program printed after an integer, as in 3.000."""
    value = number(cell)
    is_padded = value is not None and value.is_integer() and re.search(r"[.,]0+($|[eE])|e\+", cell)
    return f"{value:.0f}" if is_padded else cell


def read_table(path: Path, sheet: str | None = None, role: Role = Role.VALUE) -> Table:
    """Read a text file, or a sheet of a workbook.

    Args:
        role: What the table should hold, which is used to find the sheet.
    """
    if path.suffix.lower() in workbook.SUFFIXES:
        every, notices = workbook.read_sheet(path, sheet, role)
        splits_words = False
    else:
        text, notices = read_text(path)
        every = split_rows(text, path)
        if every and any(map(_COMPLEX.fullmatch, re.split("[ ,;\t]", " ".join(every[-1].cells)))):
            raise InputError(
                f"{path} holds complex numbers as text. Save the channels as .npy or .mat, and "
                f"name their axes with --axes. {PASS_AN_ARRAY}"
            )
        splits_words = not re.search("[,;\t|]", text.strip().rpartition("\n")[2])
    every = _with_units_in_header(every)
    rows = [row for row in every if not all(map(_RULE.fullmatch, row.cells))]
    while len(rows) > 1 and _is_comment(rows[-1]):
        rows.pop()
    if not any(count_cells(row.cells)[0] for row in rows):
        raise InputError(f"{path} holds no numbers: give a table with , ; tabs or spaces between.")
    offset = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    rows = [Row(row.line, row.cells[offset:]) for row in rows]
    header, body = _Outline(rows).header_and_body()
    width = max(row.width for row in [*body, *header])
    _check_rows(path, body, width)

    used = {row.line for row in [*body, *header]}
    if skipped := [str(row.line) for row in every if row.line not in used]:
        rows_named = join_names(skipped)
        notices.append(f"{path}: skipped as a title, a comment or empty: row {rows_named}.")
    if offset or all(len(row.cells) > width for row in body):
        notices.append(f"{path}: empty columns at the edge are ignored.")
    names = _names(header[0], width) if header else []
    first_line = min(used)
    title = "\n".join(" ".join(row.cells) for row in rows if row.line < first_line)
    body = [Row(row.line, row.cells[:width]) for row in body]
    above = [row for row in rows if row.line < first_line and not _is_comment(row)]
    misfit = _misfit(path, above[-1], width) if above and not (header or splits_words) else None
    return Table(path, names, body, offset, title, notices, misfit)


def _misfit(path: Path, row: Row, width: int) -> str | None:
    numbers, texts = count_cells(row.cells)
    if numbers or texts < 3 or row.width == width:
        return None
    return (
        f"{path}, row {row.line}: the header has {row.width} cells, but the rows below it have "
        f"{width}. Give it one name for each column, or if it is a title, remove it."
    )


def _with_units_in_header(rows: list[Row]) -> list[Row]:
    """Merge a row of units into the names above it, as in "path_loss (dB)"."""
    for i, (names, units) in enumerate(pairwise(rows[:50])):
        given = [cell for cell in units.cells if cell not in ("", "-")]
        is_under_names = not count_cells(names.cells)[0] and units.width <= names.width
        is_filler = {"", "-"} <= set(units.cells[: names.width])  # dashes alone may mean no link
        if (given or is_filler) and is_under_names and all(map(is_unit, given)):
            pairs = zip(names.cells, chain(units.cells, repeat("")), strict=False)
            cells = [f"{n} ({unit.strip('()[]')})" if unit in given else n for n, unit in pairs]
            return [*rows[:i], Row(names.line, cells), *rows[i + 2 :]]
    return rows


def _is_comment(row: Row) -> bool:
    """Whether a row is a comment. The label "#4" is not: it has no space, and numbers follow."""
    first = row.cells[0]
    marked = first.startswith(("#", "%")) and number(first) is None
    return marked and (first[1:2] in ("", " ") or not count_cells(row.cells)[0])


class _Outline:
    """The shape of a table's last rows, against which its first rows are compared."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows
        tail = list(islice((row for row in reversed(rows) if count_cells(row.cells)[0]), 200))
        self._length = Counter(len(row.cells) for row in tail).most_common(1)[0][0]
        alike = [row for row in tail if len(row.cells) == self._length]
        self._width = max(row.width for row in alike)
        kinds = [count_cells(row.cells[i] for row in alike) for i in range(self._width)]
        self._textual = [texts > numbers for numbers, texts in kinds]

    def header_and_body(self) -> tuple[list[Row], list[Row]]:
        """Split off at most one header. All below it is body, so a broken row fails loudly."""
        rows = self._rows
        start = next((i for i, row in enumerate(rows) if self._is_data(row)), len(rows) - 1)
        for i in range(start, min(start + 20, len(rows) - 1)):
            if self._is_header(rows[i]) and not any(map(self._is_header, rows[:start])):
                start = i + 1  # what came before was a title with numbers in it
            if i >= start and (rows[i].width >= self._width or not count_cells(rows[i].cells)[1]):
                break
        above = [self._uncommented(row) for row in rows[:start]]
        found = [i for i, row in enumerate(above) if self._is_header(row)]
        if not found or (found[-1] < start - 1 and other_quantities(above[-1].cells)):
            return [], rows[start:]
        corners = {i: above[i].cells[0] for i in found if above[i].width >= self._width}
        named = (i for i, corner in corners.items() if key_of(corner) and names_rows(corner))
        chosen = next(named, found[-1])
        between = [row for row in rows[chosen + 1 : start] if not _is_comment(row)]
        return [above[chosen]], between + rows[start:]

    def _uncommented(self, row: Row) -> Row:
        """NumPy writes its header as a comment."""
        first, *rest = row.cells
        if first in ("#", "%") and row.width > self._width:
            return Row(row.line, rest)
        return Row(row.line, [re.sub(r"^[#%] +", "", first), *rest])

    def _is_header(self, row: Row) -> bool:
        numbers, texts = count_cells(row.cells)
        enough = texts >= min(2, self._width) or row.width == self._width == 2
        return enough and not numbers and self._width - 1 <= row.width <= self._length

    def _is_data(self, row: Row) -> bool:
        numeric = (cell for cell, text in zip(row.cells, self._textual, strict=False) if not text)
        numbers, texts = count_cells(numeric)
        if _is_comment(row) or not numbers:
            return False
        if numbers < texts:
            return row.width == self._width and number(row.cells[row.width - 1]) is not None
        if number(row.cells[0]) is not None:
            return True
        if self._textual[0]:
            return len(row.cells) == self._length or 2 * numbers > self._width
        return self._width - 1 <= row.width <= self._width <= 2 * numbers


def _names(header: Row, width: int) -> list[str]:
    """R and MATLAB write no cell above the rows' names."""
    return ([""] * (width - len(header.cells)) + header.cells)[:width]


def _check_rows(path: Path, body: list[Row], width: int) -> None:
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    trailing = all(not row.cells[-1] for row in body)
    ragged = any(len(row.cells) < width for row in body)
    ragged |= trailing and any(len(row.cells) == width < usual for row in body)
    for row in body:
        if ragged and len(row.cells) != usual:
            raise InputError(
                f"{path}, row {row.line}, column {min(len(row.cells), usual) + 1}: the row has "
                f"{len(row.cells)} cells where others have {usual}. Complete it, or remove it."
            )
        if is_summary(row.cells[0]):
            raise InputError(f"{path}, row {row.line}: {row.cells[0]!r} is a summary. Remove it.")
    if ragged:
        raise InputError(f"{path}: the header has more cells than the rows. Make them match.")
