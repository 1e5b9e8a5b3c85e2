"""Checks of the fading and the moments from which users make a problem."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfgym.radio.forms.moments import check_moments_size
from cfgym.radio.settings import EXACT, GIVEN, LargeScale
from cfgym.scenario import MAX_RICIAN_FACTOR, Scenario, radio_of
from cfgym.support.arrays import ComplexArray, FloatArray, IntArray
from cfgym.support.checks import InputError
from cfgym.support.inputs import as_floats, as_matrix, check_entries

CORRELATION_TOLERANCE = 1e-5


class Fading(NamedTuple):
    """The arguments of `Problem.from_path_loss` that describe the fading of each link."""

    angles_rad: ArrayLike | None = None
    elevations_rad: ArrayLike | None = None
    rician_factor: ArrayLike | None = None
    correlation: ArrayLike | None = None

    def settings(self) -> dict[str, Any]:
        """The changes that these arrays make to a scenario."""
        changes: dict[str, Any] = {}
        if self.correlation is not None:
            changes |= {
                "scattering": GIVEN,
                "angular_spread_deg": None,
                "elevation_spread_deg": None,
            }
        if self.rician_factor is not None:
            changes |= {"rician": True}
            if not (factor := _checked_factors(self.rician_factor)).ndim:
                changes |= {"rician_factor": float(factor)}
        return changes

    def channel(self, scenario: Scenario, gain: FloatArray, pilots: IntArray) -> LargeScale:
        """The channel of a batch of one drop, for a scenario that has the `settings`."""
        angles_rad, elevations_rad = _checked_directions(
            scenario, self.angles_rad, self.elevations_rad
        )
        factor = _checked_rician_factor(scenario, self.rician_factor)
        correlation = _checked_correlation(scenario, self.correlation)
        return LargeScale(gain, pilots, angles_rad, elevations_rad, factor, correlation)


def _checked_directions(
    scenario: Scenario, angles_rad: ArrayLike | None, elevations_rad: ArrayLike | None
) -> tuple[FloatArray | None, FloatArray | None]:
    if elevations_rad is not None and scenario.scattering != EXACT:
        raise InputError(
            "elevations_rad matters only under exact scattering. Give a scenario with "
            "scattering='exact', or remove elevations_rad."
        )
    if not radio_of(scenario).needs_angles:
        if angles_rad is not None:
            raise InputError(
                "angles_rad matters only for a line of sight, or for a correlation that cfgym "
                "computes. Give a scenario with an angular_spread_deg, or remove angles_rad."
            )
        return None, None
    if angles_rad is None:
        name, off = ("rician", False) if scenario.rician else ("angular_spread_deg", None)
        raise InputError(
            f"{name} needs the angle at which each AP sees each device. Give angles_rad, or set "
            f"{name}={off}."
        )
    angles = _checked_angles("angles_rad", angles_rad, scenario)
    if elevations_rad is None:
        return angles, 0 * angles if scenario.scattering == EXACT else None
    return angles, _checked_angles("elevations_rad", elevations_rad, scenario)


def _checked_angles(name: str, values: ArrayLike, scenario: Scenario) -> FloatArray:
    angles = _of_links(name, values, scenario)
    check_entries(name, angles, ~np.isfinite(angles), "give finite radians")
    return angles[None]


def _of_links(name: str, values: ArrayLike, scenario: Scenario) -> FloatArray:
    matrix, shape = as_matrix(name, values), (scenario.num_aps, scenario.num_devices)
    if matrix.shape != shape:
        raise InputError(f"{name} has shape {matrix.shape}: give {shape}, as for the loss.")
    return matrix


def _checked_rician_factor(scenario: Scenario, values: ArrayLike | None) -> FloatArray | None:
    if not scenario.rician:
        return None
    if values is None and scenario.rician_factor is None:
        raise InputError(
            "A path loss does not say which links are in sight. Give rician_factor, as one number "
            "or as an (aps, devices) matrix."
        )
    factor = _checked_factors(scenario.rician_factor if values is None else values)
    if not factor.ndim:
        factor = np.full((scenario.num_aps, scenario.num_devices), factor)
    return _of_links("rician_factor", factor, scenario)[None]


def _checked_factors(values: Any) -> FloatArray:
    factor = as_floats("rician_factor", values)
    is_valid = (factor >= 0) & (factor <= MAX_RICIAN_FACTOR)
    advice = f"give linear factors from 0 to {MAX_RICIAN_FACTOR:g}, and not dB"
    check_entries("rician_factor", factor, ~is_valid, advice)
    return factor


def _checked_correlation(scenario: Scenario, values: ArrayLike | None) -> ComplexArray | None:
    """The matrices, with any rounding errors taken out that would make them no covariances."""
    if values is None:
        if scenario.scattering == GIVEN:
            raise InputError(
                "This scenario has no model of your correlation: give correlation too."
            )
        return None
    antennas, given = scenario.antennas_per_ap, _as_complex("correlation", values)
    if given.shape != (shape := (scenario.num_aps, scenario.num_devices, antennas, antennas)):
        raise InputError(
            f"correlation has shape {given.shape}: give {shape}, or set antennas_per_ap."
        )
    check_entries("correlation", given, ~np.isfinite(given), "give finite numbers")
    is_off = np.eye(antennas, dtype=bool) & (np.abs(given - 1) > CORRELATION_TOLERANCE)
    check_entries(
        "correlation", given, is_off, "divide each matrix by its gain, to have ones on the diagonal"
    )
    is_off = np.abs(given - given.conj().mT) > CORRELATION_TOLERANCE
    check_entries("correlation", given, is_off, "give Hermitian matrices")
    hermitian = (given + given.conj().mT) / 2
    least = np.linalg.eigvalsh(hermitian)[..., 0]
    is_off = least < -antennas * CORRELATION_TOLERANCE
    check_entries(
        "The least eigenvalue of correlation", least, is_off, "give positive semidefinite matrices"
    )
    return (hermitian - least.clip(max=0)[..., None, None] * np.eye(antennas))[None]


def _as_complex(name: str, values: ArrayLike) -> ComplexArray:
    try:
        return np.array(values, complex, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is not an array of numbers: give one, with rows of one length."
        ) from error


def checked_streams(
    mean: ArrayLike, interference: ArrayLike, shares: ArrayLike
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """|a|, b and s."""
    means, of_aps = _as_complex("mean", mean), as_matrix("shares", shares)
    couplings, devices = as_floats("interference", interference), of_aps.shape[1]
    for name, values, shape in (
        ("mean", means, (devices,)),
        ("interference", couplings, (devices, devices)),
    ):
        if values.shape != shape:
            raise InputError(f"{name} has shape {values.shape}: give {shape}, to fit the shares.")
    check_entries("mean", means, ~(np.abs(means) < 1e15), "give finite numbers")
    for name, values in (("interference", couplings), ("shares", of_aps)):
        check_entries(
            name, values, ~((values >= 0) & (values < 1e30)), "give finite numbers, zero or more"
        )
    is_free = (means != 0) & (of_aps.sum(axis=0) < 1e-30)
    check_entries(
        "mean", means, is_free, "no AP sends that stream, so give it a share or a mean of zero"
    )
    return np.abs(means), couplings, of_aps


def checked_moments(mean: ArrayLike, variance: ArrayLike) -> tuple[ComplexArray, FloatArray]:
    variances = as_floats("variance", variance)
    shape = variances.shape
    if len(shape) != 3 or shape[1] != shape[2] or not variances.size:
        raise InputError(f"variance has shape {shape}: give (aps, devices, devices).")
    check_moments_size(1, *shape[:2])
    means = _as_complex("mean", mean)
    if means.shape != shape:
        raise InputError(f"mean has shape {means.shape}: give {shape}, as for variance.")
    check_entries("mean", means, ~(np.abs(means) < 1e15), "give finite numbers")
    is_valid = (variances >= 0) & (variances < 1e30)
    check_entries("variance", variances, ~is_valid, "give finite variances, zero or more")
    return means, variances.copy()
