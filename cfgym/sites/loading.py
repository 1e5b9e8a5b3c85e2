"""A site from its files, and the one file in which a run keeps it."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cfgym.scenario import Scenario
from cfgym.sites import binary
from cfgym.sites.binary.axes import axis_names
from cfgym.sites.binary.other_formats import PASS_AN_ARRAY, format_of
from cfgym.sites.measurements import Measurements
from cfgym.sites.names import Role
from cfgym.sites.places import read_places
from cfgym.sites.site import DEVICE_SETTINGS, Site
from cfgym.sites.tables import workbook
from cfgym.sites.tables.indices import without_columns, without_index
from cfgym.sites.tables.long_table import read_long_table
from cfgym.sites.tables.matrix import read_matrix
from cfgym.sites.tables.table import Table, read_table
from cfgym.sites.text import NotText, check_file
from cfgym.sites.units import UNITS, to_loss_db
from cfgym.support import checks
from cfgym.support.checks import InputError, Settings, name_or_number, one_of, optional_boolean
from cfgym.support.storage import PathLike, damaged, read_arrays, write_arrays

FILE_OPTIONS = ("path_loss", "ap_file", "device_file")
MAX_FILE_BYTES = 2_000_000_000
_LABELS = ("ap_labels", "device_labels")


def _headings(name: str, value: Any) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple) else [value]))


def _option(check: checks.Check, doc: str) -> Any:
    """A setting that is unset by default."""
    return checks.setting(None, check, doc)


_TEXT = checks.optional_text


@dataclasses.dataclass(frozen=True, kw_only=True)
class SiteOptions(Settings):
    """The files of a site, and how to read them."""

    path_loss: str | None = _option(
        _TEXT,
        "Path loss, with APs as rows, in a .csv, .tsv, .txt, .xlsx, .npy, .npz, .mat or .h5 file.",
    )
    unit: str | None = _option(
        checks.optional(one_of(*UNITS)), "The unit of the file. Positive losses in dB need none."
    )
    transmit_power_dbm: float | None = _option(
        checks.optional(checks.real("[-100, 100]")),
        "The transmit power, if the file holds received power or gain over noise.",
    )
    transpose: bool | None = _option(optional_boolean, "The file's rows are devices.")
    axes: tuple[str, ...] | None = _option(
        checks.optional(axis_names),
        "An array's axes in order, from snapshot, ap, device and antenna. A name may repeat.",
    )
    variable: str | None = _option(
        name_or_number, "The array or column to read, where several fit."
    )
    snapshot_axis: str | None = _option(
        checks.optional(one_of("first", "last")),
        "The axis that counts snapshots. By default the first for NumPy and the last for MATLAB.",
    )
    header: bool | None = _option(optional_boolean, "Whether a first row of numbers is a header.")
    index_column: bool | None = _option(
        optional_boolean, "Whether a first column of numbers is an index."
    )
    sheet: str | None = _option(name_or_number, "A workbook's sheet, where several fit.")
    ap_column: str | None = _option(
        name_or_number, "The column that names the APs: its heading or number."
    )
    device_column: str | None = _option(name_or_number, "The column that names the devices.")
    snapshot_column: str | None = _option(name_or_number, "A long table's column of snapshots.")
    ignore_columns: tuple[str, ...] | None = _option(
        checks.optional(_headings), "A matrix's columns that hold no path loss: names or numbers."
    )
    no_signal: float | tuple[float, ...] | None = _option(
        checks.optional(checks.one_or_many(checks.real("(-inf, inf)"))),
        "Values that mean no link, such as 100.",
    )
    similar_names: str | None = _option(
        checks.optional(one_of("merge", "keep")),
        "What to do with names that differ only in punctuation.",
    )
    ap_file: str | None = _option(_TEXT, "A CSV of APs: name, x, y.")
    device_file: str | None = _option(
        _TEXT, "A CSV of devices: name, x, y, weight, required_rate, error_probability, pilot."
    )
    split: str | None = _option(
        checks.optional(one_of("train", "test", "all")),
        "The split of the site to use. By default training and evaluation use disjoint ones.",
    )

    def load(self, site: Site | None, noise_power_w: float) -> Site | None:
        """Read these files into `site`. A new path loss replaces the whole site."""
        if self.path_loss is not None:
            site = self._read_path_loss(Path(self.path_loss), noise_power_w)
        elif unused := self._reading_options():
            raise InputError(f"{unused[0]} describes a file, but none is given: add path_loss.")
        for kind, path in (("ap", self.ap_file), ("device", self.device_file)):
            if path is not None:
                site = _with_places(site or Site(), kind, Path(path))
        return site

    def _reading_options(self) -> list[str]:
        return [name for name in self.as_dict() if name not in (*FILE_OPTIONS, "split")]

    def _read_path_loss(self, path: Path, noise_power_w: float) -> Site:
        check_file(path, MAX_FILE_BYTES, "save the path loss alone")
        if path.suffix.lower() == ".npz" and binary.check_archive(path):
            if unused := self._reading_options():
                raise InputError(f"{path} is a site that cfgym saved: remove {unused[0]}.")
            return _load_saved(path)
        measured = self._read_values(path)
        markers = () if self.no_signal is None else tuple(np.atleast_1d(self.no_signal))
        powers = self.transmit_power_dbm, noise_power_w
        loss, reading = to_loss_db(measured, self.unit, *powers, markers)
        if np.isinf(loss).all():
            raise InputError(f"{path} has no link at all: fill in its values.")
        snapshots, aps, positions = loss.shape
        size = f"{aps} APs and {positions} device positions"
        if snapshots > 1:
            size += f" in {snapshots} snapshots"
        notices = [*measured.notices, f"Read {path} as {reading}: {size}."]
        if missing := int(np.isinf(loss).sum()):
            notices.append(f"No link: {missing:,} of {loss.size:,} values.")
        labels = measured.device_labels or tuple(map(str, range(positions)))
        if len(cut_off := np.flatnonzero(np.isinf(loss).all(axis=1).any(axis=0))):
            when = " (in some snapshot)" if snapshots > 1 else ""
            names = checks.join_names([labels[k] for k in cut_off])
            notices.append(f"No AP reaches device {names}{when}.")
        named = {name: getattr(measured, name) for name in _LABELS}
        return Site(path_loss_db=loss, notices=tuple(notices), **named)

    def _read_values(self, path: Path) -> Measurements:
        if self.axes is not None:
            self._refuse_beside_axes("transpose", "snapshot_axis", "ap_column", "device_column")
        ignored = [] if path.suffix.lower() in workbook.SUFFIXES else ["sheet"]
        of_long_tables = ["snapshot_column", "similar_names"]
        if path.suffix.lower() in binary.READERS:
            measured = self._from_array(path)
            ignored += [*of_long_tables, "ap_column", "device_column"]
        else:
            measured = self._from_table(path)
            ignored += ["snapshot_axis"]
            ignored += of_long_tables if measured.links is None else ["ignore_columns", "header"]
        for name in sorted(self.as_dict().keys() & ignored):
            measured.notices.append(f"{name} is ignored because it does not apply to {path}.")
        return self._with_aps_first(measured, path).with_repeats_as_readings()

    def _refuse_beside_axes(self, *names: str) -> None:
        if given := [name for name in names if getattr(self, name) is not None]:
            axes = ",".join(self.axes or ())
            raise InputError(f"{given[0]} cannot be combined with axes {axes}: remove one of them.")

    def _rows_are(self) -> Role | None:
        """What the user says that a matrix's rows are."""
        if self.axes is not None and len(self.axes) == 2:
            return Role.DEVICE if self.axes[0] == "device" else Role.AP
        return None if self.transpose is None else Role.DEVICE if self.transpose else Role.AP

    def _with_aps_first(self, measured: Measurements, path: Path) -> Measurements:
        said, is_matrix = self._rows_are(), measured.links is None
        if said is None and measured.devices_first is None:
            side = "rows are" if is_matrix else "first column is"
            measured.notices.append(
                f"{path}: no name identifies the APs, so it is assumed that its {side} the APs. "
                "If that is wrong, add --transpose."
            )
        elif said is None and measured.devices_first and is_matrix and not self.device_column:
            measured.notices.append(
                f"{path}: its names show that its rows are devices. If not, add --no-transpose."
            )
        is_named = measured.devices_first and (said is None or not is_matrix)
        return measured.transposed() if said is Role.DEVICE or is_named else measured

    def _from_array(self, path: Path) -> Measurements:
        if self.axes is not None and len(self.axes) > 2:
            self._refuse_beside_axes("header", "index_column", "ignore_columns")
            return binary.read_binary(path, self.variable, self.axes, None)
        measured = binary.read_binary(path, self.variable, self.axes, self.snapshot_axis)
        if self.ignore_columns is None:
            return without_index(measured, self.header, self.index_column)
        left_out = (*self.ignore_columns, "1") if self.index_column else self.ignore_columns
        index_column = None if self.index_column is None else False
        return without_index(without_columns(measured, left_out, path), self.header, index_column)

    def _from_table(self, path: Path) -> Measurements:
        suffixes = ", ".join(binary.READERS)
        formats = f"Give CSV or text, or a file whose name ends in .xlsx, {suffixes}."
        with _naming_the_format(path, formats, PASS_AN_ARRAY):
            table = read_table(path, self.sheet)
            try:
                return self._read_layout(table)
            except InputError as error:
                if table.misfit:
                    raise InputError(table.misfit) from error
                raise

    def _read_layout(self, table: Table) -> Measurements:
        given = {Role.AP: self.ap_column, Role.DEVICE: self.device_column}
        given |= {Role.SNAPSHOT: self.snapshot_column, Role.VALUE: self.variable}
        if self.axes is not None and len(self.axes) > 2:
            raise InputError(
                f"{table.path} is a table, so axes can be only ap,device or device,ap. For more "
                "axes, save the array as .npy."
            )
        names_both = bool(self.ap_column and self.device_column)
        may_be_long = names_both or (self.index_column is None and self.axes is None)
        if long := may_be_long and read_long_table(table, given, self.similar_names):
            return long
        if self.variable is not None:
            raise InputError(
                f"{table.path} is read as one matrix, with no variable to choose: remove it, or "
                "for a long table, give --ap-column and --device-column."
            )
        named = next((role for role in (Role.AP, Role.DEVICE) if given[role]), None)
        if named and self._rows_are() not in (None, named):
            column = f"{named.value.lower()}_column"
            raise InputError(f"transpose and {column} disagree: remove transpose.")
        ignored, names = self.ignore_columns or (), self.ap_column or self.device_column
        matrix = read_matrix(
            table, self.header, self.index_column, ignored, self._rows_are(), names
        )
        return dataclasses.replace(matrix, devices_first=named is Role.DEVICE) if named else matrix


@contextmanager
def _naming_the_format(path: Path, formats: str, in_python: str) -> Iterator[None]:
    """If a file is refused and is no table at all, say what it is and what to give instead."""
    try:
        yield
    except InputError as error:
        if path.suffix.lower() not in workbook.SUFFIXES and (kind := format_of(path)):
            raise InputError(f"{path} is {kind}. {formats} {in_python}") from error
        if isinstance(error, NotText):
            raise InputError(f"{error} {in_python}") from error
        raise


def _with_places(site: Site, kind: str, path: Path) -> Site:
    order = () if site.path_loss_db is None else getattr(site, f"{kind}_labels")
    formats = f"Give {kind}_file as CSV, text or .xlsx."
    in_python = f"Or load it in Python, and pass site=cfgym.Site({kind}_positions_m=array)."
    with _naming_the_format(path, formats, in_python):
        labels, columns, notices = read_places(path, kind == "device", order)
    fields: dict[str, Any] = {f"{kind}_labels": labels, "notices": (*site.notices, *notices)}
    fields |= dict.fromkeys(DEVICE_SETTINGS if kind == "device" else ())
    fields[f"{kind}_positions_m"] = columns.pop("positions_m", None)
    fields |= columns
    return dataclasses.replace(site, **fields)


def read_site(
    path_loss: PathLike | None = None, *, scenario: Scenario | None = None, **options: Any
) -> Site:
    """Read a site's files. Its `notices` say how they were read. docs/sites.md has the formats.

    Args:
        path_loss: A file with the path loss of each link.
        scenario: Gives the noise power, for the units of gain over noise.
        options: `ap_file`, `device_file`, and those that say how to read the path loss.
    """
    checks.check_names(options, set(SiteOptions.names()) - {"split"})
    files = SiteOptions.pick(options | {"path_loss": path_loss})
    if (site := files.load(None, (scenario or Scenario()).noise_power_w)) is None:
        raise InputError("No file is given: give path_loss, ap_file or device_file.")
    return site


def save_site(site: Site, path: Path) -> None:
    labels = {name: np.array(getattr(site, name), str) for name in _LABELS}
    write_arrays(path, {"cfgym_site": True} | site.arrays() | labels)


def _load_saved(path: Path) -> Site:
    arrays: dict[str, Any] = read_arrays(path)
    del arrays["cfgym_site"]
    try:
        return Site(**arrays)
    except TypeError as error:
        raise damaged(path) from error
