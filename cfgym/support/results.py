"""Results that a later command may replace, unless the user has edited or protected them."""

import hashlib
import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from cfgym.support.checks import InputError
from cfgym.support.storage import CHECKSUMS, printable, write_bytes


def write_result(path: Path, data: bytes) -> None:
    """The checksum comes first, so that a crash never makes a result look edited."""
    check_replaceable(path)
    with (path.parent / CHECKSUMS).open("ab") as file:
        file.write(f"{_digest(data)}  {printable(path.name)}\n".encode(errors="surrogateescape"))
    write_bytes(path, data)


def check_replaceable(path: Path) -> None:
    """Refuse a file that is write-protected, or has changed since cfgym wrote it."""
    if path.is_file():
        _check(path, _digests(path.parent).get(printable(path.name), set()))


def check_unedited(folder: Path) -> None:
    """The same for every result that cfgym wrote into a folder."""
    for name, digests in _digests(folder).items():
        if (path := folder / Path(name).name).is_file():
            _check(path, digests)


def _check(path: Path, digests: set[str]) -> None:
    if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise InputError(f"{path} is write-protected. Rename it, or write elsewhere.")
    if digests and (data := path.read_bytes()) and _digest(data) not in digests:
        raise InputError(f"{path} was edited since cfgym wrote it. Rename it, or write elsewhere.")


def _digests(folder: Path) -> dict[str, set[str]]:
    digests = defaultdict(set)
    with suppress(FileNotFoundError):
        for line in (folder / CHECKSUMS).read_text("utf-8", "surrogateescape").split("\n"):
            digest, _, name = line.partition("  ")
            digests[name].add(digest)
    return digests


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
