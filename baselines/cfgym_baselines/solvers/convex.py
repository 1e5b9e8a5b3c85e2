"""What the convex programs share: variables for the served links, and retries of the solver."""

import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from cfgym import InputError, Problem
from cfgym.radio.forms import Form, Moments, PaperForm, SharedPilots, Streams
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
        unit_w: The power of each link at a share of one.
        by_ap: Maps the shares to each AP's share of its budget.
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
        self._budget_w, self._interference_gain = (
            problem.budget_w[:, None],
            problem.interference_gain,
        )
        active, form = self._mask.any(axis=1), problem.batch.form
        self.ap, self.device = np.nonzero(self._mask[active])
        self.unit_w = problem.budget_w[np.nonzero(self._mask)[0]]
        self.signal = problem.signal_gain[self._mask] * self.unit_w
        self.group = self.ap
        self.interference = (self._interference_gain * self._budget_w)[active]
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

    def noise_at(self, top_w: float) -> FloatArray:
        """Roughly each device's noise and interference, if no AP sends more than this."""
        sent_w = np.minimum(self._budget_w[:, 0], top_w) * self._mask.any(axis=1)
        return 1 + sent_w @ self._interference_gain

    def amplitude_budgets(
        self, amplitude: cp.Expression
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """A bound on each group's √share, and the budgets as cones in the amplitudes √share."""
        aps = self.by_ap.shape[0]
        level, (by_ap, width) = cp.Variable(aps), padding(self.ap, aps)
        of_aps = cp.SOC(level, cp.reshape(by_ap @ amplitude, (aps, width), order="C"), axis=1)
        return level if self.groups_are_aps else amplitude, [of_aps, level <= 1]

    def log_budgets(self, log_share: cp.Variable) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The same in ln share."""
        log_total = cp.Variable(self.by_ap.shape[0])
        of_aps = self.by_ap @ cp.exp(log_share - log_total[self.ap]) <= 1
        return log_total if self.groups_are_aps else log_share, [of_aps, log_total <= 0]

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


class CentralBeams(Links):
    """The same for central precoding. A link is a whole beam, and its unit the most it can have."""

    def __init__(self, problem: Problem) -> None:
        form, budget_w = problem.batch.form, problem.budget_w[:, None]
        assert isinstance(form, Streams)
        self._form, self.reached = form, form.own[0] > 0
        self.device = np.flatnonzero(self.reached)
        load = form.shares[0][:, self.device] / budget_w
        self.unit_w = 1 / load.max(axis=0)
        self.signal = form.own[0, self.device] * self.unit_w
        self.group = np.arange(len(self.device))
        self.interference = (form.interference[0][:, self.device] * self.unit_w).T
        self._equal_w = form.equal_w(problem.batch.budget_w)[0]
        self.typical_noise = self.noise_at(np.inf)
        self.by_ap = csr_array(load[load.any(axis=1)] * self.unit_w)
        self.by_device = summing(self.device, len(self.reached))
        self.crosstalk, self.receiver = csr_array((0, len(self.device))), np.empty(0, np.int64)

    def noise_at(self, top_w: float) -> FloatArray:
        return 1 + self._form.interference[0] @ np.minimum(self._equal_w, top_w)

    def amplitude_budgets(
        self, amplitude: cp.Expression
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        return amplitude, [self.by_ap @ cp.square(amplitude) <= 1]

    def log_budgets(self, log_share: cp.Variable) -> tuple[cp.Expression, list[cp.Constraint]]:
        return log_share, [self.by_ap @ cp.exp(log_share) <= 1]

    def shares(self, power_w: FloatArray) -> FloatArray:
        return power_w.sum(axis=0)[self.device] / self.unit_w

    def power_w(self, shares: FloatArray) -> FloatArray:
        device_w = self.by_device @ (shares * self.unit_w) / (self.by_ap @ shares).max(initial=1)
        return self._form.of_devices(device_w[None])[0]


def links_of(problem: Problem) -> Links:
    return (CentralBeams if isinstance(problem.batch.form, Streams) else Links)(problem)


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
