"""What the convex programs share: variables for the served links, and retries of the solver."""

import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from cfgym import InputError, Problem
from cfgym.arrays import FloatArray, IntArray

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
        interference: c times the budget, (serving APs, devices).
        crosstalk: With shared pilots, a row for each device and other stream on its pilot. It
            maps the amplitudes √share to the amplitude at which the device receives that stream.
        receiver: The device of each row of `crosstalk`.
    """

    def __init__(self, problem: Problem) -> None:
        self._mask = problem.signal_gain > 0
        self._budget_w = problem.budget_w[:, None]
        active = self._mask.any(axis=1)
        self.ap, self.device = np.nonzero(self._mask[active])
        self.signal = (problem.signal_gain * self._budget_w)[self._mask]
        self.interference = (problem.interference_gain * self._budget_w)[active]
        self.by_ap = summing(self.ap, len(self.interference))
        self.by_device = summing(self.device, self._mask.shape[1])
        self.reached = self._mask.any(axis=0)
        self.crosstalk, self.receiver = csr_array((0, len(self.ap))), np.empty(0, np.int64)
        if problem.batch.coherent is not None:
            self._add_crosstalk(
                problem.pilots, (problem.batch.coherent[0] * self._budget_w)[active]
            )

    def _add_crosstalk(self, pilots: IntArray, coherent: FloatArray) -> None:
        devices = len(pilots)
        same_pilot = (pilots[:, None] == pilots) & ~np.eye(devices, dtype=bool)
        if (terms := int(same_pilot.sum(axis=0)[self.device].sum())) > MAX_CROSSTALK_TERMS:
            raise InputError(
                f"gp, slsqp and repair take at most {MAX_CROSSTALK_TERMS:,} pairs of a link and "
                f"another device on its pilot, but this drop has {terms:,}. Use more pilots, or "
                "fewer links: set max_devices_per_ap, or lower selection_threshold."
            )
        receiver, link = np.nonzero(same_pilot[:, self.device] & (coherent[self.ap].T > 0))
        pairs, row = np.unique(receiver * devices + self.device[link], return_inverse=True)
        root_gain = np.sqrt(coherent[self.ap[link], receiver])
        self.crosstalk = csr_array((root_gain, (row, link)), shape=(len(pairs), len(self.ap)))
        self.receiver = pairs // devices

    def shares(self, power_w: FloatArray) -> FloatArray:
        return (power_w / self._budget_w)[self._mask]

    def power_w(self, shares: FloatArray) -> FloatArray:
        """The matrix of powers, scaled back where a solver's rounding exceeds a budget."""
        matrix = np.zeros(self._mask.shape)
        matrix[self._mask] = shares
        return self._budget_w * matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
