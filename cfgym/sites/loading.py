"""A site from its files, and the one file in which a run keeps it."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from cfgym.config.checks import (
    InputError,
    Settings,
    check_names,
    join_names,
    one_of,
    one_or_many,
    optional,
    optional_boolean,
    optional_text,
    real,
    setting,
)
from cfgym.config.storage import PathLike, damaged, read_arrays, write_arrays
from cfgym.scenario import Scenario
from cfgym.sites import binary
from cfgym.sites.measurements import Measurements
from cfgym.sites.names import Role
from cfgym.sites.places import read_places
from cfgym.sites.site import DEVICE_SETTINGS, Site
from cfgym.sites.tables import workbook
from cfgym.sites.tables.indices import without_index
from cfgym.sites.tables.long_table import read_long_table
from cfgym.sites.tables.matrix import read_matrix
from cfgym.sites.tables.table import Table, read_table
from cfgym.sites.text import check_file
from cfgym.sites.units import UNITS, to_loss_db

FILE_OPTIONS = ("path_loss", "ap_file", "device_file")
MAX_FILE_BYTES = 2_000_000_000
_LABELS = ("ap_labels", "device_labels")


def _headings(name: str, value: Any) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple) else [value]))


@dataclasses.dataclass(frozen=True, kw_only=True)
class SiteOptions(Settings):
    """The files of a site, and how to read them."""

    path_loss: str | None = setting(
        None,
        optional_text,
        "Path loss, with APs as rows, in a .csv, .tsv, .txt, .xlsx, .npy, .npz or .mat file.",
    )
    unit: str | None = setting(
        None, optional(one_of(*UNITS)), "The unit of the file. Positive losses in dB need none."
    )
    transmit_power_dbm: float | None = setting(
        None,
        optional(real("[-100, 100]")),
        "The transmit power, if the file holds received power or gain over noise.",
    )
    transpose: bool | None = setting(None, optional_boolean, "The file's rows are devices.")
    variable: str | None = setting(
        None, optional_text, "The array or column to read, where several fit."
    )
    snapshot_axis: str | None = setting(
        None,
        optional(one_of("first", "last")),
        "The axis that counts snapshots. By default the first for NumPy and the last for MATLAB.",
    )
    header: bool | None = setting(
        None, optional_boolean, "Whether a first row of numbers is a header."
    )
    index_column: bool | None = setting(
        None, optional_boolean, "Whether a first column of numbers is an index."
    )
    sheet: str | None = setting(None, optional_text, "A workbook's sheet, where several fit.")
    ap_column: str | None = setting(
        None, optional_text, "A long table's column of APs: name or number."
    )
    device_column: str | None = setting(None, optional_text, "A long table's column of devices.")
    snapshot_column: str | None = setting(
        None, optional_text, "A long table's column of snapshots."
    )
    ignore_columns: tuple[str, ...] | None = setting(
        None, optional(_headings), "A matrix's columns that hold no path loss: names or numbers."
    )
    no_signal: float | tuple[float, ...] | None = setting(
        None, optional(one_or_many(real("(-inf, inf)"))), "Values that mean no link, such as 100."
    )
    similar_names: str | None = setting(
        None,
        optional(one_of("merge", "keep")),
        "What to do with names that differ only in punctuation.",
    )
    ap_file: str | None = setting(None, optional_text, "A CSV of APs: name, x, y.")
    device_file: str | None = setting(
        None,
        optional_text,
        "A CSV of devices: name, x, y, weight, required_rate, error_probability, pilot.",
    )
    split: str | None = setting(
        None,
        optional(one_of("train", "test", "all")),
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
        loss, reading = to_loss_db(
            measured, self.unit, self.transmit_power_dbm, noise_power_w, markers
        )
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
            notices.append(
                f"No AP reaches device {join_names([labels[k] for k in cut_off])}{when}."
            )
        return Site(
            path_loss_db=loss,
            ap_labels=measured.ap_labels,
            device_labels=measured.device_labels,
            notices=tuple(notices),
        )

    def _read_values(self, path: Path) -> Measurements:
        of_long_tables = ["ap_column", "device_column", "snapshot_column", "similar_names"]
        ignored = [] if path.suffix.lower() in workbook.SUFFIXES else ["sheet"]
        if path.suffix.lower() in binary.SUFFIXES:
            measured = binary.read_binary(path, self.variable, self.snapshot_axis)
            measured = without_index(measured, self.header, self.index_column)
            ignored += [*of_long_tables, "ignore_columns"]
        else:
            measured = self._from_table(read_table(path, self.sheet))
            ignored += ["snapshot_axis"]
            ignored += of_long_tables if measured.links is None else ["ignore_columns", "header"]
        for name in sorted(self.as_dict().keys() & ignored):
            measured.notices.append(f"{name} is ignored because it does not apply to {path}.")
        if self.transpose is None and measured.devices_first and measured.links is None:
            measured.notices.append(f"{path}: its names show that its rows are devices.")
        if self.transpose is None and measured.devices_first is None:
            side = "rows are" if measured.links is None else "first column is"
            measured.notices.append(
                f"{path}: no name identifies the APs, so it is assumed that its {side} the APs. "
                "If that is wrong, add --transpose."
            )
        is_named = measured.devices_first and (self.transpose is None or measured.links is not None)
        measured = measured.transposed() if self.transpose or is_named else measured
        return measured.with_repeats_as_readings()

    def _from_table(self, table: Table) -> Measurements:
        given = {
            Role.AP: self.ap_column,
            Role.DEVICE: self.device_column,
            Role.SNAPSHOT: self.snapshot_column,
            Role.VALUE: self.variable,
        }
        if long := self.index_column is None and read_long_table(table, given, self.similar_names):
            return long
        if self.variable is not None:
            raise InputError(
                f"{table.path} is read as one matrix, with no variable to choose: remove it, or "
                "for a long table, give --ap-column and --device-column."
            )
        return read_matrix(table, self.header, self.index_column, self.ignore_columns or ())


def _with_places(site: Site, kind: str, path: Path) -> Site:
    order = () if site.path_loss_db is None else getattr(site, f"{kind}_labels")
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
    check_names(options, set(SiteOptions.names()) - {"split"})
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
