"""A problem in one unknown for each link: x = √(p / budget).

A device also receives other streams coherently, which is called crosstalk. With it, or with a
variance that differs between an AP's beams, each link disturbs different devices. The optimum then
lacks the form in M + K unknowns.
"""

import math
from typing import NamedTuple

import numpy as np

from cfgym.batch import Batch
from cfgym.support.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.utility import RATIO, TINY, Goal, Ratio, ratio_at, set_prices
from cfgym_baselines.solvers.fast.vectors import add_scaled, dot


class Links(NamedTuple):
    """The links of the devices that want power, ordered by device. Gains include the budgets.

    A *pair* is a stream and a row of `mean`, in which that stream has crosstalk. Pairs are
    ordered by stream.
    """

    ap: IntArray  # of each link, counted among the APs that have any
    first: IntArray  # device k has the links from first[k] up to first[k + 1]
    signal: FloatArray  # the mean at the link's own device
    variance: FloatArray  # at each device, (devices, links)
    mean: FloatArray  # likewise: the real parts, and below them any imaginary parts
    pair_row: IntArray
    pair_stream: IntArray
    weights: FloatArray  # scaled to a largest of one
    backoff: FloatArray
    required_sinr: FloatArray
    aps: int
    utility: int  # a kind from `utility.py`
    power_price: FloatArray  # the utility that an AP's whole budget costs, (aps,)
    ratio: Ratio


class Signals(NamedTuple):
    """The powers and amplitudes that the unknowns give."""

    total: FloatArray  # each AP's share of its budget
    amplitude: FloatArray  # θ
    noise: FloatArray  # I
    crosstalk: FloatArray  # the amplitude of each pair


def links_of(batch: Batch, goal: Goal, drop: int) -> tuple[Links, IntArray, IntArray] | None:
    """One drop's links, with each one's AP and device; or None if no power is wanted."""
    weights, required_sinr = batch.weights[drop], batch.required_sinr[drop]
    is_useful = (batch.signal[drop] > TINY) & ((weights > 0) | (required_sinr > 0))
    device, ap = np.nonzero(is_useful.T)
    if not len(ap):
        return None
    (devices,), has_links = np.nonzero(is_useful.any(axis=0)), is_useful.any(axis=1)
    first = np.append(np.searchsorted(device, devices), len(ap))
    mean, variance = batch.form.link_moments(drop, ap, device, devices)
    budget_w, is_own = batch.budget_w[drop, ap], devices[:, None] == device
    mean = mean * np.sqrt(budget_w) * ~is_own
    rows = np.vstack([mean.real, mean.imag]) if mean.imag.any() else mean.real
    pair_stream, pair_row = np.nonzero(np.logical_or.reduceat(rows != 0, first[:-1], axis=1).T)
    ratio = Ratio(
        weights=weights[devices] / max(weights[devices].max(), TINY),
        per_nat_w=goal.per_nat_w[drop, devices],
        per_budget_w=goal.cost_per_w[drop] * batch.budget_w[drop, has_links],
        idle_w=goal.idle_w[drop],
    )
    links = Links(
        ap=has_links.cumsum()[ap] - 1,
        first=first,
        signal=np.sqrt(batch.signal[drop, ap, device] * budget_w),
        variance=np.ascontiguousarray(variance * budget_w),
        mean=np.ascontiguousarray(rows),
        pair_row=np.ascontiguousarray(pair_row),
        pair_stream=np.ascontiguousarray(pair_stream),
        weights=ratio.weights.copy(),
        backoff=batch.backoff[drop, devices],
        required_sinr=required_sinr[devices],
        aps=int(has_links.sum()),
        utility=goal.utility,
        power_price=ratio.per_budget_w.copy(),
        ratio=ratio,
    )
    return links, ap, device


@leaf
def pair_of(links: Links, pair: int) -> tuple[int, int, FloatArray]:
    """A pair's receiver, its stream's first link, and the means of that stream's links.

    Only a `leaf` may call this, since the means are a view that is not reference counted.
    """
    row, stream = links.pair_row[pair], links.pair_stream[pair]
    start = links.first[stream]
    return row % len(links.weights), start, links.mean[row, start : links.first[stream + 1]]


@inner
def signals_at(links: Links, x: FloatArray) -> Signals:
    devices, pairs = len(links.weights), len(links.pair_row)
    signals = Signals(np.zeros(links.aps), np.zeros(devices), np.empty(devices), np.empty(pairs))
    _fill_signals(links, x, np.empty(len(links.ap)), signals)
    return signals


@leaf
def _fill_signals(links: Links, x: FloatArray, squares: FloatArray, signals: Signals) -> None:
    total, amplitude, noise, crosstalk = signals
    for k in range(len(noise)):
        for i in range(links.first[k], links.first[k + 1]):
            squares[i] = x[i] * x[i]
            total[links.ap[i]] += squares[i]
            amplitude[k] += links.signal[i] * x[i]
    for k in range(len(noise)):
        noise[k] = 1 + dot(squares, links.variance[k])
    for pair in range(len(crosstalk)):
        k, start, means = pair_of(links, pair)
        crosstalk[pair] = dot(means, x[start:])
        noise[k] += crosstalk[pair] ** 2


@leaf
def sinr_of(signals: Signals, device: int) -> float:
    return signals.amplitude[device] ** 2 / signals.noise[device]


@inner
def update_ratio(links: Links, signals: Signals) -> None:
    """For `RATIO`, set the links' weights and power prices to those of this point."""
    if links.utility == RATIO:
        sinr = np.empty(len(links.weights))
        for k in range(len(sinr)):
            sinr[k] = sinr_of(signals, k)
        sending_w = dot(links.ratio.per_budget_w, signals.total)
        ratio = ratio_at(links.ratio, sinr, links.backoff, sending_w)
        set_prices(links.ratio, ratio, links.weights, links.power_price)


@inner
def variance_cost(links: Links, price: FloatArray) -> FloatArray:
    """Σ_k price_k d_ki for each link i."""
    cost = np.zeros(len(links.ap))
    for k in range(len(price)):
        add_scaled(cost, price[k], links.variance[k])
    return cost


@leaf
def add_crosstalk_cost(links: Links, signals: Signals, price: FloatArray, cost: FloatArray) -> None:
    """Add half the derivative of Σ_k price_k (k's crosstalk power) in each link's x."""
    for pair in range(len(links.pair_row)):
        k, start, means = pair_of(links, pair)
        add_scaled(cost[start:], price[k] * signals.crosstalk[pair], means)


@leaf
def write_jacobians(links: Links, x: FloatArray, signals: Signals, rows: FloatArray) -> None:
    """Write the gradients of every ln SINR_k, and below them those of every ln I_k."""
    devices, count = links.variance.shape
    for k in range(devices):
        factor = 2 / signals.noise[k]
        for i in range(count):
            rows[devices + k, i] = factor * links.variance[k, i] * x[i]
    for pair in range(len(links.pair_row)):
        k, start, means = pair_of(links, pair)
        pull = 2 * signals.crosstalk[pair] / signals.noise[k]
        add_scaled(rows[devices + k, start:], pull, means)
    for k in range(devices):
        for i in range(count):
            rows[k, i] = -rows[devices + k, i]
        for i in range(links.first[k], links.first[k + 1]):
            rows[k, i] += 2 * links.signal[i] / signals.amplitude[k]


@inner
def proves_infeasible(
    links: Links, x: FloatArray, signals: Signals, multiplier: FloatArray
) -> bool:
    """The certificate of `paper.model.proves_infeasible`, with √I_k bounded by its tangent in x."""
    worth, price = np.empty(len(multiplier)), np.empty(len(multiplier))
    bound = 0.0
    for k in range(len(multiplier)):
        worth[k] = multiplier[k] * (links.required_sinr[k] > 0) / signals.amplitude[k]
        price[k] = worth[k] * math.sqrt(links.required_sinr[k] / signals.noise[k])
        bound -= price[k]
    cost, gained = variance_cost(links, price), np.zeros(links.aps)
    for i in range(len(cost)):
        cost[i] *= x[i]
    add_crosstalk_cost(links, signals, price, cost)
    for k in range(len(multiplier)):
        for i in range(links.first[k], links.first[k + 1]):
            gain = worth[k] * links.signal[i] * (1 + 1e-12) - cost[i]
            gained[links.ap[i]] += max(gain, 0.0) ** 2
    for m in range(links.aps):
        bound += math.sqrt(gained[m])
    return bound < 0
