"""Decide whether each drop is feasible, and find its best local optimum."""

import math

import numpy as np

from cfgym.radio.rate import nats
from cfgym.support.arrays import FloatArray, IntArray, Packed, inner, kernel, leaf
from cfgym_baselines.solvers.fast.central.interior import ascend
from cfgym_baselines.solvers.fast.central.margin import best_margin
from cfgym_baselines.solvers.fast.central.network import (
    Beams,
    StreamArrays,
    beams_of,
    busiest_ap,
    divide_by,
    least_powers,
    noise_of,
)
from cfgym_baselines.solvers.fast.monitoring import INFEASIBLE, OPTIMAL
from cfgym_baselines.solvers.fast.utility import HEADROOM, MARGIN, TINY, Goal
from cfgym_baselines.solvers.fast.vectors import dot, extremes

START_SHARE = 0.9
"""A start takes at most this share of the room that the least powers leave in a budget."""

LEAST_SLACK = 1e-3
"""It exceeds each requirement by at least this share of the device's wanted power."""


@kernel
def solve_drops(
    packed: Packed,
    goal: Packed,
    device_w: FloatArray,
    status: IntArray,
    max_steps: int,
    monitor: IntArray,
) -> None:
    """Solve each drop in place. `device_w` holds its warm start, or zeros for none."""
    batch = StreamArrays(*packed)
    for b in range(len(status)):
        beams = beams_of(batch, Goal(*goal), b)
        x, status[b] = np.empty(len(beams.own)), OPTIMAL
        for t in range(len(x)):
            x[t] = device_w[b, beams.devices[t]] / beams.most_w[t]
        if len(x) and beams.utility == MARGIN:
            status[b] = best_margin(beams, x, max_steps, monitor)
        elif len(x):
            status[b] = _search(beams, x, max_steps, monitor)
        for k in range(device_w.shape[1]):
            device_w[b, k] = 0.0
            if batch.required_sinr[b, k] > 0 and batch.own[b, k] <= TINY:
                status[b] = INFEASIBLE
        for t in range(len(x)):
            sinr = beams.own[t] * x[t] / noise_of(beams, x, t)
            if beams.required_sinr[t] > 0 or nats(sinr, beams.backoff[t]) > 0:
                device_w[b, beams.devices[t]] = x[t] * beams.most_w[t]


@inner
def _search(beams: Beams, x: FloatArray, max_steps: int, monitor: IntArray) -> int:
    size = len(x)
    factors, least = np.empty((size, size)), np.empty(size)
    is_possible = least_powers(beams, 1.0, factors, least)
    room = 1 - busiest_ap(beams, least)[1] if is_possible else -math.inf
    if room < -HEADROOM:
        _equal_powers(beams, x)
        return INFEASIBLE
    if room < HEADROOM or not extremes(beams.ratio.weights)[1]:
        for k in range(size):
            x[k] = least[k] / max(1 - room, 1 - HEADROOM)
        return OPTIMAL
    if not extremes(x)[1]:
        _equal_powers(beams, x)
    _move_inside(beams, factors, least, x)
    return ascend(beams, x, max_steps, monitor)[0]


@leaf
def _equal_powers(beams: Beams, x: FloatArray) -> None:
    for k in range(len(x)):
        x[k] = 1 / beams.most_w[k]
    load = busiest_ap(beams, x)[1]
    for k in range(len(x)):
        x[k] /= load


@inner
def _move_inside(beams: Beams, factors: FloatArray, least: FloatArray, x: FloatArray) -> None:
    """Replace x by a point near it that is strictly within the requirements and the budgets."""
    extra, floor = np.empty(len(x)), 1e-6 * extremes(x)[1]
    for k in range(len(x)):
        needed = beams.required_sinr[k] / beams.own[k] * noise_of(beams, x, k)
        extra[k] = max(x[k] - needed, LEAST_SLACK * max(x[k], needed), floor)
    divide_by(factors, extra)
    length = 1.0
    for load in beams.load:
        length = min(length, START_SHARE * (1 - dot(load, least)) / (dot(load, extra) + TINY))
    for k in range(len(x)):
        x[k] = least[k] + length * extra[k]
