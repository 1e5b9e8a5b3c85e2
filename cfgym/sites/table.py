"""A table in a text file: its body, found under any title, and its header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cfgym.arrays import FloatArray
from cfgym.checks import InputError, listed
from cfgym.sites.cells import Row, number, split_rows, tally
from cfgym.sites.text import read_text

_SUMMARIES = ("total", "sum", "mean", "average", "avg")


@dataclass(frozen=True)
class Table:
    """Attributes:
    header: The columns' names, or nothing. A header of numbers is still among the `rows`.
    rows: All of one length.
    offset: Empty columns that were cut off on the left.
    """

    path: Path
    header: list[str]
    rows: list[Row]
    offset: int
    notices: list[str]

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def is_text(self, index: int) -> bool:
        numbers, texts = tally(self.column(index))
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
        if (
            "," in marks
            and (notice := f"{self.path}: commas are decimal marks.") not in self.notices
        ):
            self.notices.append(notice)
        return values

    def labels(self, column: int, unique: bool = True) -> tuple[str, ...]:
        labels, seen = tuple(map(tidy_label, self.column(column))), set[str]()
        for i, label in enumerate(labels):
            if not label or (unique and label.casefold() in seen):
                fault = f"{label!r} appears twice" if label else "the name is missing"
                raise InputError(f"{self.place(i, column)}: {fault}. Give each row its own name.")
            seen.add(label.casefold())
        return labels


def tidy_label(cell: str) -> str:
    """A whole number loses the zeros that a program printed after it."""
    value = number(cell)
    is_padded = value is not None and value.is_integer() and re.search(r"[.,]0+($|[eE])|e\+", cell)
    return f"{value:.0f}" if is_padded else cell


def key_of(name: str) -> str:
    """A column's name, whatever its case, spacing and bracketed unit."""
    words = re.sub(r"[(\[].*?[)\]]", "", name.casefold())
    return re.sub(r"[\W_]+", "_", words).strip("_")


def read_table(path: Path) -> Table:
    text, notices = read_text(path)
    every = split_rows(text, path)
    rows = [row for row in every if row.width]
    while rows and rows[-1].cells[0].startswith(("#", "%")) and not tally(rows[-1].cells[:1])[0]:
        if (
            len(rows) > 1
            and len(rows[-1].cells) == len(rows[-2].cells)
            and tally(rows[-1].cells)[0]
        ):
            break  # a label such as "#4", not a closing comment
        rows.pop()
    if not (numeric := [row for row in rows if tally(row.cells)[0]]):
        raise InputError(f"{path} holds no numbers: give a table with , ; tabs or spaces between.")
    offset = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    rows, numeric = ([Row(r.line, r.cells[offset:]) for r in part] for part in (rows, numeric))
    start, header = _find_start(rows, numeric)
    body = rows[start:]
    width = max(row.width for row in body + ([header] if header else []))
    _check_rows(path, body, width)

    names = [] if header is None else _names(header, width)
    skipped = [row for row in rows[:start] if row is not header]
    skipped += [row for row in every if not row.width and body[0].line < row.line < body[-1].line]
    if skipped:
        lines = listed([str(row.line) for row in sorted(skipped)])
        notices.append(f"{path}: skipped as a title or as empty: row {lines}.")
    if offset or all(len(row.cells) > width for row in body):
        notices.append(f"{path}: empty columns at the edge are ignored.")
    return Table(path, names, [Row(row.line, row.cells[:width]) for row in body], offset, notices)


def _find_start(rows: list[Row], numeric: list[Row]) -> tuple[int, Row | None]:
    """The first row of the body, and the header. A broken first row is body, so that it fails."""
    tail = numeric[-200:]
    length = Counter(len(row.cells) for row in reversed(tail)).most_common(1)[0][0]
    alike = [row for row in tail if len(row.cells) == length]
    width = max(row.width for row in alike)
    kinds = [tally(row.cells[i] for row in alike) for i in range(width)]
    textual = [texts > numbers for numbers, texts in kinds]

    def is_header(row: Row) -> bool:
        numbers, texts = tally(row.cells)
        wide = row.width >= width - 1 and len(row.cells) >= min(width - 1, 2)
        named = texts >= min(2, width) or (texts == 1 and row.width == width == 2)
        return wide and named and not numbers and (row.width <= length or length == 1)

    def is_data(row: Row) -> bool:
        own = [cell for cell, is_text in zip(row.cells, textual, strict=False) if not is_text]
        numbers, texts = tally(own)
        if number(row.cells[0]) is not None:
            return numbers >= max(1, texts)
        if row.cells[0].startswith(("# ", "% ")) or (
            row.cells[0] in ("#", "%") and row.width > width
        ):
            return False
        if textual[0]:
            return numbers >= max(1, texts) and (len(row.cells) == length or 2 * numbers > width)
        return numbers >= max(1, texts) and width - 1 <= row.width <= width and 2 * numbers >= width

    start = next((i for i, row in enumerate(rows) if is_data(row)), rows.index(numeric[0]))
    later = next((i for i in range(start, min(start + 20, len(rows) - 1)) if is_header(rows[i])), 0)
    if later and all(row.width < width and tally(row.cells)[1] for row in rows[start:later]):
        start = later + 1  # what came before was a title with numbers in it
    above = [_uncommented(row) for row in rows[:start]]
    found = next((i for i in reversed(range(start)) if is_header(above[i])), None)
    if found is None:
        return start, None
    rows[found] = above[found]
    while (
        textual[0] and start - 1 > found and rows[start - 1].width == 1 < len(rows[start - 1].cells)
    ):
        start -= 1  # a name with nothing beside it
    return start, rows[found]


def _uncommented(row: Row) -> Row:
    first = re.sub(r"^[#%] +", "", row.cells[0])
    return Row(row.line, [first, *row.cells[1:]])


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
        if row.cells[0].lower().rstrip(":") in _SUMMARIES:
            raise InputError(f"{path}, row {row.line}: {row.cells[0]!r} is a summary. Remove it.")
    if ragged:
        raise InputError(f"{path}: the header has more cells than the rows. Make them match.")
