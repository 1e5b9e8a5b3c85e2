"""Weighted MMSE for local beams. The transmitters' step is exact for one AP at a time."""

import math

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, kernel, leaf
from cfgym_baselines.solvers.fast.general.links import (
    Links,
    pair_of,
    signals_at,
    variance_cost,
)
from cfgym_baselines.solvers.fast.monitoring import STEPS, STOP
from cfgym_baselines.solvers.fast.utility import TINY
from cfgym_baselines.solvers.fast.vectors import add_scaled, dot
from cfgym_baselines.solvers.wmmse.receivers import MAX_PASSES, PASS_TOLERANCE, update_receivers

BUDGET_STEPS = 30


@kernel
def iterate_on_links(
    links: Links, x: FloatArray, tolerance: float, max_iterations: int, monitor: IntArray
) -> bool:
    """Improve the links' √(p / budget) in place. Returns whether they converged."""
    devices, stream, width = len(links.weights), np.empty(len(x), np.int64), 0
    for t in range(devices):
        width = max(width, links.first[t + 1] - links.first[t])
        for i in range(links.first[t], links.first[t + 1]):
            stream[i] = t
    of_ap, counts = np.empty((links.aps, devices), np.int64), np.zeros(links.aps, np.int64)
    for i in range(len(x)):
        of_ap[links.ap[i], counts[links.ap[i]]] = i
        counts[links.ap[i]] += 1
    worth, price = np.empty(devices), np.empty(devices)
    gain, cost = np.empty(devices), np.empty(devices)
    reached = -1.0
    for _ in range(max_iterations):
        monitor[STEPS] += 1
        if monitor[STOP]:
            break
        signals = signals_at(links, x)
        before = reached
        reached = update_receivers(links.weights, signals.amplitude, signals.noise, worth, price)
        if abs(reached - before) <= tolerance * reached:
            return True
        blocks, first_change = np.zeros((len(x), width)), 0.0
        _fill_blocks(links, price, variance_cost(links, price), blocks)
        for _ in range(MAX_PASSES):
            change = 0.0
            for m in range(links.aps):
                own = of_ap[m, : counts[m]]
                for j in range(len(own)):
                    i, start = own[j], links.first[stream[own[j]]]
                    of_stream = x[start : links.first[stream[i] + 1]]
                    cost[j] = blocks[i, i - start] + TINY
                    of_others = dot(of_stream, blocks[i]) - cost[j] * x[i]
                    gain[j] = max(worth[stream[i]] * links.signal[i] - of_others, 0.0)
                change += _move_ap(own, gain, cost, x)
            first_change = max(first_change, change)
            if change <= PASS_TOLERANCE * first_change:
                break
    return False


@leaf
def _fill_blocks(
    links: Links, price: FloatArray, of_variance: FloatArray, blocks: FloatArray
) -> None:
    """The quadratic's matrix has a block for each stream. Row i is link i's row of its block."""
    for t in range(len(price)):
        start, end = links.first[t], links.first[t + 1]
        for i in range(start, end):
            add_scaled(blocks[i], price[t] * links.signal[i], links.signal[start:end])
            blocks[i, i - start] += of_variance[i]
    for pair in range(len(links.pair_row)):
        k, start, means = pair_of(links, pair)
        for j in range(len(means)):
            add_scaled(blocks[start + j], price[k] * means[j], means)


@leaf
def _move_ap(own: IntArray, gain: FloatArray, cost: FloatArray, x: FloatArray) -> float:
    """Set one AP's links to gain / (cost + μ), for the least μ ≥ 0 that keeps within its budget.

    Returns about how much that lowers the quadratic.
    """
    multiplier, used, change = 0.0, 0.0, 0.0
    for _ in range(BUDGET_STEPS):  # Newton steps on 1 / ‖x‖ = 1, which rise to its root
        used, slope = 0.0, 0.0
        for j in range(len(own)):
            reciprocal = 1 / (cost[j] + multiplier)
            share = (gain[j] * reciprocal) ** 2
            used, slope = used + share, slope + share * reciprocal
        if used < 1 + 1e-12:
            break
        multiplier += (math.sqrt(used) - 1) * used / slope
    for j in range(len(own)):
        moved = gain[j] / (cost[j] + multiplier)
        change += (cost[j] + multiplier) * (moved - x[own[j]]) ** 2
        x[own[j]] = moved if moved > TINY else 0.0
    return change
