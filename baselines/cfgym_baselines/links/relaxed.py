"""The optimiser for links: gradient ascent on relaxed links, from several starts."""

import math
from collections.abc import Iterator

import numpy as np

from cfgym import Scenario
from cfgym.arrays import BoolArray, FloatArray, kernel, leaf
from cfgym.batch import Batch, constants_of
from cfgym.config.checks import integer
from cfgym.progress import report_progress
from cfgym.radio.precoders import find_precoder
from cfgym.radio.rate import nats_slopes
from cfgym.tasks.state import State
from cfgym_baselines.links.ranking import best_of, link_score, without_crosstalk
from cfgym_baselines.links.relaxation import (
    Drop,
    Signals,
    Unknowns,
    largest_on_pilot,
    new_signals,
    new_unknowns,
    shares_pilots,
    update_gradient,
    update_signals,
)
from cfgym_baselines.links.rules import (
    gain_shares,
    ranks,
    relative_weights,
    spread_counts,
    threshold,
    weighted,
)
from cfgym_baselines.links.task import candidate_gains, idle_array_gain, max_links

MOMENTUM, SCALE_MEMORY = 0.8, 0.95
"""Adam's two decay rates."""

FRACTION_PENALTY = 0.4
"""In nats, for a largest weight of one. It weighs f³ Σ x (1 − x), which drives links to 0 or 1."""

PENALTY, MULTIPLIER_STEP, MAX_MULTIPLIER = 0.3, 0.005, 10.0
"""The constants of the augmented Lagrangian for the required rates, which works in ln SINR."""

LIMIT_PRICE_STEP = 0.3
MIN_LOG_LEVEL = -12.0
MIN_SINR = 0.3
"""A lower SINR gets the slope of this one, since a zero slope would never serve the device."""


def relaxed(batch: Batch, state: State, *, steps: int = 600) -> BoolArray:
    """Optimise links, prices and levels together, for `steps` steps from each start."""
    steps = integer(2, 10**6)("steps", steps)
    drops = (batch[i : i + 1] for i in range(len(batch)))
    return np.concatenate([_optimise(drop, state, steps) for drop in drops])


def _optimise(drop: Batch, state: State, steps: int) -> BoolArray:
    scenario = state.scenario
    change_beams = find_precoder(scenario.precoder).depends_on_links
    links_are_free = not change_beams and max_links(scenario) == scenario.num_devices
    if links_are_free and drop.coherent is None:
        return drop.gain > 0
    best = best_of(scenario, drop, [*_rounded_optima(scenario, drop, steps), drop.serving])
    # Rounding can spoil an optimum. Under tight limits a weak device may have relied on partial
    # links. A device that requires no rate may have had no link, and is now given one. And
    # the relaxation takes any precoder with moments for MRT.
    is_infeasible = link_score(without_crosstalk(drop.with_links(scenario, best))) < 0
    is_rough = max_links(scenario) <= 2 or not drop.required_rate.all() or drop.mean is not None
    if is_infeasible or is_rough:
        return best_of(scenario, drop, [best, weighted(drop, state), threshold(drop, state)])
    return best


def _rounded_optima(scenario: Scenario, batch: Batch, steps: int) -> Iterator[BoolArray]:
    """Yield each start's rounded optimum. Starts differ in how many devices all APs serve."""
    order = np.argsort(batch.pilots[0], kind="stable")
    drop, shares = ordered_drop(scenario, batch, order), gain_shares(batch)[0]
    usual = np.minimum(3 * (relative_weights(batch)[0] + 0.2) * shares, 1)
    weight_rank, counts = ranks(batch.weights[0], axis=0), spread_counts(max_links(scenario))
    for turn, top_count in enumerate(counts, 1):
        report_progress(f"Choosing links: start {turn} of {len(counts)}")
        links = np.where(weight_rank < top_count, 0.95, usual)
        links[:, order] = _ascend(drop, np.ascontiguousarray(links[:, order]), steps)
        priority = links + 1e-9 * shares + 1e-200
        yield batch.valid_links(scenario, links[None] > 0.5, priority[None])


def ordered_drop(scenario: Scenario, batch: Batch, order: np.ndarray) -> Drop:
    """The first drop of a batch, with its devices in an `order` that sorts their pilots."""
    constants, budget_w = constants_of(scenario), batch.budget_w[0, :, None]
    estimate, leak = (
        np.ascontiguousarray(gain[0][:, order] * budget_w) + 1e-60
        for gain in candidate_gains(scenario, batch)
    )
    first = np.unique(batch.pilots[0, order], return_index=True)[1]
    return Drop(
        estimate=estimate,
        root_estimate=np.sqrt(estimate),
        leak=leak,
        weights=relative_weights(batch)[0, 0, order],
        backoff=batch.backoff[0, order],
        required_sinr=batch.required_sinr[0, order] * batch.gain[0].any(axis=0)[order],
        first=np.append(first, len(order)),
        array_gain=float(idle_array_gain(scenario)),
        null_cost=float(find_precoder(scenario.precoder).links_cost_antennas),
        max_devices=float(constants.max_devices),
        max_pilots=float(constants.max_pilots),
    )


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
    excess, limit_price = np.zeros(aps), np.zeros(aps)
    for step in range(1, steps + 1):
        sharpness = (step - 1) / (steps - 1)
        for m in range(aps):
            excess[m] = _project(drop, point.link[m], scratch)
            point.log_level[m] = min(max(point.log_level[m], MIN_LOG_LEVEL), 0.0)
        update_signals(drop, point, sharpness, signals)
        _update_slopes(drop, signals, multiplier, slope)
        update_gradient(drop, point, sharpness, signals, slope, gradient)
        for m in range(aps):
            limit_price[m] = _subtract_costs(
                point.link[m], sharpness, excess[m], limit_price[m], gradient.link[m]
            )
        _adam_step(point, gradient, moments, step, 0.03 + 18 / steps)
    for m in range(aps):
        _project(drop, point.link[m], scratch)
    return point.link


@leaf
def _update_slopes(drop: Drop, signals: Signals, multiplier: FloatArray, slope: FloatArray) -> None:
    """The Lagrangian's derivative in each ln SINR, after a step of the multipliers."""
    for k in range(len(slope)):
        sinr = signals.amplitude[k] ** 2 / signals.noise[k]
        slope[k] = drop.weights[k] * nats_slopes(max(sinr, MIN_SINR), drop.backoff[k])[0]
        if drop.required_sinr[k] > 0:
            shortfall = min(max(math.log(drop.required_sinr[k] / sinr), -1.0), 1.0)
            raised = multiplier[k] + MULTIPLIER_STEP * shortfall
            multiplier[k] = min(max(raised, 0.0), MAX_MULTIPLIER)
            slope[k] += max(multiplier[k] + PENALTY * shortfall, 0.0)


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
    limit_price = max(
        limit_price
        + LIMIT_PRICE_STEP * min(max(excess, -1.0), 1.0) * max(pull / load, limit_price),
        0.0,
    )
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
    if shares_pilots(drop):
        nulls = scratch[: len(drop.first) - 1]
        for pilot in range(len(nulls)):
            nulls[pilot] = largest_on_pilot(drop, links, pilot)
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
