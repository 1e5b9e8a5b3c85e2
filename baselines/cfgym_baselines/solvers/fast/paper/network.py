"""One drop as the solver sees it, and the powers that a point of it stands for."""

import numpy as np

from cfgym.batch import BatchArrays
from cfgym.radio.rate import nats
from cfgym.support.arrays import FloatArray, IntArray, inner, leaf
from cfgym_baselines.solvers.fast.paper.model import Network, Point
from cfgym_baselines.solvers.fast.utility import TINY, Goal, Ratio


@inner
def reduced_network(
    batch: BatchArrays, goal: Goal, drop: int
) -> tuple[Network, IntArray, IntArray, bool]:
    """One drop without the devices that want no power and the APs that can give none.

    Returns:
        That network, the indices of its APs and of its devices, and whether some device requires
        a rate but has no link.
    """
    all_aps = np.empty(batch.signal.shape[1], np.int64)
    all_devices = np.empty(batch.signal.shape[2], np.int64)
    aps, devices, unreachable = _select(batch, drop, all_aps, all_devices)
    net = Network(
        np.empty((aps, devices)),
        np.empty((aps, devices)),
        np.empty(devices),
        np.empty(devices),
        np.empty(devices),
        goal.utility,
        np.empty(aps),
        Ratio(np.empty(devices), np.empty(devices), np.empty(aps), goal.idle_w[drop]),
    )
    _fill(batch, goal, drop, all_aps, all_devices, net)
    return net, all_aps[:aps], all_devices[:devices], unreachable


@leaf
def _select(
    batch: BatchArrays, drop: int, aps: IntArray, devices: IntArray
) -> tuple[int, int, bool]:
    """List the APs and devices to keep, and count them."""
    signal, weights, required_sinr = batch.signal, batch.weights, batch.required_sinr
    kept_aps, kept_devices, unreachable = 0, 0, False
    for k in range(len(devices)):
        m = 0
        while m < len(aps) and not signal[drop, m, k] > TINY:
            m += 1
        if m == len(aps):
            unreachable |= required_sinr[drop, k] > 0
        elif weights[drop, k] > 0 or required_sinr[drop, k] > 0:
            devices[kept_devices] = k
            kept_devices += 1
    for m in range(len(aps)):
        for j in range(kept_devices):
            if signal[drop, m, devices[j]] > TINY:
                aps[kept_aps] = m
                kept_aps += 1
                break
    return kept_aps, kept_devices, unreachable


@leaf
def _fill(
    batch: BatchArrays, goal: Goal, drop: int, aps: IntArray, devices: IntArray, net: Network
) -> None:
    ratio, top_weight = net.ratio, TINY
    for j in range(len(net.weights)):
        top_weight = max(top_weight, batch.weights[drop, devices[j]])
    for j in range(len(net.weights)):
        k = devices[j]
        net.weights[j] = ratio.weights[j] = batch.weights[drop, k] / top_weight
        net.backoff[j], net.required_sinr[j] = batch.backoff[drop, k], batch.required_sinr[drop, k]
        ratio.per_nat_w[j] = goal.per_nat_w[drop, k]
    for i in range(len(net.signal)):
        m = aps[i]
        budget_w = batch.budget_w[drop, m]
        net.power_price[i] = ratio.per_budget_w[i] = goal.cost_per_w[drop] * budget_w
        for j in range(len(net.weights)):
            net.signal[i, j] = batch.signal[drop, m, devices[j]] * budget_w
            net.interference[i, j] = batch.interference[drop, m, devices[j]] * budget_w


@leaf
def write_powers(
    net: Network,
    point: Point,
    aps: IntArray,
    devices: IntArray,
    budget_w: FloatArray,
    power_w: FloatArray,
) -> None:
    """Write the point's powers into the full problem's matrix. A device with no rate gets none."""
    for j in range(len(devices)):
        if net.required_sinr[j] > 0 or nats(point.sinr[j], net.backoff[j]) > 0:
            for i in range(len(aps)):
                root = point.level[i] * point.price[j] / point.norm[i]
                power_w[aps[i], devices[j]] = budget_w[aps[i]] * net.signal[i, j] * root * root
