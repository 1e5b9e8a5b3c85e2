"""SciPy's SLSQP over all link amplitudes with exact gradients, as an independent check."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy  # its optimisers load at their first use
from numpy.typing import ArrayLike

from cfgym import InputError, Problem
from cfgym.problem import checked_power
from cfgym.radio.rate import nats, nats_slopes, sinr_for_rate
from cfgym.support.arrays import FloatArray, kernel
from cfgym_baselines.failures import report_failures
from cfgym_baselines.solvers.convex import Links, links_of, summing
from cfgym_baselines.solvers.heuristics import equal
from cfgym_baselines.solvers.objectives import treatment
from cfgym_baselines.solvers.solution import Solution, no_worse_than

MAX_BYTES = 2.5e9
RESCALE_BELOW, MAX_RESCALINGS = 0.1, 12
SECOND_START = 1e-2
"""Where power has a cost and SciPy stalls, it starts again with this share of the powers."""

LEAST_NATS = 1e-3
"""Below this rate, tangents continue it and its logarithm."""


class _Rates(NamedTuple):
    """The rates in nats for each payload symbol, at some amplitudes.

    Attributes:
        signal_slope: Each rate's derivative in its signal's amplitude.
        noise_slope: Its negated derivative in half of its noise and interference.
    """

    amplitude: FloatArray
    values: FloatArray
    signal_slope: FloatArray
    noise_slope: FloatArray


@kernel
def _nats_and_slopes(
    sinr: FloatArray, floor: FloatArray, backoff: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The rates and their slopes in ln SINR. Below the floor a tangent continues them."""
    values, slopes = np.zeros(len(sinr)), np.zeros(len(sinr))
    for k in range(len(sinr)):
        nearest = max(sinr[k], floor[k])
        values[k] = nats(nearest, backoff[k])
        if values[k] > 0:
            slopes[k] = nats_slopes(nearest, backoff[k])[0]
            values[k] += slopes[k] * math.log(sinr[k] / nearest)
    return values, slopes


class _Radio:
    """A problem's signals and constraints, as functions of the amplitudes √(p / budget) / unit.

    Args:
        top_w: An amplitude of one sends this power, or its AP's budget if that is less.
    """

    def __init__(self, problem: Problem, links: Links, top_w: float) -> None:
        self.unit_w = np.minimum(links.unit_w, top_w)
        self.problem, self.links, self.unit = problem, links, np.sqrt(self.unit_w / links.unit_w)
        unit = self.unit
        self._by_ap = unit**2 * links.by_ap.toarray()
        self._root_gain = unit * links.by_device.toarray() * np.sqrt(links.signal)
        self._leak = unit**2 * links.interference[links.group].T
        self._crosstalk = unit * links.crosstalk.toarray()
        self._by_receiver = summing(links.receiver, len(problem.weights)).toarray()
        self._scale = 1 / np.sqrt(links.noise_at(top_w))
        batch = problem.batch
        least_rate = np.full(batch.weights.shape, LEAST_NATS * batch.payload_share / math.log(2))
        (self._least_sinr,) = sinr_for_rate(least_rate, batch.backoff, batch.payload_share)
        self.weights = problem.weights / (problem.weights.max() or 1)

    def rates(self, amplitude: FloatArray) -> _Rates:
        return self._rates(amplitude, 0 * self._least_sinr)

    def continued_rates(self, amplitude: FloatArray) -> _Rates:
        """Like `rates`, but a tangent in ln SINR gives a device without a rate a slope to climb."""
        return self._rates(amplitude, self._least_sinr)

    def _rates(self, amplitude: FloatArray, floor: FloatArray) -> _Rates:
        signal, noise = self._root_gain @ amplitude + 1e-100, self._noise(amplitude)
        values, slope = _nats_and_slopes(signal**2 / noise, floor, self.problem.batch.backoff[0])
        return _Rates(amplitude, values, 2 * slope / signal, 2 * slope / noise)

    def jacobian(self, rates: _Rates) -> FloatArray:
        """The derivative of each rate in each amplitude."""
        of_noise = rates.noise_slope[:, None] * self._half_noise_jacobian(rates.amplitude)
        return rates.signal_slope[:, None] * self._root_gain - of_noise

    def gradient(self, rates: _Rates, factors: FloatArray) -> FloatArray:
        """`factors @ jacobian(rates)`, without forming the Jacobian."""
        amplitude, noise_price = rates.amplitude, factors * rates.noise_slope
        of_noise = noise_price @ self._leak * amplitude
        if len(self._crosstalk):
            heard = self._crosstalk @ amplitude
            of_noise += (noise_price @ self._by_receiver * heard) @ self._crosstalk
        return (factors * rates.signal_slope) @ self._root_gain - of_noise

    def slack(self, amplitude: FloatArray) -> FloatArray:
        """The requirements as cones, and then the budgets."""
        required = self.problem.required_sinr
        excess = self._root_gain @ amplitude - np.sqrt(required * self._noise(amplitude))
        of_budgets = 1 - self._by_ap @ amplitude**2
        return np.concatenate([(self._scale * excess)[required > 0], of_budgets])

    def slack_jacobian(self, amplitude: FloatArray) -> FloatArray:
        required = self.problem.required_sinr
        factor = np.sqrt(required / self._noise(amplitude))
        excess = self._root_gain - factor[:, None] * self._half_noise_jacobian(amplitude)
        of_budgets = -2 * self._by_ap * amplitude
        return np.vstack([(self._scale[:, None] * excess)[required > 0], of_budgets])

    def _noise(self, amplitude: FloatArray) -> FloatArray:
        noise = 1 + self._leak @ amplitude**2
        if not len(self._crosstalk):
            return noise
        return noise + self._by_receiver @ (self._crosstalk @ amplitude) ** 2

    def _half_noise_jacobian(self, amplitude: FloatArray) -> FloatArray:
        of_totals = self._leak * amplitude
        if not len(self._crosstalk):
            return of_totals
        return of_totals + self._by_receiver * (self._crosstalk @ amplitude) @ self._crosstalk


class _Found(NamedTuple):
    amplitude: FloatArray
    has_converged: bool


def solve_slsqp(problem: Problem, *, warm_start: ArrayLike | None = None) -> Solution:
    """Start from equal powers, or the given ones. It cannot prove infeasibility, and then fails."""
    links = links_of(problem)
    if not (problem.batch.objective.counts_rates or problem.required_sinr.any()):
        return Solution(0 * equal(problem), "optimal")
    if not len(links.device):
        return Solution(equal(problem), "failed" if problem.required_sinr.any() else "optimal")
    _check_size(links)
    start_w = equal(problem) if warm_start is None else checked_power(problem, warm_start)
    start = links.shares(start_w).clip(max=1)
    shares, has_converged = _optimise(problem, links, start)
    if not has_converged and problem.batch.objective.counts_consumption:
        second_shares, has_converged = _optimise(problem, links, SECOND_START * start)
        if has_converged:
            shares = second_shares
    power_w = links.power_w(shares)
    if not (is_optimal := has_converged and problem.evaluate(power_w).feasible):
        report_failures()
    solution = Solution(power_w, "optimal" if is_optimal else "failed", problem=problem)
    return solution if warm_start is None else no_worse_than(start_w, solution)


def _optimise(problem: Problem, links: Links, shares: FloatArray) -> tuple[FloatArray, bool]:
    """Each link's share of its AP's budget, and whether SciPy converged in the right scale.

    Its tolerances are absolute, so an optimum far below the budgets is found again in its scale.
    """
    objective, top_w = problem.batch.objective, max(problem.budget_w.max(), links.unit_w.max())
    for _ in range(MAX_RESCALINGS):
        radio = _Radio(problem, links, top_w)
        found = treatment("slsqp", objective.name)(radio, np.sqrt(shares) / radio.unit)
        shares = (radio.unit * found.amplitude) ** 2
        busiest_w = links.power_w(shares).sum(axis=1).max()
        if not objective.counts_consumption or not 0 < busiest_w < RESCALE_BELOW * top_w:
            return shares, found.has_converged
        top_w = max(busiest_w, 1e-6 * top_w)
    return shares, False


def _maximise(
    radio: _Radio, start: FloatArray, value: Callable[[FloatArray], tuple[float, FloatArray]]
) -> _Found:
    """Maximise a value, given with its gradient, under the requirements and budgets."""

    def loss(amplitude: FloatArray) -> tuple[float, FloatArray]:
        reached, gradient = value(amplitude)
        return -reached, -gradient

    bounds = scipy.optimize.Bounds(0, 1 / radio.unit)
    return _minimise(loss, start, bounds, radio.slack, radio.slack_jacobian)


def _minimise(loss: Callable, start: FloatArray, bounds: Any, slack: Any, jacobian: Any) -> _Found:
    limits = {"bounds": bounds, "constraints": {"type": "ineq", "fun": slack, "jac": jacobian}}
    options = {"method": "SLSQP", "jac": True, "options": {"maxiter": 500}}
    found = scipy.optimize.minimize(loss, start, **limits, **options)
    return _Found(found.x, found.success)


def sum_rate_program(radio: _Radio, start: FloatArray) -> _Found:
    def value(amplitude: FloatArray) -> tuple[float, FloatArray]:
        rates, per_nat = radio.rates(amplitude), radio.weights / math.log(2)
        return float(per_nat @ rates.values), radio.gradient(rates, per_nat)

    return _maximise(radio, start, value)


def proportional_fair_program(radio: _Radio, start: FloatArray) -> _Found:
    def value(amplitude: FloatArray) -> tuple[float, FloatArray]:
        rates = radio.continued_rates(amplitude)
        nearest = np.maximum(rates.values, LEAST_NATS)
        logs = np.log(nearest) + rates.values / nearest - 1
        return float(radio.weights @ logs), radio.gradient(rates, radio.weights / nearest)

    return _maximise(radio, start, value)


def energy_efficiency_program(radio: _Radio, start: FloatArray) -> _Found:
    """Maximise the logarithm of the ratio, whose scale does not depend on the constants."""
    batch = radio.problem.batch
    consumption = batch.objective.consumption
    (idle_w,), (per_rate_w,) = consumption.of_links(batch.serving)
    per_nat_w = per_rate_w * batch.payload_share / math.log(2)
    full_w, scale = radio.unit_w / consumption.amplifier_efficiency, len(batch.weights[0])

    def value(amplitude: FloatArray) -> tuple[float, FloatArray]:
        rates = radio.rates(amplitude)
        consumed_w = idle_w + full_w @ amplitude**2 + per_nat_w @ rates.values + 1e-30
        earned = radio.weights @ rates.values + 1e-9 * consumed_w  # sending nothing must not pay
        of_rates = radio.gradient(rates, radio.weights / earned - per_nat_w / consumed_w)
        gradient = of_rates - 2 * full_w * amplitude / consumed_w
        return scale * math.log(earned / consumed_w), scale * gradient

    return _maximise(radio, start, value)


def min_power_program(radio: _Radio, start: FloatArray) -> _Found:
    cost = radio.unit_w / radio.unit_w.max()
    return _maximise(radio, start, lambda x: (-float(cost @ x**2), -2 * cost * x))


def max_min_program(radio: _Radio, start: FloatArray) -> _Found:
    """Maximise a last unknown, which the rate of every device that has a link must reach."""
    reached, last = radio.links.reached, np.append(0 * start, 1)

    def slack(unknowns: FloatArray) -> FloatArray:
        amplitude, common = unknowns[:-1], unknowns[-1]
        of_rates = radio.continued_rates(amplitude).values[reached] - common
        return np.concatenate([of_rates, radio.slack(amplitude)])

    def slack_jacobian(unknowns: FloatArray) -> FloatArray:
        amplitude = unknowns[:-1]
        of_rates = radio.jacobian(radio.continued_rates(amplitude))[reached]
        rows = np.vstack([of_rates, radio.slack_jacobian(amplitude)])
        return np.column_stack([rows, -1.0 * (np.arange(len(rows)) < reached.sum())])

    first = np.append(start, radio.continued_rates(start).values[reached].min())
    bounds = [*[(0, 1)] * len(start), (None, None)]
    found = _minimise(lambda x: (-x[-1], -last), first, bounds, slack, slack_jacobian)
    return _Found(found.amplitude[:-1], found.has_converged)


def _check_size(links: Links) -> None:
    """SciPy's workspace is about eight dense matrices of links × links."""
    count, constraints = len(links.device), links.by_ap.shape[0] + links.by_device.shape[0]
    needed = 8 * count * (8.5 * count + 8 * constraints + len(links.receiver))
    if needed > MAX_BYTES:
        raise InputError(
            f"slsqp would need {needed / 1e9:.1f} GB for the {count:,} links of this drop, over "
            f"its limit of {MAX_BYTES / 1e9:g} GB. Use fast, or fewer links: set "
            "max_devices_per_ap, or lower selection_threshold."
        )
