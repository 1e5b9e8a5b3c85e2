"""A real site: what is known of its channel, APs and device positions."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from cfgym.presets import PRESETS
from cfgym.scenario import ERROR_PROBABILITIES, PILOT_INDICES, RATES, WEIGHTS, Scenario
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import InputError
from cfgym.support.inputs import as_floats, check_entries, check_losses

DEVICE_SETTINGS = {
    "weights": WEIGHTS,
    "required_rate": RATES,
    "error_probability": ERROR_PROBABILITIES,
    "pilots": PILOT_INDICES,
}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Site:
    """What is known of a real site. The scenario's model supplies anything that is missing.

    Attributes:
        path_loss_db: (snapshots, aps, positions), or one matrix. Infinity means no link.
        ap_positions_m: The x and y of each AP, (aps, 2).
        device_positions_m: The x and y of each place for a device, (positions, 2).
        weights: The weight of the device at each position, (positions,).
        required_rate: Its required rate in bit/s/Hz, (positions,).
        error_probability: Its decoding error probability ε, (positions,).
        pilots: Its pilot, from 0, (positions,).
        ap_labels: The APs' names.
        device_labels: The devices' names.
        notices: How the files were read, as sentences for the user.
    """

    path_loss_db: FloatArray | None = None
    ap_positions_m: FloatArray | None = None
    device_positions_m: FloatArray | None = None
    weights: FloatArray | None = None
    required_rate: FloatArray | None = None
    error_probability: FloatArray | None = None
    pilots: FloatArray | None = None
    ap_labels: tuple[str, ...] = ()
    device_labels: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, value in self.arrays().items():
            object.__setattr__(self, name, _checked(name, as_floats(name, value).copy()))
        for name in ("ap_labels", "device_labels"):
            object.__setattr__(self, name, labels := tuple(map(str, getattr(self, name))))
            if len(set(labels)) < len(labels):
                raise InputError(f"{name} holds a name twice: make the names unique.")
        for what, sizes in (("APs", self._ap_counts()), ("devices", self._position_counts())):
            if len(set(sizes.values())) > 1:
                counts = ", ".join(f"{size} in {name}" for name, size in sizes.items())
                raise InputError(
                    f"The site's arrays disagree on the number of {what}: {counts}. "
                    "Make them match; if the matrix's rows are devices, transpose it."
                )

    def arrays(self) -> dict[str, FloatArray]:
        """The arrays that are given, by name."""
        names = ("path_loss_db", "ap_positions_m", "device_positions_m", *DEVICE_SETTINGS)
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @property
    def num_aps(self) -> int | None:
        """The number of APs, or None if the site does not say."""
        return next(iter(self._ap_counts().values()), None)

    @property
    def num_positions(self) -> int | None:
        """The number of places for devices, or None if the site does not say."""
        return next(iter(self._position_counts().values()), None)

    @property
    def num_snapshots(self) -> int:
        """The number of path-loss matrices, such as measurements at different times."""
        return 1 if self.path_loss_db is None else len(self.path_loss_db)

    def _ap_counts(self) -> dict[str, int]:
        return self._counts(1, ("ap_positions_m", "ap_labels"))

    def _position_counts(self) -> dict[str, int]:
        return self._counts(2, ("device_positions_m", "device_labels", *DEVICE_SETTINGS))

    def _counts(self, axis: int, names: tuple[str, ...]) -> dict[str, int]:
        loss = self.path_loss_db
        arrays: dict[str, Any] = {name: getattr(self, name) for name in names}
        counts = {k: len(v) for k, v in arrays.items() if v is not None and len(v)}
        return counts if loss is None else {"path_loss_db": loss.shape[axis], **counts}


def chosen_demands(scenario: Scenario) -> dict[str, Any]:
    """The scenario's `DEVICE_SETTINGS` that are neither defaults nor its preset's.

    A scenario does not record its preset. It has one if it has most of that preset's values.
    """
    preset = PRESETS.get(str(scenario.channel), {})
    shared = sum(getattr(scenario, name) == value for name, value in preset.items())
    usual = preset if 2 * shared > len(preset) else {}
    return {
        name: value
        for name in DEVICE_SETTINGS
        if (value := getattr(scenario, name)) not in (getattr(Scenario, name), usual.get(name))
    }


def without_demands(site: Site, chosen: Mapping[str, Any]) -> tuple[Site, list[str]]:
    """The site without its values for the chosen settings, and a notice for each conflict."""
    names = [k for k in DEVICE_SETTINGS if chosen.get(k) is not None and k in site.arrays()]
    removed: dict[str, Any] = dict.fromkeys(names)
    notices = [f"{name}={chosen[name]} replaces the site's own values." for name in names]
    return dataclasses.replace(site, **removed) if names else site, notices


def _checked(name: str, values: FloatArray) -> FloatArray:
    if name == "path_loss_db":
        shaped, wanted = values.ndim in (2, 3), "(aps, devices) or (snapshots, aps, devices)"
    elif name in DEVICE_SETTINGS:
        shaped, wanted = values.ndim == 1, "one value for each device"
    else:
        shaped, wanted = values.shape[1:] == (2,), "rows of x and y"
    if not shaped or not values.size:
        raise InputError(f"{name} has shape {values.shape}: give {wanted}.")
    if name == "path_loss_db":
        check_losses(values)
        return values.reshape(-1, *values.shape[-2:])
    if name in DEVICE_SETTINGS:
        DEVICE_SETTINGS[name](name, values)
    check_entries(name, values, ~np.isfinite(values), "give finite numbers")
    return values
