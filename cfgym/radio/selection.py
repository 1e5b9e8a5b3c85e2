"""Which APs serve which devices."""

import numpy as np

from cfgym.arrays import BoolArray, FloatArray, kernel


@kernel
def select_aps(gain: FloatArray, threshold: float, capacity: int) -> BoolArray:
    """The served links, (drops, aps, devices).

    Each device takes its strongest APs until they hold `threshold` of its total gain; of
    equals it takes the first. An AP with more than `capacity` devices then sheds its weakest
    links, and a device that this leaves unserved gets a place if any assignment has one for it.
    """
    serving = np.zeros(gain.shape, np.bool_)
    for b in range(len(gain)):
        _select_strongest(gain[b], threshold, serving[b])
        if capacity < gain.shape[2] and _shed(gain[b], capacity, serving[b]):
            for k in np.argsort(-gain[b].sum(axis=0), kind="mergesort"):
                if not serving[b, :, k].any():
                    _find_place(gain[b], capacity, serving[b], k)
    return serving


@kernel
def _select_strongest(gain: FloatArray, threshold: float, serving: BoolArray) -> None:
    aps, devices = gain.shape
    ranked = np.empty(aps)
    for k in range(devices):
        total = 0.0
        for m in range(aps):
            total += gain[m, k]
        # APs below this floor hold less than 1 − threshold together, so none is ever reached.
        floor = (1 - threshold) * total / aps
        count = 0
        for m in range(aps):
            ranked[count] = gain[m, k]
            count += gain[m, k] > floor
        if count > 24:
            ranked[:count].sort()
        else:  # an insertion sort without branches, several times faster on a few values
            for i in range(1, count):
                carried = ranked[i]
                for j in range(i):
                    ranked[j], carried = min(ranked[j], carried), max(ranked[j], carried)
                ranked[i] = carried
        held, weakest, ties = 0.0, np.inf, 0
        while count and (held < threshold * total or threshold == 1):
            count -= 1
            ties = ties + 1 if ranked[count] == weakest else 1
            weakest = ranked[count]
            held += weakest
        for m in range(aps):
            tied = (gain[m, k] == weakest) & (ties > 0)
            serving[m, k] = (gain[m, k] > weakest) | tied
            ties -= tied


@kernel
def _shed(gain: FloatArray, capacity: int, serving: BoolArray) -> bool:
    """Cut every AP down to its strongest links. Returns whether any was cut."""
    cut = False
    for m in range(len(gain)):
        load = 0
        for k in range(gain.shape[1]):
            load += serving[m, k]
        if load > capacity:
            cut = True
            for k in np.argsort(-gain[m] * serving[m], kind="mergesort")[capacity:]:
                serving[m, k] = False
    return cut


@kernel
def _find_place(gain: FloatArray, capacity: int, serving: BoolArray, orphan: int) -> None:
    """Serve a device by the shortest chain of moves that leaves no other one unserved.

    A breadth-first search for an augmenting path, as in bipartite matching. A chain ends at an
    AP with a free place, or with a device that has another AP and can give up this one.
    """
    links = serving.sum(axis=0)
    entrant = np.full(len(gain), -1)
    queue = [orphan]
    for device in queue:
        for m in np.argsort(-gain[:, device], kind="mergesort"):
            if entrant[m] >= 0 or gain[m, device] == 0:
                continue
            entrant[m] = device
            guests = np.flatnonzero(serving[m])
            if len(guests) == capacity:
                spare = guests[links[guests] > 1]
                if not len(spare):
                    queue.extend(list(guests))
                    continue
                serving[m, spare[np.argmin(gain[m][spare])]] = False
            while entrant[m] != orphan:
                left = np.argmax(serving[:, entrant[m]])
                serving[left, entrant[m]], serving[m, entrant[m]] = False, True
                m = left
            serving[m, orphan] = True
            return
