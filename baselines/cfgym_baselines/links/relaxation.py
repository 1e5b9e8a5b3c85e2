"""The SINRs with each link relaxed to a number x in [0, 1], and their exact gradient.

Powers keep the form of `fast`: a price v for each device and a level r for each AP. A link has
the signal gain G λ x (1 − f + f x), where the sharpness f rises from 0 to 1 so that partial
links stop paying. An LZF AP nulls a pilot as far as it serves the device on it with the largest
x, and G is its antennas less those nulls. Where every x is 0 or 1, this is the true SINR.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, inner, leaf

TIE = 0.05
"""Links of a pilot that are this close to its largest x share the gradient of its null."""


class Drop(NamedTuple):
    """One problem, with its devices ordered by pilot. Gains are times the AP's budget."""

    estimate: FloatArray  # λ, (aps, devices)
    root_estimate: FloatArray  # √λ
    leak: FloatArray  # the c of a served link
    weights: FloatArray  # scaled to a largest of one
    backoff: FloatArray
    required_sinr: FloatArray
    first: IntArray  # pilot p has the devices from first[p] up to first[p + 1]
    array_gain: float  # of an AP that serves nobody
    null_cost: float  # 1 if serving a device nulls it and costs an antenna, else 0
    max_devices: float
    max_pilots: float
    utility: int  # a kind from the fast solver's `utility.py`
    power_price: FloatArray  # the utility that an AP's whole budget costs, (aps,)


class Unknowns(NamedTuple):
    """A point, or a gradient. The other three fields are views of `flat`."""

    flat: FloatArray
    link: FloatArray  # x, (aps, devices)
    log_price: FloatArray  # ln v, (devices,)
    log_level: FloatArray  # ln r, (aps,)


class Signals(NamedTuple):
    """The gains and signals at a point."""

    strength: FloatArray  # a = λ x (1 − f + f x), (aps, devices)
    null: FloatArray  # how far the AP nulls the device's pilot, (aps, devices)
    interference: FloatArray  # c, (aps, devices)
    array_gain: FloatArray  # G, (aps,)
    total_bid: FloatArray  # Σ_k a v², (aps,)
    reach: FloatArray  # u = r √(G / total_bid), (aps,)
    power: FloatArray  # r², (aps,)
    price: FloatArray  # v, (devices,)
    amplitude: FloatArray  # θ = v Σ_m a u, (devices,)
    noise: FloatArray  # I, (devices,)
    crosstalk: FloatArray  # [t, k]: the amplitude of stream t at device k on its pilot


@inner
def new_unknowns(aps: int, devices: int) -> Unknowns:
    links, flat = aps * devices, np.zeros(aps * devices + devices + aps)
    link = flat[:links].reshape(aps, devices)
    return Unknowns(flat, link, flat[links : links + devices], flat[links + devices :])


@inner
def new_signals(aps: int, devices: int) -> Signals:
    return Signals(
        strength=np.zeros((aps, devices)),
        null=np.zeros((aps, devices)),
        interference=np.zeros((aps, devices)),
        array_gain=np.zeros(aps),
        total_bid=np.zeros(aps),
        reach=np.zeros(aps),
        power=np.zeros(aps),
        price=np.zeros(devices),
        amplitude=np.zeros(devices),
        noise=np.zeros(devices),
        crosstalk=np.zeros((devices, devices)),
    )


@leaf
def shares_pilots(drop: Drop) -> bool:
    return len(drop.first) <= len(drop.weights)


@leaf
def largest_on_pilot(drop: Drop, links: FloatArray, pilot: int) -> float:
    largest = 0.0
    for k in range(drop.first[pilot], drop.first[pilot + 1]):
        largest = max(largest, links[k])
    return largest


@leaf
def update_signals(drop: Drop, point: Unknowns, sharpness: float, signals: Signals) -> None:
    aps, devices = drop.estimate.shape
    estimate, leak, null = drop.estimate, drop.leak, signals.null
    strength, interference = signals.strength, signals.interference
    price, amplitude, noise = signals.price, signals.amplitude, signals.noise
    for k in range(devices):
        price[k], amplitude[k], noise[k] = math.exp(point.log_price[k]), 1e-100, 1.0
    for m in range(aps):
        nulls, total_bid = _update_nulls(drop, point.link[m], null[m]), 1e-30
        for k in range(devices):
            x = point.link[m, k]
            strength[m, k] = estimate[m, k] * x * (1 - sharpness + sharpness * x)
            total_bid += strength[m, k] * price[k] * price[k]
        array_gain, level = drop.array_gain - drop.null_cost * nulls, math.exp(point.log_level[m])
        reach, power = level * math.sqrt(array_gain / total_bid), level * level
        signals.array_gain[m], signals.total_bid[m] = array_gain, total_bid
        signals.reach[m], signals.power[m] = reach, power
        for k in range(devices):
            amplitude[k] += strength[m, k] * reach * price[k]
        for k in range(devices):
            interference[m, k] = leak[m, k] + drop.null_cost * estimate[m, k] * (1 - null[m, k])
        for k in range(devices):
            noise[k] += power * interference[m, k]
    if shares_pilots(drop):
        _add_crosstalk(drop, signals)


@leaf
def _update_nulls(drop: Drop, links: FloatArray, null: FloatArray) -> float:
    """Fill one AP's row of nulls, and return their number."""
    count = 0.0
    if not shares_pilots(drop):
        for k in range(len(links)):
            null[k] = links[k]
            count += links[k]
        return count
    for pilot in range(len(drop.first) - 1):
        largest = largest_on_pilot(drop, links, pilot)
        count += largest
        for k in range(drop.first[pilot], drop.first[pilot + 1]):
            null[k] = largest
    return count


@leaf
def _add_crosstalk(drop: Drop, signals: Signals) -> None:
    root = drop.root_estimate
    for pilot in range(len(drop.first) - 1):
        start, end = drop.first[pilot], drop.first[pilot + 1]
        for t in range(start, end):
            heard = signals.crosstalk[t]
            for k in range(start, end):
                heard[k] = 0.0
            for m in range(len(root)):
                sent = signals.reach[m] * signals.price[t] * signals.strength[m, t] / root[m, t]
                for k in range(start, end):
                    heard[k] += sent * root[m, k]
            heard[t] = 0.0
            for k in range(start, end):
                signals.noise[k] += heard[k] * heard[k]


@inner
def update_gradient(
    drop: Drop,
    point: Unknowns,
    sharpness: float,
    signals: Signals,
    slope: FloatArray,
    gradient: Unknowns,
) -> None:
    """The gradient of Σ_k `slope`_k · ln SINR_k, less the price of the power."""
    aps, devices = drop.estimate.shape
    price, strength = signals.price, signals.strength
    benefit, harm, worth = np.empty(devices), np.empty(devices), np.empty(devices)
    for k in range(devices):
        benefit[k] = 2 * slope[k] / signals.amplitude[k] * price[k]
        harm[k], gradient.log_price[k] = slope[k] / signals.noise[k], 0.0
    for m in range(aps):
        for k in range(devices):  # the derivative in a link's strength, if the reach stayed
            worth[k] = benefit[k] * signals.reach[m]
        if shares_pilots(drop):
            _subtract_crosstalk(drop, signals, m, harm, worth)
        gained, lost = 0.0, drop.power_price[m]
        for k in range(devices):
            gained += worth[k] * strength[m, k]
            lost += harm[k] * signals.interference[m, k]
        gradient.log_level[m] = gained - 2 * signals.power[m] * lost
        dilution = gained / signals.total_bid[m]
        for k in range(devices):
            gradient.log_price[k] += strength[m, k] * (worth[k] - dilution * price[k] ** 2)
        for k in range(devices):
            growth = drop.estimate[m, k] * (1 - sharpness + 2 * sharpness * point.link[m, k])
            gradient.link[m, k] = growth * (worth[k] - dilution * price[k] ** 2 / 2)
        if drop.null_cost:
            antenna = gained / (2 * signals.array_gain[m])
            _add_nulls(drop, point, signals, m, harm, antenna, gradient.link[m])


@leaf
def _subtract_crosstalk(
    drop: Drop, signals: Signals, m: int, harm: FloatArray, worth: FloatArray
) -> None:
    root = drop.root_estimate[m]
    for pilot in range(len(drop.first) - 1):
        start, end = drop.first[pilot], drop.first[pilot + 1]
        for t in range(start, end):
            lost = 0.0
            for k in range(start, end):
                lost += harm[k] * signals.crosstalk[t, k] * root[k]
            worth[t] -= 2 * lost * signals.reach[m] * signals.price[t] / root[t]


@leaf
def _add_nulls(
    drop: Drop,
    point: Unknowns,
    signals: Signals,
    m: int,
    harm: FloatArray,
    antenna: float,
    gradient: FloatArray,
) -> None:
    """Add to AP m's gradient the interference that a null saves, less the `antenna` it costs."""
    estimate, power = drop.estimate[m], signals.power[m]
    if not shares_pilots(drop):
        for k in range(len(gradient)):
            gradient[k] += harm[k] * power * estimate[k] - antenna
        return
    for pilot in range(len(drop.first) - 1):
        start, end = drop.first[pilot], drop.first[pilot + 1]
        saved, leaders, lead = -antenna, 0, signals.null[m, start] - TIE
        for k in range(start, end):
            saved += harm[k] * power * estimate[k]
            leaders += point.link[m, k] >= lead
        for k in range(start, end):
            gradient[k] += (point.link[m, k] >= lead) * saved / leaders
