"""A sheet of an Excel workbook, as rows of cells."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from cfgym.checks import InputError, suggestion
from cfgym.sites.cells import Row
from cfgym.sites.measured import check_count, faults
from cfgym.sites.names import Role, role_of
from cfgym.sites.text import MAX_TEXT_BYTES, check_file

SUFFIXES = (".xlsx", ".xlsm")


def read_sheet(path: Path, sheet: str | None, role: Role) -> tuple[list[Row], list[str]]:
    """The rows and a notice. Unless `sheet` names it, it is the only one, or that of `role`."""
    from openpyxl import load_workbook

    check_file(path, MAX_TEXT_BYTES, "save a large matrix as .npy")
    with faults(path), warnings.catch_warnings(action="ignore"):  # of styles that are not read
        with zipfile.ZipFile(path) as archive:
            check_count(sum(each.file_size for each in archive.infolist()) // 16, path)
        with (
            closing(load_workbook(path, read_only=True, data_only=True)) as values,
            closing(load_workbook(path, read_only=True)) as formulas,
        ):
            name = _choose(
                path, [each.title for each in values.worksheets if _filled(each)], sheet, role
            )
            rows = _rows(path, values[name], formulas[name])
    return rows, [f"{path}: read the sheet {name!r}."]


def _filled(sheet: Any) -> bool:
    sheet.reset_dimensions()  # files often declare a wrong size
    return any(cell is not None for row in sheet.values for cell in row)


def _choose(path: Path, names: list[str], wanted: str | None, role: Role) -> str:
    if not names:
        raise InputError(f"{path} holds no numbers: all of its sheets are empty.")
    if wanted is not None:
        if wanted not in names:
            raise InputError(f"{path} has no filled sheet {wanted!r}. {suggestion(wanted, names)}")
        return wanted
    fitting = names if len(names) == 1 else [name for name in names if role_of(name) is role]
    if len(fitting) != 1:
        mend = (
            "Name one with --sheet (sheet=...)" if role is Role.VALUE else f"Call one {role.value}s"
        )
        raise InputError(f"{path} has the sheets {', '.join(names)}. {mend}.")
    return fitting[0]


def _rows(path: Path, values: Any, formulas: Any) -> list[Row]:
    formulas.reset_dimensions()
    rows, count = [], 0
    for line, (cells, sources) in enumerate(zip(values.values, formulas.values, strict=True), 1):
        check_count(count := count + len(cells), path)
        for column, (cell, source) in enumerate(zip(cells, sources, strict=True), 1):
            if cell is None and source is not None:
                raise InputError(
                    f"{path}, row {line}, column {column}: the formula has no stored result. Open "
                    "and save the workbook, or write the value."
                )
        if any(texts := ["" if cell is None else str(cell).strip() for cell in cells]):
            rows.append(Row(line, texts))
    width = max(row.width for row in rows) if rows else 0
    check_count(len(rows) * width, path)
    return [Row(row.line, (row.cells + [""] * width)[:width]) for row in rows]
