"""Shared pilots: their assignment, and their effect on estimates, nulls and interference."""

import math
from collections.abc import Collection

import numpy as np

from cfgym.radio.sinr import Radio, estimate_variance, interference_gain
from cfgym.support.arrays import BoolArray, FloatArray, IntArray, kernel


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


@kernel
def shared_link_gains(
    gain: FloatArray, nulled: BoolArray, pilots: IntArray, radio: Radio
) -> tuple[FloatArray, FloatArray]:
    """Coherent gain G_m λ_mk on every link, served or not, and interference gain c, in 1/W.

    An AP nulls pilots, not devices. Its array gain G_m is its antennas less the nulled pilots.
    """
    drops, aps, devices = gain.shape
    energy = effective_pilot_energy(gain, pilots, radio.pilot_energy)
    coherent, interference = np.empty_like(gain), np.empty_like(gain)
    pilot_is_nulled = np.empty(radio.pilot_length, np.bool_)
    for b in range(drops):
        for m in range(aps):
            pilot_is_nulled[:] = radio.nulls_all_pilots
            for k in range(devices):
                pilot_is_nulled[pilots[b, k]] |= nulled[b, m, k]
            array_gain = radio.antennas - pilot_is_nulled.sum()
            for k in range(devices):
                beta, effective = gain[b, m, k], energy[b, m, k]
                is_nulled = pilot_is_nulled[pilots[b, k]]
                coherent[b, m, k] = array_gain * estimate_variance(beta, effective)
                interference[b, m, k] = interference_gain(beta, effective, is_nulled, radio.evm)
    return coherent, interference


@kernel
def contamination(coherent: FloatArray, pilots: IntArray, power_w: FloatArray) -> FloatArray:
    """Σ_t (Σ_m √(G_m λ_mk p_mt))² over the others t on k's pilot, (drops, devices)."""
    drops, aps, devices = coherent.shape
    heard = np.zeros((drops, devices))
    for b in range(drops):
        for k in range(devices):
            for t in range(devices):
                if t != k and pilots[b, t] == pilots[b, k]:
                    amplitude = 0.0
                    for m in range(aps):
                        amplitude += math.sqrt(coherent[b, m, k] * power_w[b, m, t])
                    heard[b, k] += amplitude * amplitude
    return heard
