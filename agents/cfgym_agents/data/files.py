"""A dataset's file: an uncompressed .npz that is written and read without holding it in memory."""

import struct
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from cfgym.support import storage

_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip's member; it ends in two lengths


def write_joined(path: Path, parts: Sequence[Path], drops: int, whole: Mapping[str, Any]) -> None:
    """Join each array of the parts along its first axis, and add the arrays in `whole`."""
    first = storage.read_arrays(parts[0])
    with storage.replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, value in {"format": storage.FORMAT, **whole}.items():
            with archive.open(f"{name}.npy", "w") as member:
                npy.write_array(member, np.asarray(value), allow_pickle=False)
        for name, sample in first.items():
            header = {"descr": sample.dtype.str, "shape": (drops, *sample.shape[1:])}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, header | {"fortran_order": False})
                for part in parts:
                    member.write(_array_of(part, name).tobytes())


def map_arrays(path: Path) -> dict[str, np.ndarray]:
    """Check every member's checksum, and map the arrays from the disk."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
            arrays = {Path(m.filename).stem: _mapped(path, archive, m) for m in archive.infolist()}
        version = arrays.pop("format").tolist()
    except (*storage.DAMAGE, FileNotFoundError, IsADirectoryError, RuntimeError) as error:
        raise storage.damaged(path) from error
    storage.check_format(version, path)
    return arrays


def _array_of(part: Path, name: str) -> np.ndarray:
    try:
        with np.load(part, allow_pickle=False) as archive:
            return archive[name]
    except storage.DAMAGE as error:
        raise storage.damaged(part) from error


def _mapped(path: Path, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(info) as member:
        is_plain = npy.read_magic(member) == (1, 0) and info.compress_type == zipfile.ZIP_STORED
        if is_plain:
            shape, is_fortran, dtype = npy.read_array_header_1_0(member)
            is_plain = bool(shape) and all(shape) and not (is_fortran or dtype.hasobject)
        if not is_plain:  # a single value, or a file that its user has compressed
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)
        header_size = member.tell()
    with path.open("rb") as file:
        file.seek(info.header_offset)
        lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        start = file.tell() + sum(lengths) + header_size
    return np.asarray(np.memmap(path, dtype, "r", start, shape))
