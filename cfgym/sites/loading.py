"""A site from its files, and the one file in which a run keeps it."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from cfgym.checks import (
    InputError,
    Settings,
    check_names,
    listed,
    one_of,
    optional,
    real,
    setting,
    switch,
    text,
)
from cfgym.scenario import Scenario
from cfgym.sites import binary
from cfgym.sites.indices import without_index
from cfgym.sites.long_table import read_long_table
from cfgym.sites.matrix import check_orientation, read_matrix
from cfgym.sites.measured import Measured
from cfgym.sites.places import read_places
from cfgym.sites.site import DEMANDS, Site
from cfgym.sites.table import read_table
from cfgym.sites.text import check_file
from cfgym.sites.units import UNITS, to_loss_db
from cfgym.storage import PathLike, damaged, read_arrays, write_arrays

FILE_OPTIONS = ("path_loss", "ap_file", "device_file")
MAX_FILE_BYTES = 2_000_000_000
_LABELS = ("ap_labels", "device_labels")


@dataclasses.dataclass(frozen=True, kw_only=True)
class SiteOptions(Settings):
    path_loss: str | None = setting(
        None, text, "A .csv, .tsv, .txt, .npy, .npz or .mat file. Its rows are APs."
    )
    unit: str | None = setting(
        None, optional(one_of(*UNITS)), f"{', '.join(UNITS)}. Positive losses need none."
    )
    transmit_power_dbm: float | None = setting(
        None, optional(real("[-100, 100]")), "The power sent, for received_dbm or gain over noise."
    )
    transpose: bool | None = setting(None, switch, "The file's rows are devices.")
    variable: str | None = setting(None, text, "The array or column to read, where several fit.")
    snapshot_axis: str | None = setting(
        None, optional(one_of("first", "last")), "first (NumPy's default) or last (MATLAB's)."
    )
    header: bool | None = setting(None, switch, "Whether a first row of numbers is a header.")
    index_column: bool | None = setting(None, switch, "Whether a first column of numbers is names.")
    ap_file: str | None = setting(None, text, "A CSV of APs: name, x, y.")
    device_file: str | None = setting(
        None, text, "A CSV of devices: name, x, y, weight, required_rate, error_probability."
    )
    split: str | None = setting(
        None,
        optional(one_of("train", "test", "all")),
        "train, test or all of the site. Unset, training and evaluation get disjoint parts.",
    )

    def load(self, site: Site | None, noise_power_w: float) -> Site | None:
        """`site` with these files read into it. A new path loss replaces all of it."""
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
        measured = self._measured(path)
        loss, reading = to_loss_db(measured, self.unit, self.transmit_power_dbm, noise_power_w)
        if np.isinf(loss).all():
            raise InputError(f"{path} has no link at all: fill in its values.")
        snapshots, aps, positions = loss.shape
        size = f"{aps} APs and {positions} device positions"
        size += f" in {snapshots} snapshots" * (snapshots > 1)
        notices = [*measured.notices, f"Read {path} as {reading}: {size}."]
        if missing := int(np.isinf(loss).sum()):
            notices.append(f"No link: {missing:,} of {loss.size:,} values.")
        labels = measured.device_labels or tuple(map(str, range(positions)))
        if len(cut_off := np.flatnonzero(np.isinf(loss).all(axis=1).any(axis=0))):
            names = listed([labels[k] for k in cut_off]) + " (in some snapshot)" * (snapshots > 1)
            notices.append(f"No AP reaches device {names}.")
        return Site(
            path_loss_db=loss,
            ap_labels=measured.ap_labels,
            device_labels=measured.device_labels,
            notices=tuple(notices),
        )

    def _measured(self, path: Path) -> Measured:
        if path.suffix.lower() in binary.SUFFIXES:
            measured = binary.read_binary(path, self.variable, self.snapshot_axis)
            measured = without_index(measured, self.header, self.index_column)
        else:
            table = read_table(path)
            if long := self.index_column is None and read_long_table(table, self.variable):
                measured = long
            elif self.variable is not None:
                raise InputError(f"{path} is one matrix, with no variable to choose: remove it.")
            else:
                measured = read_matrix(table, self.header, self.index_column)
            if self.transpose is None:
                check_orientation(measured, table)
        return measured.transposed() if self.transpose else measured


def _with_places(site: Site, kind: str, path: Path) -> Site:
    order = () if site.path_loss_db is None else getattr(site, f"{kind}_labels")
    labels, columns, notices = read_places(path, kind == "device", order)
    parts: dict[str, Any] = {f"{kind}_labels": labels, "notices": (*site.notices, *notices)}
    parts |= dict.fromkeys(DEMANDS if kind == "device" else ())
    parts[f"{kind}_positions_m"] = columns.pop("positions_m", None)
    parts |= columns
    return dataclasses.replace(site, **parts)


def read_site(
    path_loss: PathLike | None = None, *, scenario: Scenario | None = None, **options: Any
) -> Site:
    """Read a site's files. Its `notices` say how they were read. docs/sites.md has the formats.

    Args:
        scenario: Gives the noise power, for `unit="gain_over_noise_db"`.
        options: `unit`, `transmit_power_dbm`, `transpose`, `variable`, `snapshot_axis`,
            `header`, `index_column`, `ap_file` and `device_file`.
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
