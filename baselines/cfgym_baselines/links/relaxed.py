"""The optimiser for links: gradient ascent on relaxed links, from several starts."""

import math
from collections.abc import Iterator

import numpy as np

from cfgym import Scenario
from cfgym.arrays import BoolArray, FloatArray, kernel, leaf
from cfgym.batch import Batch, terms_of
from cfgym.config.checks import whole
from cfgym.progress import note_progress
from cfgym.radio.precoders import find_precoder
from cfgym.radio.rate import nats_slopes
from cfgym.tasks.state import State
from cfgym_baselines.links.judging import best_of, merit, without_crosstalk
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
    some_counts,
    threshold,
    weighted,
)
from cfgym_baselines.links.task import idle_array_gain, link_terms, most_links

MOMENTUM, SCALE_MEMORY = 0.8, 0.95
"""Adam's two decay rates."""

INDECISION_COST = 0.4
"""In nats, for a largest weight of one. It weighs f³ Σ x (1 − x), which drives links to 0 or 1."""

STIFFNESS, MULTIPLIER_STEP, MOST_MULTIPLIER = 0.3, 0.005, 10.0
"""Of the augmented Lagrangian that carries the required rates, in ln SINR."""

RENT_STEP = 0.3
LEAST_LOG_LEVEL = -12.0
LEAST_SINR = 0.3
"""A device below this has the slope that it would have here, so that it gets a chance."""


def relaxed(batch: Batch, state: State, *, steps: int = 600) -> BoolArray:
    """Optimise links, prices and levels together, for `steps` steps from each start."""
    steps = whole(2, 10**6)("steps", steps)
    drops = (batch[i : i + 1] for i in range(len(batch)))
    return np.concatenate([_optimise(drop, state, steps) for drop in drops])


def _optimise(drop: Batch, state: State, steps: int) -> BoolArray:
    scenario = state.scenario
    cost_antennas = find_precoder(scenario.precoder).links_cost_antennas
    links_are_free = not cost_antennas and most_links(scenario) == scenario.num_devices
    if links_are_free and drop.coherent is None:
        return drop.gain > 0
    best = best_of(scenario, drop, [*_rounded_optima(scenario, drop, steps), drop.serving])
    # Rounding can spoil an optimum. Under tight limits a weak device may have lived on partial
    # links, and a device that requires no rate may have had none, but is now given one.
    is_infeasible = merit(without_crosstalk(drop.with_links(scenario, best))) < 0
    if is_infeasible or most_links(scenario) <= 2 or not drop.required_rate.all():
        return best_of(scenario, drop, [best, weighted(drop, state), threshold(drop, state)])
    return best


def _rounded_optima(scenario: Scenario, batch: Batch, steps: int) -> Iterator[BoolArray]:
    """Starts differ in how many of the heaviest devices every AP serves."""
    order = np.argsort(batch.pilots[0], kind="stable")
    drop, shares = ordered_drop(scenario, batch, order), gain_shares(batch)[0]
    usual = np.minimum(3 * (relative_weights(batch)[0] + 0.2) * shares, 1)
    heaviness, counts = ranks(batch.weights[0], axis=0), some_counts(most_links(scenario))
    for turn, heavy in enumerate(counts, 1):
        note_progress(f"Choosing links: start {turn} of {len(counts)}")
        links = np.where(heaviness < heavy, 0.95, usual)
        links[:, order] = _climb(drop, np.ascontiguousarray(links[:, order]), steps)
        priority = links + 1e-9 * shares + 1e-200
        yield batch.valid_links(scenario, links[None] > 0.5, priority[None])


def ordered_drop(scenario: Scenario, batch: Batch, order: np.ndarray) -> Drop:
    """The first drop of a batch, with its devices in an `order` that sorts their pilots."""
    terms, budget_w = terms_of(scenario), batch.budget_w[0, :, None]
    estimate, leak = (
        np.ascontiguousarray(gain[0][:, order] * budget_w) + 1e-60
        for gain in link_terms(scenario, batch)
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
        most_devices=float(terms.most_devices),
        most_pilots=float(terms.most_pilots),
    )


@kernel
def _climb(drop: Drop, start: FloatArray, steps: int) -> FloatArray:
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
    excess, rent = np.zeros(aps), np.zeros(aps)
    for step in range(1, steps + 1):
        sharpness = (step - 1) / (steps - 1)
        for m in range(aps):
            excess[m] = _project(drop, point.link[m], scratch)
            point.log_level[m] = min(max(point.log_level[m], LEAST_LOG_LEVEL), 0.0)
        update_signals(drop, point, sharpness, signals)
        _update_slopes(drop, signals, multiplier, slope)
        update_gradient(drop, point, sharpness, signals, slope, gradient)
        for m in range(aps):
            rent[m] = _charge(point.link[m], sharpness, excess[m], rent[m], gradient.link[m])
        _adam_step(point, gradient, moments, step, 0.03 + 18 / steps)
    for m in range(aps):
        _project(drop, point.link[m], scratch)
    return point.link


@leaf
def _update_slopes(drop: Drop, signals: Signals, multiplier: FloatArray, slope: FloatArray) -> None:
    """The Lagrangian's derivative in each ln SINR, after a step of the multipliers."""
    for k in range(len(slope)):
        sinr = signals.amplitude[k] ** 2 / signals.noise[k]
        slope[k] = drop.weights[k] * nats_slopes(max(sinr, LEAST_SINR), drop.backoff[k])[0]
        if drop.required_sinr[k] > 0:
            shortfall = min(max(math.log(drop.required_sinr[k] / sinr), -1.0), 1.0)
            raised = multiplier[k] + MULTIPLIER_STEP * shortfall
            multiplier[k] = min(max(raised, 0.0), MOST_MULTIPLIER)
            slope[k] += max(multiplier[k] + STIFFNESS * shortfall, 0.0)


@leaf
def _charge(
    links: FloatArray, sharpness: float, excess: float, rent: float, gradient: FloatArray
) -> float:
    """Take the costs of indecision and of a place off one AP's gradient. Returns its new rent.

    The rent is the multiplier of the AP's limit. Adam follows only the sign of a steady gradient,
    so without it all useful links of a full AP would rise alike, and none would win.
    """
    pull, load, indecision = 0.0, 1e-9, INDECISION_COST * sharpness**3
    for k in range(len(links)):
        gradient[k] -= indecision * (1 - 2 * links[k])
        pull += abs(gradient[k]) * links[k]
        load += links[k]
    rent = max(rent + RENT_STEP * min(max(excess, -1.0), 1.0) * max(pull / load, rent), 0.0)
    for k in range(len(links)):
        gradient[k] -= rent
    return rent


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
    """Lower one AP's links alike until they fit its limits. Returns by how much they did not."""
    if shares_pilots(drop):
        nulls = scratch[: len(drop.first) - 1]
        for pilot in range(len(nulls)):
            nulls[pilot] = largest_on_pilot(drop, links, pilot)
        shift, excess = _shift_to_fit(links, drop.most_devices)
        for_nulls, excess_nulls = _shift_to_fit(nulls, drop.most_pilots)
        shift, excess = max(shift, for_nulls), max(excess, excess_nulls)
    else:
        shift, excess = _shift_to_fit(links, min(drop.most_devices, drop.most_pilots))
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
