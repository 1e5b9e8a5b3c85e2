"""What the convex programs share: variables for the served links, and retries of the solver."""

import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from cfgym import InputError, Problem
from cfgym.radio.forms import Form, Moments, PaperForm, SharedPilots
from cfgym.support.arrays import FloatArray, IntArray

ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"solver": "CLARABEL"},
    {"solver": "CLARABEL", "max_step_fraction": 0.8},
    {"solver": "CLARABEL", "max_step_fraction": 0.6, "equilibrate_enable": False, "max_iter": 500},
    {"solver": "SCS", "eps": 1e-8, "max_iters": 20_000},
)

MAX_CROSSTALK_TERMS = 400_000


class NumericalError(RuntimeError):
    """No attempt gave an answer that passed its check."""


def attempts(program: cp.Problem) -> Iterator[None]:
    """Solve with each of the `ATTEMPTS`, and yield after each that gives values.

    The caller checks the values, and stops iterating if they are good.
    """
    for options in ATTEMPTS:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(warm_start=False, **options)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            yield
    raise NumericalError("The convex solver gave no usable answer.")


def summing(groups: IntArray, count: int) -> csr_array:
    """The matrix that sums a vector's entries by group."""
    entries = np.arange(len(groups))
    return csr_array((np.ones(len(groups)), (groups, entries)), shape=(count, len(groups)))


def padding(groups: IntArray, count: int) -> tuple[csr_array, int]:
    """The matrix that lays entries, sorted by group, out in `count` rows; and the rows' width."""
    place = np.arange(len(groups)) - np.searchsorted(groups, groups)
    width = int(place.max()) + 1
    return summing(groups * width + place, count * width), width


class Links:
    """A problem's useful links as a vector, with powers as shares of the AP's budget.

    Attributes:
        ap: Each link's index among the APs that serve anyone.
        device: Each link's device.
        signal: g times the budget, (links,).
        group: The links of a group reach each device with the same variance. In the paper's form
            a group is an AP, and in the general form a single link.
        interference: The variance times the budget, (groups, devices).
        crosstalk: Maps the amplitudes √share to the amplitudes at which devices receive other
            streams. It has a row for each such real or imaginary part, ordered by device.
        receiver: The device of each row of `crosstalk`.
        typical_noise: Each device's noise and interference at full power, to scale constraints by.
    """

    def __init__(self, problem: Problem) -> None:
        self._mask = problem.signal_gain > 0
        self._budget_w = problem.budget_w[:, None]
        active, form = self._mask.any(axis=1), problem.batch.form
        self.ap, self.device = np.nonzero(self._mask[active])
        self.signal = (problem.signal_gain * self._budget_w)[self._mask]
        self.group = self.ap
        self.interference = (problem.interference_gain * self._budget_w)[active]
        self.typical_noise = 1 + self.interference.sum(axis=0)
        self.by_ap = summing(self.ap, int(active.sum()))
        self.by_device = summing(self.device, self._mask.shape[1])
        self.reached = self._mask.any(axis=0)
        self.crosstalk, self.receiver = csr_array((0, len(self.ap))), np.empty(0, np.int64)
        if not isinstance(form, PaperForm):
            _check_size(form, self.device)
            aps, devices = np.flatnonzero(active)[self.ap], np.arange(len(problem.weights))
            mean, variance = form.link_moments(0, aps, self.device, devices)
            budget_w = problem.budget_w[aps]
            self._add_crosstalk(mean * np.sqrt(budget_w) * (devices[:, None] != self.device))
            if isinstance(form, Moments):
                self.group, self.interference = np.arange(len(aps)), (variance * budget_w).T

    @property
    def groups_are_aps(self) -> bool:
        return self.group is self.ap

    def _add_crosstalk(self, mean: np.ndarray) -> None:
        parts, devices = np.stack([mean.real, mean.imag], axis=1), len(mean)
        receiver, part, link = np.nonzero(parts)
        pairs = (2 * receiver + part) * devices + self.device[link]
        pairs, row = np.unique(pairs, return_inverse=True)
        shape = len(pairs), len(self.ap)
        self.crosstalk = csr_array((parts[receiver, part, link], (row, link)), shape=shape)
        self.receiver = pairs // (2 * devices)

    def shares(self, power_w: FloatArray) -> FloatArray:
        return (power_w / self._budget_w)[self._mask]

    def power_w(self, shares: FloatArray) -> FloatArray:
        """The matrix of powers, scaled back where a solver's rounding exceeds a budget."""
        matrix = np.zeros(self._mask.shape)
        matrix[self._mask] = shares
        return self._budget_w * matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)


def _check_size(form: Form, link_device: IntArray) -> None:
    if isinstance(form, Moments):
        check_size_with_moments(len(link_device), *form.signal.shape[1:])
    elif isinstance(form, SharedPilots):
        terms = (np.bincount(form.pilots[0])[form.pilots[0]] - 1)[link_device].sum()
        _check_terms(int(terms), "another device on its pilot")
    else:
        raise InputError(f"gp, slsqp and repair cannot solve problems with {form.description}.")


def check_size_with_moments(links: int, aps: int, devices: int) -> None:
    _check_terms(links * (devices - 1), "another device")


def _check_terms(terms: int, whom: str) -> None:
    if terms > MAX_CROSSTALK_TERMS:
        raise InputError(
            f"gp, slsqp and repair take at most {MAX_CROSSTALK_TERMS:,} pairs of a link and "
            f"{whom}, but this drop has {terms:,}. Use fast, or fewer links: set "
            "max_devices_per_ap, or lower selection_threshold."
        )
