"""Damped sweeps of the links' stationarity conditions, which cost links × devices each.

With e_k the slope of device k's weighted utility in ln SINR, and μ_m the multiplier of a budget
plus the price of power:

    x_i = (e_t z_i / θ_t) / (μ_m + Σ_k e_k d_ki / I_k + crosstalk)
"""

import math

import numpy as np

from cfgym.support.arrays import FloatArray, inner, kernel
from cfgym_baselines.solvers.fast.general.links import (
    Links,
    add_crosstalk_cost,
    signals_at,
    sinr_of,
    update_ratio,
    variance_cost,
)
from cfgym_baselines.solvers.fast.utility import MIN_PRICED_SINR, TINY, sweep_slope
from cfgym_baselines.solvers.fast.vectors import filled

BUDGET_STEPS = 3


@kernel
def sweep(links: Links, x: FloatArray, count: int) -> None:
    """Move x in place. It ends within the budgets."""
    devices = len(links.weights)
    slope, price, budget_price = filled(devices, 1.0), np.empty(devices), np.zeros(links.aps)
    gain = np.empty(len(links.ap))
    for i in range(len(x)):
        x[i] = max(x[i], 1e-9)  # a link at zero could never return
    for index in range(count):
        signals = signals_at(links, x)
        update_ratio(links, signals)
        for k in range(devices):
            sinr, backoff = sinr_of(signals, k), links.backoff[k]
            priced = max(sinr, MIN_PRICED_SINR if backoff > 0 else TINY)
            required = links.required_sinr[k]
            rate_slope = links.weights[k] * sweep_slope(links.utility, priced, backoff, required)
            needed = slope[k] * min(math.sqrt(required / sinr), 2.0)
            slope[k] = max(rate_slope, needed if index else 1e-3 * (needed > 0), TINY)
            price[k] = slope[k] / signals.noise[k]
        cost, crosstalk = variance_cost(links, price), np.zeros(len(gain))
        add_crosstalk_cost(links, signals, price, crosstalk)
        for k in range(devices):
            worth = slope[k] / signals.amplitude[k]
            for i in range(links.first[k], links.first[k + 1]):
                gain[i] = worth * links.signal[i] + max(-crosstalk[i], 0.0)
                cost[i] += max(crosstalk[i], 0.0) / x[i] + links.power_price[links.ap[i]] + TINY
        _move(links, x, gain, cost, budget_price)


@inner
def _move(
    links: Links, x: FloatArray, gain: FloatArray, cost: FloatArray, budget_price: FloatArray
) -> None:
    """Move x half way, in logarithms, to gain / (μ + cost). The prices μ are updated in place."""
    sums = np.empty((2, links.aps))
    for _ in range(BUDGET_STEPS):  # Newton steps on 1 / ‖x‖ = 1, which is nearly linear in μ
        sums[:] = 0.0
        for i in range(len(gain)):
            reciprocal = 1 / (budget_price[links.ap[i]] + cost[i])
            square = (gain[i] * reciprocal) ** 2
            sums[0, links.ap[i]] += square
            sums[1, links.ap[i]] += square * reciprocal
        for m in range(links.aps):
            change = (math.sqrt(sums[0, m]) - 1) * sums[0, m] / (sums[1, m] + 1e-300)
            budget_price[m] = max(budget_price[m] + change, 0.0)
    total = np.zeros(links.aps)
    for i in range(len(gain)):
        square = max(x[i] * gain[i] / (budget_price[links.ap[i]] + cost[i]), TINY)
        x[i] = math.sqrt(square)
        total[links.ap[i]] += square
    for m in range(links.aps):
        total[m] = 1 / math.sqrt(max(total[m], 1.0))
    for i in range(len(gain)):
        x[i] *= total[links.ap[i]]
