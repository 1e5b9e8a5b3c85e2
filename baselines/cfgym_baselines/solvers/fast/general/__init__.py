"""The fast solver for shared pilots and for any moments: sweeps, then Newton steps on the links."""

import numpy as np

from cfgym import InputError
from cfgym.batch import Batch
from cfgym.support.arrays import FloatArray, IntArray
from cfgym_baselines.solvers.fast.general.interior import optimise
from cfgym_baselines.solvers.fast.general.links import Links, links_of
from cfgym_baselines.solvers.fast.general.sweep import sweep
from cfgym_baselines.solvers.fast.monitoring import INFEASIBLE, OPTIMAL
from cfgym_baselines.solvers.fast.utility import RATE, RATIO, TINY, Goal, goal_for

SWEEPS, MAX_TRIMS = 30, 30
MANY_LINKS = 500
"""With more links, the optimum that ignores pilot crosstalk is too poor a start without sweeps."""

MAX_ENTRIES = 50_000_000
"""A Newton step holds about four arrays of links × (2K + M), which at this size take 1.6 GB."""


def check_links(links: int, aps: int, devices: int) -> None:
    if links > (limit := MAX_ENTRIES // (2 * devices + aps)):
        raise InputError(
            f"With shared pilots or moments, fast solves at most {limit:,} links between {aps:,} "
            f"APs and {devices:,} devices, but a drop has {links:,}. Set max_devices_per_ap="
            f"{max(limit // aps, 1)} or less, or lower selection_threshold."
        )


def refine_for_pilots(
    batch: Batch,
    drops: list[int],
    goal: Goal,
    power_w: FloatArray,
    status: IntArray,
    max_steps: int,
    monitor: IntArray,
) -> None:
    """Turn the powers and statuses that ignore pilot crosstalk into those that allow for it."""
    for drop in drops:
        if status[drop] == INFEASIBLE:
            continue
        if (found := links_of(batch, goal, drop)) and len(found[0].pair_row):
            links, ap, device = found
            budget_w = batch.budget_w[drop, ap]
            x = np.sqrt(power_w[drop, ap, device] / budget_w)
            if len(x) > MANY_LINKS:
                sweep(links, x, SWEEPS)
            status[drop] = optimise(links, x, max_steps, monitor)
            power_w[drop, ap, device] = budget_w * x**2
    _trim_costly_devices(batch, goal, power_w)


def solve_moments(
    batch: Batch, goal: Goal, warm_w: FloatArray | None, max_steps: int, monitor: IntArray
) -> tuple[FloatArray, IntArray]:
    """Each drop's powers and status, from the powers `warm_w` if given."""
    power_w, status = np.zeros(batch.signal.shape), np.full(len(batch), OPTIMAL, np.int64)
    for drop in range(len(batch)):
        if found := links_of(batch, goal, drop):
            links, ap, device = found
            budget_w = batch.budget_w[drop, ap]
            if warm_w is not None and warm_w[drop].any():
                x = _within_budgets(links, warm_w[drop, ap, device] / budget_w)
            else:
                x = _swept(links, SWEEPS)
            status[drop] = optimise(links, x, max_steps, monitor)
            power_w[drop, ap, device] = budget_w * x**2
        if batch.required_sinr[drop, ~(batch.signal[drop] > TINY).any(axis=0)].any():
            status[drop] = INFEASIBLE
    _trim_costly_devices(batch, goal, power_w)
    return power_w, status


def swept_powers(batch: Batch, sweeps: int) -> FloatArray:
    """The powers after some sweeps. They may miss a requirement."""
    power_w, goal = np.zeros(batch.signal.shape), goal_for(batch, RATE)
    for drop in range(len(batch)):
        if found := links_of(batch, goal, drop):
            links, ap, device = found
            power_w[drop, ap, device] = batch.budget_w[drop, ap] * _swept(links, sweeps) ** 2
    return power_w


def _swept(links: Links, sweeps: int) -> FloatArray:
    """Sweep from full power, split in proportion to each link's signal amplitude."""
    x = np.sqrt(links.signal / np.bincount(links.ap, links.signal)[links.ap])
    sweep(links, x, sweeps)
    return x


def _within_budgets(links: Links, shares: FloatArray) -> FloatArray:
    return np.sqrt(shares / np.bincount(links.ap, shares).clip(min=1)[links.ap])


def _trim_costly_devices(batch: Batch, goal: Goal, power_w: FloatArray) -> None:
    """Lower each device whose traffic costs more than it earns to its requirement, in place.

    The solver gives it a weight of zero, and where power is cheap an interior point leaves it more.
    """
    if goal.utility != RATIO:
        return
    _, per_rate_w = batch.objective.consumption.of_links(batch.serving)
    for _ in range(MAX_TRIMS):
        outcomes = batch.evaluate(power_w)
        ratio = outcomes.value[:, None] * 1e6 / batch.objective.bandwidth_hz
        has_excess = outcomes.sinr > 1.001 * batch.required_sinr
        if not (is_costly := has_excess & (batch.weights < ratio * per_rate_w)).any():
            break
        power_w *= np.where(is_costly, batch.required_sinr / (outcomes.sinr + TINY), 1)[:, None]
