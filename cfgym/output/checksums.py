"""A checksum inside a figure's file, which shows that cfgym wrote it and nobody edited it."""

import hashlib
import zlib

_ENDINGS = {".png": b"\0\0\0\0IEND", ".pdf": b"startxref", ".svg": b"</svg>"}
"""The checksum goes before the last of these, where it shifts no offset that the format stores."""

FIGURE_SUFFIXES = tuple(_ENDINGS)


def with_checksum(data: bytes, suffix: str) -> bytes:
    place = data.rindex(_ENDINGS[suffix])
    return data[:place] + _checksum(data, suffix) + data[place:]


def has_checksum(data: bytes, suffix: str) -> bool:
    end = data.rfind(_ENDINGS[suffix])
    start = end - len(_checksum(b"", suffix))
    return start >= 0 and data[start:end] == _checksum(data[:start] + data[end:], suffix)


def _checksum(data: bytes, suffix: str) -> bytes:
    """The checksum as a comment, or in a PNG as a text chunk."""
    text = b"cfgym sha256 " + hashlib.sha256(data).hexdigest().encode()
    if suffix == ".png":
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return b"% " + text + b"\n" if suffix == ".pdf" else b"<!-- " + text + b" -->\n"
