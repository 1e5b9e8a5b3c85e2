"""A sheet of an Excel workbook, as rows of cells."""

import re
import warnings
import zipfile
from collections import Counter
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

from cfgym.sites.measurements import check_count, reporting_damage
from cfgym.sites.names import Role, role_of
from cfgym.sites.tables.cells import Row, number
from cfgym.sites.text import MAX_TEXT_BYTES, check_file
from cfgym.support.checks import InputError, suggestion

SUFFIXES = (".xlsx", ".xlsm")

# openpyxl's streaming reader reports none of these.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb'<(\w+:)?(row|col) [^>]*hidden="(1|true)"')
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read_sheet(path: Path, sheet: str | None, role: Role) -> tuple[list[Row], list[str]]:
    """Read the named `sheet`, or else the only one, or the one whose name fits `role`.

    A hidden sheet is read only by its name.
    """
    check_file(path, MAX_TEXT_BYTES, "save a large matrix as .npy")
    with (
        reporting_damage(path),
        warnings.catch_warnings(action="ignore"),  # of styles that are not read
        zipfile.ZipFile(path) as archive,
        _opened(path, archive, data_only=True) as values,
        _opened(path, archive, data_only=False) as formulas,
    ):
        offered = [each for each in values.worksheets if sheet or each.sheet_state == "visible"]
        name = _choose(path, [each.title for each in offered if _filled(each)], sheet, role)
        is_calculated = not _RECALCULATE.search(archive.read(_book_part(archive)))
        cells = _cells(path, values[name], formulas[name], is_calculated)
        markup = archive.read(values[name]._worksheet_path)
        merged = _fill_merged(cells, markup)
    notices = [f"{path}: read the sheet {name!r}{'' if sheet else '; --sheet chooses another'}."]
    if merged:
        notices.append(f"{path}: cells that take the value of a merged cell: {merged:,}.")
    if _HIDDEN.search(markup):
        notices.append(f"{path}: its hidden rows and columns are read too.")
    return _rows(path, cells), notices


def _opened(path: Path, archive: zipfile.ZipFile, data_only: bool) -> closing[Any]:
    from openpyxl import load_workbook

    check_count(sum(each.file_size for each in archive.infolist()) // 16, path)
    return closing(load_workbook(path, read_only=True, data_only=data_only))


def _book_part(archive: zipfile.ZipFile) -> str:
    return next(name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))


def _filled(sheet: Any) -> bool:
    sheet.reset_dimensions()  # files often declare a wrong size
    return any(cell is not None for row in sheet.values for cell in row)


def _choose(path: Path, names: list[str], wanted: str | None, role: Role) -> str:
    if not names:
        raise InputError(f"{path} holds no numbers: all of its visible sheets are empty.")
    if wanted is not None:
        if wanted not in names:
            raise InputError(f"{path} has no filled sheet {wanted!r}. {suggestion(wanted, names)}")
        return wanted
    fitting = names if len(names) == 1 else [name for name in names if role_of(name) is role]
    if len(fitting) != 1:
        with_flag = "Name one with --sheet (sheet=...)"
        advice = with_flag if role is Role.VALUE else f"Call one {role.value}s"
        raise InputError(f"{path} has the sheets {', '.join(names)}. {advice}.")
    return fitting[0]


def _cells(path: Path, values: Any, formulas: Any, is_calculated: bool) -> list[list[str]]:
    """The cells as text. A formula without a stored result is refused.

    Programs that cannot calculate store no result, or a zero with a request to recalculate.
    """
    formulas.reset_dimensions()
    rows, count = [], 0
    for line, (cells, sources) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        check_count(count := count + len(cells), path)
        for column, (cell, source) in enumerate(zip(cells, sources, strict=True), 1):
            is_missing = cell.value is None and cell.data_type != "str"  # that is a result of ""
            if source.data_type == "f" and (is_missing or (cell.value == 0 and not is_calculated)):
                raise InputError(
                    f"{path}, row {line}, column {column}: the formula has no stored result. Open "
                    "the workbook, let it recalculate and save it, or write the value."
                )
        rows.append(["" if cell.value is None else str(cell.value).strip() for cell in cells])
    return rows


def _fill_merged(rows: list[list[str]], markup: bytes) -> int:
    """Give a merged number to all of its cells, and a merged name to all of its rows.

    A row or column that holds nothing else is only spacing or a title. Returns the cells filled.
    """
    from openpyxl.utils import range_boundaries

    in_row = [sum(map(bool, row)) for row in rows]
    in_column = Counter(j for row in rows for j, cell in enumerate(row) if cell)
    filled = 0
    for area in _MERGED.findall(markup):
        left, top, right, bottom = range_boundaries(area.decode())
        if top > len(rows) or left > len(rows[top - 1]) or not (shown := rows[top - 1][left - 1]):
            continue
        is_spread = number(shown) is not None and in_row[top - 1] > 1
        columns = [j for j in in_column if left - 1 <= j < (right if is_spread else left)]
        for i, j in product(range(top - 1, min(bottom, len(rows))), columns):
            if in_row[i] and (i, j) != (top - 1, left - 1):
                rows[i] += [""] * (j + 1 - len(rows[i]))
                rows[i][j] = shown
                filled += 1
    return filled


def _rows(path: Path, cells: list[list[str]]) -> list[Row]:
    rows = [Row(line, texts) for line, texts in enumerate(cells, 1) if any(texts)]
    width = max(row.width for row in rows) if rows else 0
    check_count(len(rows) * width, path)
    return [Row(row.line, (row.cells + [""] * width)[:width]) for row in rows]
