"""Which APs serve which devices."""

import numpy as np

from cfgym.support.arrays import BoolArray, FloatArray, IntArray, inner, kernel, leaf

FEW_APS = 32
"""Up to here, comparing every pair of APs is quicker than sorting them."""

Limits = tuple[int, int]  # how many devices an AP may serve, and on how many pilots


def select_aps(gain: FloatArray, threshold: float) -> BoolArray:
    """The paper's links, (drops, aps, devices).

    Each device takes its strongest APs until they hold `threshold` of its total gain. Ties
    go to the lower index.
    """
    select = _select_by_pairs if gain.shape[1] <= FEW_APS else _select_by_sorting
    return select(gain, threshold)


def dcc_links(gain: FloatArray, pilots: IntArray) -> BoolArray:
    """The dynamic cooperation clusters of Demir, Björnson and Sanguinetti, (drops, aps, devices).

    Each device's strongest AP serves it, and every AP serves its strongest device on each pilot.
    """
    serving = np.zeros(gain.shape, bool)
    np.put_along_axis(serving, gain.argmax(axis=1, keepdims=True), True, axis=1)
    for pilot in np.unique(pilots):
        on_pilot = (pilots == pilot)[:, None]
        strongest = np.where(on_pilot, gain, -1).argmax(axis=2, keepdims=True)
        serving |= on_pilot & (np.arange(gain.shape[2]) == strongest)
    return serving & (gain > 0)


def limit_links(
    serving: BoolArray, priority: FloatArray, pilots: IntArray, max_devices: int, max_pilots: int
) -> None:
    """Make links valid, in place.

    An AP over either limit keeps the links of highest priority that fit. A device left without a
    link is then given one. With orthogonal pilots that succeeds whenever it is possible.

    Args:
        priority: (drops, aps, devices); positive, or zero for a link that cannot be used.
        pilots: Each device's, (drops, devices).
    """
    if _is_valid(serving, min(max_devices, max_pilots)):
        return
    if _drop_excess_links(serving, priority, pilots, max_devices, max_pilots):
        _link_unserved(serving, priority, pilots, max_devices, max_pilots)


@kernel
def _is_valid(serving: BoolArray, max_links: int) -> bool:
    """A quick test that no link needs changing, which spares compiling the other kernels."""
    drops, aps, devices = serving.shape
    for b in range(drops):
        for m in range(aps):
            load = 0
            for k in range(devices):
                load += serving[b, m, k]
            if load > max_links:
                return False
        for k in range(devices):
            reached = False
            for m in range(aps):
                reached |= serving[b, m, k]
            if not reached:
                return False
    return True


@kernel
def _select_by_pairs(gain: FloatArray, threshold: float) -> BoolArray:
    """Select without branches: an AP serves a device if the stronger APs hold too little gain."""
    drops, aps, devices = gain.shape
    links = aps * devices
    serving, total = np.empty(gain.shape, np.bool_), np.empty(devices)
    gains, stronger = np.empty(links), np.empty(links)
    for b in range(drops):
        of_drop = gain[b].flat
        for i in range(links):
            gains[i], stronger[i] = of_drop[i], 0.0
        for k in range(devices):
            total[k] = 0.0
        for apart in range(devices, links, devices):
            first, second, of_second = gains[:-apart], gains[apart:], stronger[apart:]
            for i in range(links - apart):
                stronger[i] += second[i] if second[i] > first[i] else 0.0
            for i in range(links - apart):
                of_second[i] += first[i] if first[i] >= second[i] else 0.0
        for m in range(aps):
            for k in range(devices):
                total[k] += gain[b, m, k]
        for m in range(aps):
            for k in range(devices):
                is_needed = stronger[m * devices + k] < threshold * total[k]
                serving[b, m, k] = (is_needed | (threshold == 1)) & (gain[b, m, k] > 0)
    return serving


@kernel
def _select_by_sorting(gain: FloatArray, threshold: float) -> BoolArray:
    drops, aps, devices = gain.shape
    serving, ranked = np.empty(gain.shape, np.bool_), np.empty(aps)
    for b, k in np.ndindex(drops, devices):
        total = 0.0
        for m in range(aps):
            total += gain[b, m, k]
        # APs below this floor hold less than 1 − threshold together, so none is ever reached.
        floor = (1 - threshold) * total / aps
        count = 0
        for m in range(aps):
            ranked[count] = gain[b, m, k]
            count += gain[b, m, k] > floor
        ranked[:count].sort()
        held, weakest, ties = 0.0, np.inf, 0
        while count and (held < threshold * total or threshold == 1):
            count -= 1
            ties = ties + 1 if ranked[count] == weakest else 1
            weakest = ranked[count]
            held += weakest
        for m in range(aps):
            tied = (gain[b, m, k] == weakest) & (ties > 0)
            serving[b, m, k] = (gain[b, m, k] > weakest) | tied
            ties -= tied
    return serving


@kernel
def _drop_excess_links(
    serving: BoolArray, priority: FloatArray, pilots: IntArray, max_devices: int, max_pilots: int
) -> bool:
    """Cut every AP down to what fits. Returns whether a device is left without a link."""
    drops, aps, devices = serving.shape
    served, ranked = np.empty(devices, np.int64), np.empty(devices, np.int64)
    priorities, any_unserved = np.empty(devices), False
    nulled_at = np.full(pilots.max() + 1, -1)
    for b in range(drops):
        for m in range(aps):
            load = 0
            for k in range(devices):
                load += serving[b, m, k]
            if load <= min(max_devices, max_pilots):
                continue
            load = 0
            for k in range(devices):
                served[load], priorities[load] = k, priority[b, m, k]
                load += serving[b, m, k]
            for i in range(load):  # counting needs no branches; the first of equals stays first
                rank = 0
                for j in range(load):
                    is_earlier_tie = (priorities[j] == priorities[i]) & (j < i)
                    rank += (priorities[j] > priorities[i]) | is_earlier_tie
                ranked[rank] = served[i]
            kept, nulls, here = 0, 0, b * aps + m
            for k in ranked[:load]:
                new_null = nulled_at[pilots[b, k]] != here
                if kept < max_devices and nulls + new_null <= max_pilots:
                    kept, nulls, nulled_at[pilots[b, k]] = kept + 1, nulls + new_null, here
                else:
                    serving[b, m, k] = False
        for k in range(devices):
            reached = False
            for m in range(aps):
                reached |= serving[b, m, k]
            any_unserved |= not reached
    return any_unserved


@kernel
def _link_unserved(
    serving: BoolArray, priority: FloatArray, pilots: IntArray, max_devices: int, max_pilots: int
) -> None:
    """Give each unserved device a link, in order of their total priority."""
    drops, aps, devices = serving.shape
    total_priority = np.empty(devices)
    for b in range(drops):
        for k in range(devices):
            total_priority[k], served = 0.0, False
            for m in range(aps):
                total_priority[k] += priority[b, m, k]
                served |= serving[b, m, k]
            if served:
                total_priority[k] = 0.0
        while total_priority.max() > 0:
            unserved = int(np.argmax(total_priority))
            total_priority[unserved] = 0.0
            _find_link(serving[b], priority[b], pilots[b], (max_devices, max_pilots), unserved)


@inner
def _find_link(
    serving: BoolArray, priority: FloatArray, pilots: IntArray, limits: Limits, unserved: int
) -> None:
    """Serve a device by the shortest chain of moves that leaves no other one unserved.

    A breadth-first search for an augmenting path, as in bipartite matching. A chain ends at an
    AP with a free place, or with a device that has another AP and can give up this one.
    """
    aps = len(serving)
    entering = np.full(aps, -1)  # the device that would move to each AP that has been visited
    queue = [unserved]
    for device in queue:
        m = _best_unvisited_ap(priority, entering, device)
        while m >= 0:
            entering[m] = device
            if _make_room(serving, priority, pilots, limits, m, device, queue):
                _apply_chain(serving, entering, m, unserved)
                return
            m = _best_unvisited_ap(priority, entering, device)


@leaf
def _best_unvisited_ap(priority: FloatArray, entering: IntArray, device: int) -> int:
    """The AP with the device's highest positive priority among those not visited, or −1."""
    best, best_priority = -1, 0.0
    for m in range(len(entering)):
        if entering[m] < 0 and priority[m, device] > best_priority:
            best, best_priority = m, priority[m, device]
    return best


@inner
def _make_room(
    serving: BoolArray,
    priority: FloatArray,
    pilots: IntArray,
    limits: Limits,
    m: int,
    device: int,
    queue: list[int],
) -> bool:
    """Whether AP m can take the device, if need be by dropping one that has another AP.

    Devices that could make room, but have no other AP yet, are added to the queue.
    """
    (max_devices, max_pilots), devices = limits, serving.shape[1]
    senders, load, nulls = np.zeros(pilots.max() + 1, np.int64), 0, 0
    for k in range(devices):
        if serving[m, k] or k == device:
            load, nulls = load + 1, nulls + (senders[pilots[k]] == 0)
            senders[pilots[k]] += 1
    if load <= max_devices and nulls <= max_pilots:
        return True
    leaving = -1
    for k in range(devices):
        if serving[m, k] and (nulls <= max_pilots or senders[pilots[k]] == 1):
            if serving[:, k].sum() == 1:
                queue.append(k)
            elif leaving < 0 or priority[m, k] < priority[m, leaving]:
                leaving = k
    if leaving >= 0:
        serving[m, leaving] = False
    return leaving >= 0


@inner
def _apply_chain(serving: BoolArray, entering: IntArray, m: int, unserved: int) -> None:
    """Move each device of the chain to its new AP, from the last AP m back to the first."""
    while entering[m] != unserved:
        previous = int(np.argmax(serving[:, entering[m]]))
        serving[previous, entering[m]], serving[m, entering[m]] = False, True
        m = previous
    serving[m, unserved] = True
