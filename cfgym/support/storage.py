"""Writing and reading cfgym's files: atomic, versioned, free of pickles, and never over a run."""

import csv
import io
import json
import math
import os
import re
import shutil
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cfgym.support.checks import InputError
from cfgym.support.plugins import name_of

FORMAT = 1
"""The version of everything that cfgym stores."""

CHECKSUMS = ".cfgym.sha256"
"""Beside results: a line with the digest and the name of each one that cfgym wrote there.

A CSV has no place for a checksum of its own. Lines are only ever added, so several commands can
write into one folder at once.
"""

PathLike = str | os.PathLike[str]

DAMAGE = (ValueError, EOFError, KeyError, zipfile.BadZipFile, zlib.error, NotImplementedError)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file atomically: if this process dies, readers see the old file or the new one."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with scratch.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def check_format(version: Any, path: Path) -> None:
    if version != FORMAT:
        raise InputError(
            f"{path} has format {version!r}, but this cfgym reads format {FORMAT}. "
            "If a newer release wrote it, upgrade cfgym."
        )


def jsonable(value: Any) -> Any:
    """Convert data to strict JSON's types. Numbers that are not finite become None."""
    if callable(value):
        return name_of(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(data: Mapping[str, Any]) -> str:
    return json.dumps(jsonable({"format": FORMAT, **data}), indent=1)


def json_bytes(data: Mapping[str, Any]) -> bytes:
    return (to_json(data) + "\n").encode()


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    write_bytes(path, json_bytes(data))


def read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
        version = data.pop("format")
    except (*DAMAGE, AttributeError, TypeError, FileNotFoundError) as error:
        raise damaged(path) from error
    check_format(version, path)
    return data


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, format=FORMAT, **arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = arrays.pop("format").tolist()
    except (*DAMAGE, FileNotFoundError) as error:
        raise damaged(path) from error
    check_format(version, path)
    return arrays


def damaged(path: Path) -> InputError:
    state = "is truncated or damaged" if path.exists() else "is missing"
    return InputError(f"{path} {state}. Copy it again from its source, or create it again.")


def printable(text: object) -> str:
    """Escape control characters, so that text cannot act on a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e]", lambda m: repr(m[0])[1:-1], str(text))


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets a leading "'"."""

    def cell(value: Any) -> Any:
        if not isinstance(value := jsonable(value), str):
            return value
        is_formula = value.lstrip().startswith(("=", "+", "-", "@"))
        return printable(f"'{value}" if is_formula else value)

    text = io.StringIO()
    columns = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, columns))
    writer.writerows([cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue().encode()


@contextmanager
def emptied_on_failure(folder: Path) -> Iterator[None]:
    """For a new folder's first files: if the disk fills, the same command can be run again."""
    try:
        yield
    except BaseException:
        for path in folder.iterdir():
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink()
        raise


def new_folder(out: PathLike | None, kind: str) -> Path:
    """Create `out`, which must be empty or absent; by default a new folder under runs/."""
    if out is not None:
        folder = Path(out)
        if folder.is_file() or (folder.exists() and set(folder.iterdir()) - {folder / CHECKSUMS}):
            raise InputError(f"{folder} already exists and is never overwritten: choose another.")
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    stem = f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in count(1):
        folder = Path("runs", stem if attempt == 1 else f"{stem}-{attempt}")
        try:
            folder.mkdir(parents=True)
            break
        except FileExistsError:
            continue
    return folder
