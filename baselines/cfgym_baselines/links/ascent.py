"""Gradient ascent on relaxed links, from one start to rounded links."""

import math

import numpy as np

from cfgym import Scenario
from cfgym.batch import Batch, constants_of
from cfgym.support.arrays import BoolArray, FloatArray, kernel, leaf
from cfgym_baselines.links import relaxation
from cfgym_baselines.links.relaxation import Drop, Signals, Unknowns, new_signals, new_unknowns
from cfgym_baselines.links.rules import ranks, relative_weights
from cfgym_baselines.links.task import candidate_gains
from cfgym_baselines.solvers.fast import solve_arrays, utility
from cfgym_baselines.solvers.fast.utility import LOG_RATE, MARGIN, MIN_PRICED_SINR, RATE
from cfgym_baselines.solvers.fast.vectors import total
from cfgym_baselines.solvers.objectives import treatment

MOMENTUM, SCALE_MEMORY = 0.8, 0.95
"""Adam's two decay rates."""

FRACTION_PENALTY = 0.4
"""In nats, for a largest weight of one. It weighs f³ Σ x (1 − x), which drives links to 0 or 1."""

PENALTY, MULTIPLIER_STEP, MAX_MULTIPLIER = 0.3, 0.005, 10.0
"""The constants of the augmented Lagrangian for the required rates, which works in ln SINR."""

LIMIT_PRICE_STEP = 0.3
MIN_LOG_LEVEL = -12.0

FAIR_SCALE = 2.0
"""A typical rate in nats. It gives the slopes of ln R the size that those of R have."""

SOFTNESS, SHARE_STEP = 2.0, 0.05
"""For the lowest rate: how slopes follow a device's ln SINR at once, and how they do over time."""


class Ascent:
    """Optimises the links of a batch's only drop. Its present links set the price of power."""

    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        self._scenario, self._batch = scenario, batch
        self._order = np.argsort(batch.pilots[0], kind="stable")
        self._drop = ordered_drop(scenario, batch, self._order)

    def links(self, awake: BoolArray, top_count: int, steps: int) -> BoolArray:
        """The rounded optimum among the awake APs, (1, aps, devices).

        Args:
            top_count: How many of the heaviest devices every AP serves at the start.
        """
        batch, order = self._batch, self._order
        gain = batch.gain[0] * awake[:, None]
        shares = gain / np.maximum(gain.sum(axis=0), 1e-100)
        usual = np.minimum(3 * (relative_weights(batch)[0] + 0.2) * shares, 1)
        start = np.where(ranks(batch.weights[0], axis=0) < top_count, 0.95, usual)
        per_ap = ("estimate", "root_estimate", "leak", "power_price")
        drop = self._drop._replace(**{name: getattr(self._drop, name)[awake] for name in per_ap})
        links, places = np.zeros(gain.shape), (np.flatnonzero(awake)[:, None], order)
        links[places] = _ascend(drop, start[places], steps)
        priority = links + 1e-9 * shares + 1e-200
        return batch.valid_links(self._scenario, links[None] > 0.5, priority[None])


def ordered_drop(scenario: Scenario, batch: Batch, order: np.ndarray) -> Drop:
    """The first drop of a batch, with its devices in an `order` that sorts their pilots."""
    constants, budget_w = constants_of(scenario), batch.budget_w[0, :, None]
    estimate, leak = (
        np.ascontiguousarray(gain[0][:, order] * budget_w) + 1e-60
        for gain in candidate_gains(scenario, batch)
    )
    first = np.unique(batch.pilots[0, order], return_index=True)[1]
    kind, weights, price_per_w = treatment("relaxed", batch.objective.name)(batch)
    return Drop(
        estimate=estimate,
        root_estimate=np.sqrt(estimate),
        leak=leak,
        weights=weights[order],
        backoff=batch.backoff[0, order],
        required_sinr=batch.required_sinr[0, order] * batch.gain[0].any(axis=0)[order],
        first=np.append(first, len(order)),
        array_gain=float(constants.radio.idle_array_gain),
        null_cost=float(constants.radio.precoder.links_cost_antennas),
        max_devices=float(constants.max_devices),
        max_pilots=float(constants.max_pilots),
        utility=kind,
        power_price=price_per_w * budget_w[:, 0],
    )


Goal = tuple[int, FloatArray, float]
"""The utility, weights and price of a watt that stand for an objective near a drop's links."""


def sum_rate_goal(drop: Batch) -> Goal:
    return RATE, relative_weights(drop)[0, 0], 0.0


def max_min_goal(drop: Batch) -> Goal:
    return MARGIN, np.ones_like(drop.weights[0]), 0.0


def proportional_fair_goal(drop: Batch) -> Goal:
    return LOG_RATE, FAIR_SCALE * relative_weights(drop)[0, 0], 0.0


def energy_efficiency_goal(drop: Batch) -> Goal:
    objective, weights = drop.objective, relative_weights(drop)[0, 0]
    power_w = solve_arrays(drop)[0]
    rates = drop.evaluate(power_w).rates
    nats = weights @ rates[0] * math.log(2) / drop.payload_share
    consumed_w = objective.consumed_w(drop, power_w, rates).item() + 1e-30
    return RATE, weights, nats / consumed_w / objective.consumption.amplifier_efficiency


def min_power_goal(drop: Batch) -> Goal:
    devices = drop.weights.shape[1]
    return RATE, np.zeros(devices), devices / (4 * solve_arrays(drop)[0].sum() + 1e-30)


@kernel
def _ascend(drop: Drop, start: FloatArray, steps: int) -> FloatArray:
    """Adam, projected onto the APs' limits after each step. Returns the relaxed links."""
    aps, devices = start.shape
    point, gradient = new_unknowns(aps, devices), new_unknowns(aps, devices)
    for k in range(devices):
        heard = 0.0
        for m in range(aps):
            point.link[m, k] = start[m, k]
            heard += drop.estimate[m, k]
        point.log_price[k] = -0.5 * math.log(heard)
    signals, moments = new_signals(aps, devices), np.zeros((2, len(point.flat)))
    slope, multiplier, scratch = np.zeros(devices), np.zeros(devices), np.zeros(devices)
    weights = drop.weights.copy()
    excess, limit_price = np.zeros(aps), np.zeros(aps)
    for step in range(1, steps + 1):
        sharpness = (step - 1) / (steps - 1)
        for m in range(aps):
            excess[m] = _project(drop, point.link[m], scratch)
            point.log_level[m] = min(max(point.log_level[m], MIN_LOG_LEVEL), 0.0)
        relaxation.update_signals(drop, point, sharpness, signals)
        _update_slopes(drop, signals, weights, multiplier, slope)
        relaxation.update_gradient(drop, point, sharpness, signals, slope, gradient)
        for m in range(aps):
            limit_price[m] = _subtract_costs(
                point.link[m], sharpness, excess[m], limit_price[m], gradient.link[m]
            )
        _adam_step(point, gradient, moments, step, 0.03 + 18 / steps)
    for m in range(aps):
        _project(drop, point.link[m], scratch)
    return point.link


@leaf
def _update_slopes(
    drop: Drop, signals: Signals, weights: FloatArray, multiplier: FloatArray, slope: FloatArray
) -> None:
    """The Lagrangian's derivative in each ln SINR, after a step of the multipliers."""
    if drop.utility == MARGIN:
        _favour_the_weakest(signals, weights, slope)
    for k in range(len(slope)):
        sinr = signals.amplitude[k] ** 2 / signals.noise[k]
        if drop.utility != MARGIN:
            priced = max(sinr, MIN_PRICED_SINR)
            floor = MIN_PRICED_SINR + math.expm1(drop.backoff[k])  # an SINR with a positive rate
            slope[k] = weights[k] * utility.sweep_slope(
                drop.utility, priced, drop.backoff[k], floor
            )
        if drop.required_sinr[k] > 0:
            shortfall = min(max(math.log(drop.required_sinr[k] / sinr), -1.0), 1.0)
            raised = multiplier[k] + MULTIPLIER_STEP * shortfall
            multiplier[k] = min(max(raised, 0.0), MAX_MULTIPLIER)
            slope[k] += max(multiplier[k] + PENALTY * shortfall, 0.0)


@leaf
def _favour_the_weakest(signals: Signals, weights: FloatArray, slope: FloatArray) -> None:
    """Move weight to the devices below the others, and write the slopes of a soft minimum."""
    devices, middle = len(slope), 0.0
    for k in range(devices):
        slope[k] = math.log(signals.amplitude[k] ** 2 / signals.noise[k])
        middle += weights[k] * slope[k] / devices
    for k in range(devices):
        lack = min(max(middle - slope[k], -1.0), 1.0)
        weights[k] = max(weights[k] * math.exp(SHARE_STEP * lack), 1e-3)
        slope[k] = weights[k] * math.exp(SOFTNESS * lack)
    of_weights, of_slopes = devices / total(weights), devices / total(slope)
    for k in range(devices):
        weights[k] *= of_weights
        slope[k] *= of_slopes


@leaf
def _subtract_costs(
    links: FloatArray, sharpness: float, excess: float, limit_price: float, gradient: FloatArray
) -> float:
    """Subtract the fraction penalty and the price of its limit from one AP's gradient.

    Returns the updated price, which is the limit's Lagrange multiplier. Adam follows only the sign
    of a steady gradient, so without it all useful links of a full AP would rise alike, and none
    would win.
    """
    pull, load, fraction_penalty = 0.0, 1e-9, FRACTION_PENALTY * sharpness**3
    for k in range(len(links)):
        gradient[k] -= fraction_penalty * (1 - 2 * links[k])
        pull += abs(gradient[k]) * links[k]
        load += links[k]
    change = LIMIT_PRICE_STEP * min(max(excess, -1.0), 1.0) * max(pull / load, limit_price)
    limit_price = max(limit_price + change, 0.0)
    for k in range(len(links)):
        gradient[k] -= limit_price
    return limit_price


@leaf
def _adam_step(
    point: Unknowns, gradient: Unknowns, moments: FloatArray, step: int, size: float
) -> None:
    mean, square, values, slopes = moments[0], moments[1], point.flat, gradient.flat
    scaled_size, unbias = size / (1 - MOMENTUM**step), 1 / (1 - SCALE_MEMORY**step)
    for i in range(len(values)):
        mean[i] += (1 - MOMENTUM) * (slopes[i] - mean[i])
        square[i] += (1 - SCALE_MEMORY) * (slopes[i] * slopes[i] - square[i])
        values[i] += scaled_size * mean[i] / math.sqrt(unbias * square[i] + 1e-20)


@leaf
def _project(drop: Drop, links: FloatArray, scratch: FloatArray) -> float:
    """Lower one AP's links equally until they fit its limits. Returns the excess that they had."""
    if relaxation.shares_pilots(drop):
        nulls = scratch[: len(drop.first) - 1]
        for pilot in range(len(nulls)):
            nulls[pilot] = relaxation.largest_on_pilot(drop, links, pilot)
        shift, excess = _shift_to_fit(links, drop.max_devices)
        for_nulls, excess_nulls = _shift_to_fit(nulls, drop.max_pilots)
        shift, excess = max(shift, for_nulls), max(excess, excess_nulls)
    else:
        shift, excess = _shift_to_fit(links, min(drop.max_devices, drop.max_pilots))
    for k in range(len(links)):
        links[k] = min(max(links[k] - shift, 0.0), 1.0)
    return excess


@leaf
def _shift_to_fit(values: FloatArray, limit: float) -> tuple[float, float]:
    """The shift after which values, clipped to [0, 1], sum to the limit; and their excess now."""
    shift, excess = 0.0, 0.0
    for turn in range(50):
        total, positive = 0.0, 0
        for k in range(len(values)):
            total += min(max(values[k] - shift, 0.0), 1.0)
            positive += values[k] > shift
        if not turn:
            excess = total - limit
        if total <= limit + 1e-3:
            break
        shift += (total - limit) / positive
    return shift, excess
