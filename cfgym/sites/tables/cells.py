"""From text to rows of cells, and from a cell to a number."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from cfgym.support.checks import InputError

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_MINUS = str.maketrans(dict.fromkeys("−–—‐‒", "-"))
_WORDS = dict.fromkeys(("", "-", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"), math.nan) | {
    sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
_SPACE_BEFORE_UNIT = re.compile(r"(?<=[A-Za-z]) (?=[(\[][A-Za-z./]+[)\]])")
_SAMPLE_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last filled one."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1]), 0)


def number(cell: str) -> float | None:
    """The value, NaN for an empty or missing one, and None for text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS)
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else _WORDS.get(cell.lower())


def count_cells(cells: Iterable[str]) -> tuple[int, int]:
    """Count the filled cells that are numbers, and those that are text."""
    kinds = [number(cell) is None for cell in cells if cell]
    return kinds.count(False), kinds.count(True)


def split_rows(text: str, path: Path) -> list[Row]:
    """The rows that are not blank lines.

    `csv.Sniffer` takes decimal commas for separators, so each separator is tried instead, and
    the one that gives the most numbers and the least text wins.
    """
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return _split(text[declared.end() - 1 :], declared[1], path)
    scores: dict[str, int] = {}
    for separator in "\t;|, ":
        if separator == " " and scores.keys() - {","}:
            break  # beside such a separator, spaces belong to labels
        rows = [row.cells for row in _split(text, separator, None, _SAMPLE_ROWS)]
        numeric = [cells for cells in rows if count_cells(cells)[0]]
        if 2 * sum(len(cells) > 1 for cells in numeric) > len(numeric):
            cells = [cell for row in numeric for cell in row]
            numbers, texts = count_cells(cells)
            unsplit = sum(";" in cell or "\t" in cell or "|" in cell for cell in cells)
            scores[separator] = numbers - texts - 2 * (len(rows) - len(numeric)) - 3 * unsplit
    return _split(text, max(scores, key=scores.__getitem__, default=";"), path)


def _split(text: str, separator: str, path: Path | None, limit: int | None = None) -> list[Row]:
    """Split text into rows. Without a `path` this is a trial, which stops quietly at an error."""
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (_SPACE_BEFORE_UNIT.sub("", " ".join(line.split())) + "\n" for line in lines)
    reader, rows = csv.reader(lines, delimiter=separator, skipinitialspace=True), list[Row]()
    try:
        for cells in islice(reader, limit):
            if (cells := [cell.strip().strip("\ufeff\u200b") for cell in cells]) not in ([], [""]):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        if path is not None:
            line = rows[-1].line + 1 if rows else 1
            raise InputError(f"{path}, row {line}: {error}. Close the quote there.") from error
    return rows
