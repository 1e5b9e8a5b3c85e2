"""The problem with shared pilots, in one unknown for each link: x = √(p / budget).

A device also receives the streams of others on its pilot coherently. This coherent interference
of pilot contamination is called crosstalk here.

The optimum then lacks the form in M + K unknowns, since each link disturbs different devices.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.lapack import add_products
from cfgym_baselines.solvers.fast.model import Network


class Links(NamedTuple):
    """A network's links, ordered by device, and the pairs of devices that share a pilot."""

    net: Network
    root_coherent: FloatArray  # √(G λ budget), (aps, devices)
    ap: IntArray  # of each link
    first: IntArray  # device k has the links from first[k] up to first[k + 1]
    receiver: IntArray  # of each pair
    stream: IntArray


class Signals(NamedTuple):
    """The powers and amplitudes that the unknowns give."""

    total: FloatArray  # each AP's share of its budget
    amplitude: FloatArray  # θ
    noise: FloatArray  # I
    crosstalk: FloatArray  # z, the amplitude of each pair's stream at its receiver


@inner
def links_of(net: Network, root_coherent: FloatArray, pilots: IntArray) -> Links:
    aps, devices = net.signal.shape
    ap, first = np.empty(aps * devices, np.int64), np.zeros(devices + 1, np.int64)
    receiver, stream = np.empty(devices**2, np.int64), np.empty(devices**2, np.int64)
    count, pairs = 0, 0
    for k in range(devices):
        for m in range(aps):
            ap[count] = m
            count += net.signal[m, k] > 0
        first[k + 1] = count
        for t in range(devices):
            receiver[pairs], stream[pairs] = k, t
            pairs += t != k and pilots[t] == pilots[k]
    return Links(net, root_coherent, ap[:count], first, receiver[:pairs], stream[:pairs])


@inner
def signals_at(links: Links, x: FloatArray) -> Signals:
    aps, devices = links.net.signal.shape
    total, amplitude, noise = np.zeros(aps), np.zeros(devices), np.ones(devices)
    crosstalk = np.zeros(len(links.receiver))
    for k in range(devices):
        for i in range(links.first[k], links.first[k + 1]):
            total[links.ap[i]] += x[i] * x[i]
            amplitude[k] += links.root_coherent[links.ap[i], k] * x[i]
    for m in range(aps):
        for k in range(devices):
            noise[k] += links.net.interference[m, k] * total[m]
    for pair in range(len(crosstalk)):
        k, t = links.receiver[pair], links.stream[pair]
        for i in range(links.first[t], links.first[t + 1]):
            crosstalk[pair] += links.root_coherent[links.ap[i], k] * x[i]
        noise[k] += crosstalk[pair] ** 2
    return Signals(total, amplitude, noise, crosstalk)


@inner
def jacobians(links: Links, x: FloatArray, signals: Signals) -> FloatArray:
    """The gradients of every ln SINR_k, and below them those of every ln I_k."""
    devices = len(signals.noise)
    rows = np.zeros((2 * devices, len(x)))
    for k in range(devices):
        for i in range(len(links.ap)):
            rows[devices + k, i] = (
                2 * links.net.interference[links.ap[i], k] * x[i] / signals.noise[k]
            )
    for pair in range(len(links.receiver)):
        k, t = links.receiver[pair], links.stream[pair]
        pull = 2 * signals.crosstalk[pair] / signals.noise[k]
        for i in range(links.first[t], links.first[t + 1]):
            rows[devices + k, i] += pull * links.root_coherent[links.ap[i], k]
    for k in range(devices):
        for i in range(len(links.ap)):
            rows[k, i] = -rows[devices + k, i]
        for i in range(links.first[k], links.first[k + 1]):
            rows[k, i] += 2 * links.root_coherent[links.ap[i], k] / signals.amplitude[k]
    return rows


@inner
def negated_hessian(
    links: Links, signals: Signals, rows: FloatArray, slope: FloatArray, curvature: FloatArray
) -> FloatArray:
    """The negated Hessian of Σ_k φ_k(ln SINR_k), given φ′ as `slope` and φ″ as `curvature`."""
    devices, size = len(slope), rows.shape[1]
    plain, weighted = np.empty((size, 2 * devices)), np.empty((size, 2 * devices))
    for i in range(size):
        for k in range(devices):
            plain[i, k], plain[i, devices + k] = rows[k, i], rows[devices + k, i]
            weighted[i, k] = -curvature[k] * rows[k, i]
            weighted[i, devices + k] = -slope[k] * rows[devices + k, i]
    matrix, harm = np.zeros((size, size)), np.zeros(len(signals.total))
    add_products(weighted, plain, 2 * devices, matrix, 0)
    for k in range(devices):
        _add_square(links, k, k, 2 * slope[k] / signals.amplitude[k] ** 2, matrix)
        for m in range(len(harm)):
            harm[m] += 2 * slope[k] / signals.noise[k] * links.net.interference[m, k]
    for pair in range(len(links.receiver)):
        k = links.receiver[pair]
        _add_square(links, k, links.stream[pair], 2 * slope[k] / signals.noise[k], matrix)
    for i in range(len(links.ap)):
        matrix[i, i] += harm[links.ap[i]]
    return matrix


@leaf
def _add_square(
    links: Links, receiver: int, stream: int, factor: float, matrix: FloatArray
) -> None:
    for i in range(links.first[stream], links.first[stream + 1]):
        scaled = factor * links.root_coherent[links.ap[i], receiver]
        for j in range(links.first[stream], links.first[stream + 1]):
            matrix[i, j] += scaled * links.root_coherent[links.ap[j], receiver]


@inner
def proves_infeasible(links: Links, signals: Signals, multiplier: FloatArray) -> bool:
    """The certificate of `model.proves_infeasible`, whose tangent now also has the crosstalk."""
    net, bound = links.net, 0.0
    aps, devices = net.signal.shape
    gain, cost = np.zeros(len(links.ap)), np.empty(devices)
    for k in range(devices):
        worth = multiplier[k] / signals.amplitude[k]
        cost[k] = worth * math.sqrt(net.required_sinr[k] / signals.noise[k])
        bound -= cost[k]
        for i in range(links.first[k], links.first[k + 1]):
            gain[i] += worth * links.root_coherent[links.ap[i], k]
    for pair in range(len(links.receiver)):
        k, t = links.receiver[pair], links.stream[pair]
        for i in range(links.first[t], links.first[t + 1]):
            gain[i] -= cost[k] * signals.crosstalk[pair] * links.root_coherent[links.ap[i], k]
    gained = np.zeros(aps)
    for i in range(len(gain)):
        gained[links.ap[i]] += max(gain[i], 0.0) ** 2
    for m in range(aps):
        lost = 0.0
        for k in range(devices):
            lost += net.interference[m, k] * cost[k] * math.sqrt(signals.total[m])
        bound += max(0.0, math.sqrt(gained[m]) * (1 + 1e-12) - lost)
    return bound < 0
