"""Simulated annealing over links."""

import math
import time
from collections.abc import Iterator
from functools import partial
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from cfgym import InputError, Scenario
from cfgym.batch import Batch, constants_of
from cfgym.support.arrays import BoolArray, FloatArray, IntArray, kernel, leaf
from cfgym.support.checks import integer, real
from cfgym.tasks.state import State
from cfgym_baselines.links.ranking import best_of, link_score, without_crosstalk
from cfgym_baselines.links.rules import weighted
from cfgym_baselines.links.task import candidate_gains
from cfgym_baselines.solvers.fast.paper.model import (
    Network,
    Point,
    cold_start,
    empty_point,
    objective,
    refresh,
)
from cfgym_baselines.solvers.fast.paper.sweep import sweep
from cfgym_baselines.solvers.fast.utility import RATE, Ratio

FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.01, 0.0005
"""In nats, for a largest weight of one."""

STEPS = 700
SWEEPS, MOVES = 24, 500
"""A step updates the powers by this many sweeps, and then tries this many moves."""

UNSERVED_GAIN = 1e-20
"""The gain of a link that is not served, which keeps an idle AP's level defined."""


def anneal(
    batch: Batch,
    state: State,
    *,
    steps: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
) -> BoolArray:
    """Change one AP's links at a time, starting from those of `weighted`.

    Args:
        steps: Updates of the powers for each drop, with `MOVES` moves after each.
        seconds: Stop by the clock instead. The result then depends on the machine and its load.
    """
    if steps is not None and seconds is not None:
        raise InputError("anneal stops after its steps or after its seconds: give only one.")
    if seconds is None:
        schedule = partial(_by_steps, STEPS if steps is None else integer(1)("steps", steps))
    else:
        schedule = partial(_by_clock, real("(0, 1e6]")("seconds", seconds))
    seed, drops = integer(0)("seed", seed), (batch[i : i + 1] for i in range(len(batch)))
    return np.array([_anneal_drop(state, drop, schedule(), seed) for drop in drops])


def _by_steps(steps: int) -> Iterator[float]:
    """Yield the fraction of the schedule that has passed, before each step."""
    return (step / steps for step in range(steps))


def _by_clock(seconds: float) -> Iterator[float]:
    started = time.perf_counter()
    shares = ((time.perf_counter() - started) / seconds for _ in count())
    return takewhile(lambda spent: spent < 1, shares)


def _anneal_drop(state: State, drop: Batch, schedule: Iterator[float], seed: int) -> BoolArray:
    scenario, rng = state.scenario, np.random.default_rng(seed)

    def bound(links: BoolArray) -> float:
        return link_score(without_crosstalk(drop.with_links(scenario, links)))[0]

    serving = weighted(drop, state)
    improvements, best_bound = [serving.copy()], bound(serving)
    choices = _link_choices(scenario, drop)
    weights = drop.weights[0] / (drop.weights.max() or 1)
    links = np.empty((2, *serving[0].shape))
    demands = weights, drop.backoff[0].copy(), drop.required_sinr[0].copy()
    free = np.zeros(scenario.num_aps)
    net = Network(links[0], links[1], *demands, RATE, free, Ratio(weights, 0 * weights, free, 0.0))
    for m in range(scenario.num_aps):
        _set_links(net, m, serving[0], choices)
    point = empty_point(*serving[0].shape)
    cold_start(net, point, 1.0)
    for spent in schedule:
        temperature = FIRST_TEMPERATURE * (LAST_TEMPERATURE / FIRST_TEMPERATURE) ** spent
        chances = rng.random((MOVES, 4))
        _walk(net, point, serving[0], choices, temperature, chances)
        if (found := bound(serving)) > best_bound:
            improvements.append(serving.copy())
            best_bound = found
    return best_of(scenario, drop, improvements)[0]


class LinkChoices(NamedTuple):
    """The constants from which the gains of any links follow. Gains include the AP's budget."""

    estimate: FloatArray  # λ, (aps, devices)
    leak: FloatArray  # the c of a served link
    pilots: IntArray
    array_gain: int  # of an AP that serves nobody
    null_cost: int  # 1 if serving a device nulls it and costs an antenna, else 0
    max_devices: int
    max_pilots: int


def _link_choices(scenario: Scenario, drop: Batch) -> LinkChoices:
    constants, budget_w = constants_of(scenario), drop.budget_w[0, :, None]
    estimate, leak = (gain[0] * budget_w for gain in candidate_gains(scenario, drop))
    return LinkChoices(
        estimate=estimate,
        leak=leak,
        pilots=drop.pilots[0],
        array_gain=constants.radio.idle_array_gain,
        null_cost=int(constants.radio.precoder.links_cost_antennas),
        max_devices=constants.max_devices,
        max_pilots=constants.max_pilots,
    )


@kernel
def _set_links(net: Network, m: int, serving: BoolArray, choices: LinkChoices) -> bool:
    """Update AP m's gains to match its links. Returns whether they are within its limits."""
    estimate, leak, pilots = choices.estimate[m], choices.leak[m], choices.pilots
    array_gain, null_cost = choices.array_gain, choices.null_cost
    nulled = np.zeros(pilots.max() + 1, np.bool_)
    for k in range(len(pilots)):
        nulled[pilots[k]] |= serving[m, k]
    nulls = nulled.sum()
    array_gain -= null_cost * nulls
    for k in range(len(pilots)):
        net.signal[m, k] = serving[m, k] * array_gain * estimate[k] + UNSERVED_GAIN
        net.interference[m, k] = leak[k] + null_cost * (not nulled[pilots[k]]) * estimate[k]
    return nulls <= choices.max_pilots and serving[m].sum() <= choices.max_devices


@kernel
def _walk(
    net: Network,
    point: Point,
    serving: BoolArray,
    choices: LinkChoices,
    temperature: float,
    chances: FloatArray,
) -> None:
    """Update the powers, then take Metropolis steps at fixed prices and levels.

    A move flips one link of an AP, or swaps a served link with an unserved one. Adapting the
    powers to it would change the objective only in second order.
    """
    aps, devices = serving.shape
    for m in range(aps):
        point.level[m] = max(point.level[m], 0.03)  # the links of a silent AP would not matter
    refresh(net, point)
    multiplier = sweep(net, point, SWEEPS, False)
    current = _lagrangian(net, point, multiplier)
    for chance in chances:
        m, k, other = int(chance[0] * aps), int(chance[1] * devices), int(chance[2] * devices)
        exchange = serving[m, k] != serving[m, other]
        _flip(serving, m, k, other, exchange)
        allowed = serving[:, k].sum() > 0 and serving[:, other].sum() > 0
        if _set_links(net, m, serving, choices) and allowed:
            reached = _lagrangian(net, point, multiplier)
            if reached - current > temperature * math.log(chance[3]):
                current = reached
                continue
        _flip(serving, m, k, other, exchange)
        _set_links(net, m, serving, choices)


@leaf
def _flip(serving: BoolArray, m: int, k: int, other: int, exchange: bool) -> None:
    serving[m, k] = not serving[m, k]
    if exchange:
        serving[m, other] = not serving[m, other]


@leaf
def _lagrangian(net: Network, point: Point, multiplier: FloatArray) -> float:
    refresh(net, point)
    total = objective(net, point)
    for k in range(len(multiplier)):
        if multiplier[k] > 0:
            total += multiplier[k] * math.log(point.sinr[k])
    return total
