"""Shared pilots: their assignment, and their effect on channel estimates."""

from collections.abc import Collection

import numpy as np

from cfgym.support.arrays import FloatArray, IntArray, kernel


@kernel
def greedy_pilots(gain: FloatArray, count: int) -> IntArray:
    """Each device's pilot, (drops, devices), by the rule of Demir, Björnson and Sanguinetti.

    The first devices get one each. A later one takes the pilot with the least summed gain at
    its strongest AP.
    """
    drops, _, devices = gain.shape
    pilots, heard = np.empty((drops, devices), np.int64), np.empty(count)
    for b in range(drops):
        for k in range(devices):
            if k < count:
                pilots[b, k] = k
                continue
            strongest = np.argmax(gain[b, :, k])
            heard[:] = 0.0
            for t in range(k):
                heard[pilots[b, t]] += gain[b, strongest, t]
            pilots[b, k] = np.argmin(heard)
    return pilots


def any_shared(pilots: Collection[int]) -> bool:
    return len(set(pilots)) < len(pilots)


def random_pilots(rng: np.random.Generator, drops: int, devices: int, count: int) -> IntArray:
    """Assign pilots at random, with their loads as equal as possible."""
    return rng.permuted(np.tile(np.arange(devices) % count, (drops, 1)), axis=1)


@kernel
def effective_pilot_energy(
    gain: FloatArray, pilots: IntArray, pilot_energy: FloatArray
) -> FloatArray:
    """The effective pilot energy under contamination, (drops, aps, devices).

    It is E_k / (1 + Σ_t E_t β_mt), summed over the other devices t on k's pilot. An orthogonal
    pilot with this energy would give an equally good estimate.
    """
    drops, aps, devices = gain.shape
    energy, heard = np.empty_like(gain), np.empty(pilots.max() + 1)
    for b in range(drops):
        for m in range(aps):
            heard[:] = 0.0
            for k in range(devices):
                heard[pilots[b, k]] += pilot_energy[k] * gain[b, m, k]
            for k in range(devices):
                others = max(heard[pilots[b, k]] - pilot_energy[k] * gain[b, m, k], 0.0)
                energy[b, m, k] = pilot_energy[k] / (1 + others)
    return energy
