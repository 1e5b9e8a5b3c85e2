"""Formats that are not read, so that a refusal can name them."""

from pathlib import Path

PASS_AN_ARRAY = (
    "Or load it in Python, and pass the losses in dB as site=cfgym.Site(path_loss_db=array)."
)

_SIGNATURES = {
    b"PAR1": "a Parquet file",
    b"ARROW1": "a Feather file",
    b"SQLite format": "an SQLite database",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls)",
    b"\x1f\x8b": "a gzip archive",
    b"CDF": "a NetCDF file",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG image",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB": "a MATLAB file",
    b"PK\3\4": "a zip archive",
    **{bytes([0x80, protocol]): "a Python pickle" for protocol in range(2, 6)},
}
_SUFFIXES = {
    ".json": "a JSON file",
    ".xml": "an XML file",
    ".yaml": "a YAML file",
    ".ods": "an OpenDocument spreadsheet",
    ".pkl": "a Python pickle",
    ".pt": "a PyTorch file",
    ".pth": "a PyTorch file",
    ".rds": "an R file",
}


def format_of(path: Path) -> str | None:
    """What a file is, in words, or None if that is not known."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(16)
    by_content = (name for mark, name in _SIGNATURES.items() if start.startswith(mark))
    return _SUFFIXES.get(path.suffix.lower()) or next(by_content, None)
