"""One drop's power allocation problem: where environments, solvers and agents meet."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfgym.arrays import BoolArray, FloatArray, read_only
from cfgym.batch import RATE_TOLERANCE, Batch, terms_of
from cfgym.checks import InputError
from cfgym.radio.propagation import gain_from_loss, loss_from_gain
from cfgym.radio.sinr import estimate_variance
from cfgym.scenario import Scenario


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """What an allocation achieves.

    Attributes:
        sinr: Linear, (devices,).
        rates: Finite-blocklength rates in bit/s/Hz, (devices,).
        weighted_sum_rate: The paper's objective.
        feasible: Every rate is within `RATE_TOLERANCE` of its requirement or above it, and
            every AP is within its budget.
        score: The paper's metric: the weighted sum rate if feasible, and else zero.
    """

    sinr: FloatArray
    rates: FloatArray
    weighted_sum_rate: float
    feasible: bool
    score: float


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """What pictures and tables show of a drop, as far as it is known. Positions are (n, 2)."""

    ap_positions_m: FloatArray | None = None
    device_positions_m: FloatArray | None = None
    ap_labels: tuple[str, ...] = ()
    device_labels: tuple[str, ...] = ()


class Problem:
    """Maximise the weighted sum rate under each device's required rate and each AP's budget.

    Get one from `from_path_loss`, `cfgym.draw_problems` or an environment. Matrices are
    (aps, devices), and all arrays are read-only.
    """

    def __init__(
        self,
        scenario: Scenario,
        batch: Batch,
        layout: Layout | None = None,
        path_loss_db: FloatArray | None = None,
    ) -> None:
        self.scenario = scenario
        self.batch = batch
        self.layout = layout or Layout()
        self._path_loss_db = path_loss_db

    @classmethod
    def from_path_loss(
        cls,
        path_loss_db: ArrayLike,
        weights: ArrayLike | None = None,
        scenario: Scenario | None = None,
    ) -> Self:
        """A problem on a given channel. The matrix sets M and K.

        Args:
            path_loss_db: Positive losses, (aps, devices). Infinity means no link.
            weights: (devices,). By default those of the scenario, or else ones.
        """
        loss = as_floats("path_loss_db", path_loss_db).copy()
        if loss.ndim != 2 or not loss.size:
            raise InputError(f"path_loss_db has shape {loss.shape}: give an (aps, devices) matrix.")
        check_losses(loss)
        scenario = scenario or Scenario()
        if weights is None:
            weights = 1.0 if scenario.weights in (None, "random") else scenario.weights
        size = {"num_aps": loss.shape[0], "num_devices": loss.shape[1]}
        scenario = Scenario.pick(scenario.as_dict() | size | {"weights": weights})
        row = np.full((1, loss.shape[1]), scenario.weights, float)
        batch = Batch.build(scenario, gain_from_loss(loss[None], scenario), row)
        return cls(scenario, batch, path_loss_db=loss)

    def __repr__(self) -> str:
        aps, devices = self.serving.shape
        return f"<Problem: {aps} APs, {devices} devices, {self.scenario.precoder}>"

    @property
    def path_loss_db(self) -> FloatArray:
        if self._path_loss_db is None:
            self._path_loss_db = loss_from_gain(self.batch.gain[0], self.scenario)
        return read_only(self._path_loss_db)

    @property
    def weights(self) -> FloatArray:
        return read_only(self.batch.weights[0])

    @property
    def serving(self) -> BoolArray:
        """Whether AP m serves device k."""
        return read_only(self.batch.serving[0])

    @property
    def gain(self) -> FloatArray:
        """β: large-scale gain over noise power, in 1/W."""
        return read_only(self.batch.gain[0])

    @property
    def estimate_variance(self) -> FloatArray:
        """λ: variance of the MMSE channel estimate over noise power, in 1/W."""
        return estimate_variance(self.batch.gain[0], terms_of(self.scenario).pilot_energy)

    @property
    def signal_gain(self) -> FloatArray:
        """g in SINR_k = (Σ_m √(g_mk p_mk))² / (1 + Σ_m c_mk P_m); zero on unserved links."""
        return read_only(self.batch.signal[0])

    @property
    def interference_gain(self) -> FloatArray:
        """c in the same formula, where P_m is AP m's total power."""
        return read_only(self.batch.interference[0])

    @property
    def required_rate(self) -> FloatArray:
        return read_only(self.batch.required_rate[0])

    @property
    def required_sinr(self) -> FloatArray:
        return read_only(self.batch.required_sinr[0])

    @property
    def budget_w(self) -> FloatArray:
        return read_only(self.batch.budget_w[0])

    @property
    def ap_labels(self) -> tuple[str, ...]:
        """The site's names, or else numbers from zero."""
        return self.layout.ap_labels or tuple(map(str, range(len(self.budget_w))))

    @property
    def device_labels(self) -> tuple[str, ...]:
        return self.layout.device_labels or tuple(map(str, range(len(self.weights))))

    def evaluate(self, power_w: ArrayLike) -> Result:
        """The outcome of an allocation. Power on a link that is not served is not sent."""
        outcomes = self.batch.evaluate(sent_power(power_w, self.serving)[None])
        sinr, rates, total, feasible, score = (field[0] for field in outcomes)
        return Result(sinr, rates, float(total), bool(feasible), float(score))


def meets_requirement(rates: FloatArray, required_rate: FloatArray) -> BoolArray:
    return rates >= required_rate - RATE_TOLERANCE


def as_floats(name: str, values: Any) -> FloatArray:
    try:
        if (array := np.asarray(values)).dtype.kind != "c":
            return array.astype(np.float64, order="C", copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not an array of real numbers: give one, with rows of one length.")


def refuse_any(name: str, values: FloatArray, bad: BoolArray, mend: str) -> None:
    """Raise an error that names the first bad entry, if there is one."""
    if bad.any():
        index = np.argwhere(bad)[0].tolist()
        raise InputError(f"{name}{index} is {values[tuple(index)]}: {mend}.")


def check_losses(path_loss_db: FloatArray) -> None:
    mend = "give losses in dB, of 1 or more, and infinity for no link"
    refuse_any("path_loss_db", path_loss_db, ~(path_loss_db >= 1), mend)


def sent_power(power_w: ArrayLike, serving: BoolArray) -> FloatArray:
    """Checked powers, with zeros on the links that are not served."""
    power = as_floats("power_w", power_w)
    if power.shape != serving.shape:
        raise InputError(
            f"power_w has shape {power.shape}: give {serving.shape}, ending in (aps, devices)."
        )
    bad = ~((power >= 0) & (power < 1e30))
    refuse_any("power_w", power, bad, "give finite watts, zero or more")
    return power * serving
