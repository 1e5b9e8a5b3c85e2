"""A checksum inside a figure's file, which proves that we wrote it and that nobody edited it."""

import hashlib
import zlib

_ENDINGS = {".png": b"\0\0\0\0IEND", ".pdf": b"startxref", ".svg": b"</svg>"}
"""The seal stands before the last of these, where it moves nothing that the format points to."""

SEALED_KINDS = tuple(_ENDINGS)


def sealed(data: bytes, kind: str) -> bytes:
    place = data.rindex(_ENDINGS[kind])
    return data[:place] + _seal(data, kind) + data[place:]


def is_sealed(data: bytes, kind: str) -> bool:
    end = data.rfind(_ENDINGS[kind])
    start = end - len(_seal(b"", kind))
    return start >= 0 and data[start:end] == _seal(data[:start] + data[end:], kind)


def _seal(data: bytes, kind: str) -> bytes:
    """A comment, or in a PNG a text chunk."""
    text = b"cfgym sha256 " + hashlib.sha256(data).hexdigest().encode()
    if kind == ".png":
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return b"% " + text + b"\n" if kind == ".pdf" else b"<!-- " + text + b" -->\n"
