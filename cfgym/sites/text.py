"""From a file's bytes to text, within a size limit."""

import codecs
from pathlib import Path

from cfgym.support.checks import InputError

MAX_TEXT_BYTES = 32_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotText(InputError):
    """A file is binary."""


def check_file(path: Path, limit: int, advice: str) -> None:
    if not path.is_file():
        raise InputError(f"There is no file {path}: check the path.")
    if (size := path.stat().st_size) > limit:
        raise InputError(f"{path} has {size:,} bytes, over the size limit of {limit:,}: {advice}.")


def read_text(path: Path) -> tuple[str, list[str]]:
    """The text with plain line ends, and a notice if its encoding had to be assumed."""
    check_file(path, MAX_TEXT_BYTES, "save a large matrix as .npy")
    data, notices = path.read_bytes(), []
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * data[:1000].count(0) > len(data[:1000]):
        encoding = "utf-16-be" if data[:1000:2].count(0) > data[1:1000:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        notices = [f"{path} is not UTF-8 and was read as Windows-1252, which affects only labels."]
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise NotText(
            f"{path} is not plain text but a binary {path.suffix or 'data'} file, or is cut short. "
            "Save it as CSV, text or .xlsx."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a"), notices
