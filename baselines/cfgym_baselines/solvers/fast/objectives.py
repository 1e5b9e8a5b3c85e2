"""Each objective as one or more problems that the compiled solvers take."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # its optimisers load at their first use

from cfgym.batch import Batch
from cfgym.radio.rate import sinr_for_rate
from cfgym.support.arrays import BoolArray, FloatArray, kernel, read_only
from cfgym_baselines.solvers.fast.choices import Solved, with_best_choices
from cfgym_baselines.solvers.fast.monitoring import FAILED, INFEASIBLE, OPTIMAL
from cfgym_baselines.solvers.fast.utility import LOG_RATE, MARGIN, RATE, RATIO, TINY, Goal, goal_for

Maximise = Callable[[Batch, Goal, FloatArray | None], Solved]
"""Solves for a goal, from the given powers if there are any."""

LEAST_FAIR_RATE = 1e-6
"""In bit/s/Hz. Proportional fairness requires this much, so that every logarithm exists."""

COMMON_RATE_TOLERANCE = 1e-7


def solve_sum_rate(maximise: Maximise, batch: Batch, warm_w: FloatArray | None) -> Solved:
    return maximise(batch, goal_for(batch, RATE), warm_w)


def solve_proportional_fair(maximise: Maximise, batch: Batch, warm_w: FloatArray | None) -> Solved:
    least = np.where(_is_reached(batch) & (batch.weights > 0), LEAST_FAIR_RATE, 0)
    if (batch.required_rate >= least).all():
        return maximise(batch, goal_for(batch, LOG_RATE), warm_w)
    stricter = batch.with_demands(required_rate=np.maximum(batch.required_rate, least))
    power_w, status = maximise(stricter, goal_for(stricter, LOG_RATE), warm_w)
    if len(starved := np.flatnonzero(status != OPTIMAL)):  # some rate is zero whatever we do
        is_proved = status[starved] == INFEASIBLE
        power_w[starved], found = solve_sum_rate(maximise, batch[starved], None)
        status[starved] = np.where(is_proved | (found != OPTIMAL), found, FAILED)
    return power_w, status


def solve_max_min(maximise: Maximise, batch: Batch, warm_w: FloatArray | None) -> Solved:
    """Maximise the lowest SINR. That is the answer unless devices differ in their demands.

    A device that no AP reaches is left out, so that the others still get their best.
    """
    is_reached = _is_reached(batch)
    power_w, status = _best_margin(maximise, batch, is_reached.astype(float), warm_w)
    has_one_backoff = (batch.backoff == batch.backoff[:, :1]).all(axis=1)
    for drop in np.flatnonzero(~(batch.evaluate(power_w).feasible & has_one_backoff)).tolist():
        one = slice(drop, drop + 1)
        if status[drop] != FAILED:
            power_w[one], status[one] = _highest_common_rate(maximise, batch[one], power_w[one])
        elif _feasible_powers(maximise, batch[one])[1][0] == INFEASIBLE:
            status[drop] = INFEASIBLE
    return power_w, status


def _best_margin(
    maximise: Maximise, batch: Batch, target_sinr: FloatArray, warm_w: FloatArray | None
) -> Solved:
    """Maximise the lowest ratio of an SINR to its target."""
    targeted = replace(batch, weights=0 * batch.weights, required_sinr=read_only(target_sinr))
    return maximise(targeted, goal_for(targeted, MARGIN), warm_w)


def _feasible_powers(maximise: Maximise, batch: Batch) -> Solved:
    return solve_sum_rate(maximise, batch.with_demands(weights=0 * batch.weights), None)


def _highest_common_rate(maximise: Maximise, drop: Batch, equal_sinr_w: FloatArray) -> Solved:
    """Find the rate at which the best margin is zero, if each device needs it or its own."""
    best_w, status = _feasible_powers(maximise, drop)
    if status[0] != OPTIMAL:
        return equal_sinr_w, status
    is_reached = _is_reached(drop)

    def margin(rate: float) -> float:
        nonlocal best_w
        rates = np.maximum(drop.required_rate, rate) * is_reached
        target = sinr_for_rate(rates, drop.backoff, drop.payload_share)
        power_w, found = _best_margin(maximise, drop, target, None)
        outcomes, best = drop.evaluate(power_w), drop.evaluate(best_w)
        if outcomes.feasible[0] and outcomes.rates[is_reached].min() > best.rates[is_reached].min():
            best_w = power_w
        if found[0] != OPTIMAL:  # a margin that is too low misleads the search
            status[0] = FAILED
        return math.log((outcomes.sinr[is_reached] / target[is_reached]).min())

    if is_reached.any() and margin(COMMON_RATE_TOLERANCE) > 0:
        # No allocation gives every device more than equal SINRs do.
        too_high = drop.evaluate(equal_sinr_w).rates.max() + 1
        scipy.optimize.brentq(margin, COMMON_RATE_TOLERANCE, too_high, xtol=COMMON_RATE_TOLERANCE)
    return best_w, status


def solve_energy_efficiency(maximise: Maximise, batch: Batch, warm_w: FloatArray | None) -> Solved:
    solve = partial(_best_ratio, maximise, warm_w=None)
    return with_best_choices(solve, batch, _best_ratio(maximise, batch, warm_w))


def _best_ratio(maximise: Maximise, batch: Batch, warm_w: FloatArray | None) -> Solved:
    consumption = batch.objective.consumption
    idle_w, per_rate_w = consumption.of_links(batch.serving)
    cost_per_w = np.array([1 / consumption.amplifier_efficiency] * len(batch))
    per_nat_w = per_rate_w * (batch.payload_share / math.log(2))
    return maximise(batch, Goal(RATIO, cost_per_w, idle_w, per_nat_w), warm_w)


def solve_min_power(maximise: Maximise, batch: Batch, warm_w: FloatArray | None) -> Solved:
    """On given links only the power sent can change, so minimise that.

    Any price gives the same optimum. This one makes the power that would suffice without
    interference cost one for each device, the scale that the solvers' tolerances expect.
    """
    price_per_w = _price_of_least_power(batch.signal, batch.required_sinr)
    unweighted = replace(batch, weights=np.zeros(batch.weights.shape))
    return maximise(unweighted, goal_for(batch, RATE, price_per_w), warm_w)


@kernel
def _price_of_least_power(signal: FloatArray, required_sinr: FloatArray) -> FloatArray:
    drops, aps, devices = signal.shape
    price_per_w = np.empty(drops)
    for b in range(drops):
        alone_w = TINY
        for k in range(devices):
            reach = 0.0
            for m in range(aps):
                reach += signal[b, m, k]
            alone_w += required_sinr[b, k] / reach if reach > TINY else 0.0
        price_per_w[b] = devices / alone_w
    return price_per_w


def _is_reached(batch: Batch) -> BoolArray:
    return batch.signal.max(axis=1) > TINY
