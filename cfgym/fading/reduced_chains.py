"""The chains of subset simulation for the paper's precoders, on the model of `reception`."""

import math
from typing import Any

import numpy as np

from cfgym.fading.reception import Reception, fade_at, new_scratch
from cfgym.fading.subsets import CHAIN, COLUMNS, TARGET_ACCEPTANCE, Level, record
from cfgym.support.arrays import FloatArray, IntArray, Packed, kernel, leaf


class ReducedSampler:
    """Moves one chain after another, and redraws all of its numbers in each move."""

    def __init__(self, reception: Reception) -> None:
        self._reception, self._size = tuple(reception), reception.size

    def first_level(self, rng: np.random.Generator, samples: int) -> Level:
        self._normals, self._step = rng.standard_normal((samples, self._size)), 0.6
        self._rows = _rows_at(self._reception, self._normals)
        return self._rows

    def next_level(self, rng: np.random.Generator, starts: IntArray, threshold: float) -> Level:
        state = self._normals, self._rows
        self._step = _move(self._reception, rng, state, starts, threshold, self._step)
        return self._rows


@kernel
def _rows_at(packed: Packed, normals: FloatArray) -> Level:
    reception, rows = Reception(*packed), np.empty((len(normals), COLUMNS))
    scratch = new_scratch(reception)
    for i in range(len(normals)):
        record(fade_at(reception, normals[i], scratch), rows[i])
    return rows


@kernel
def _move(
    packed: Packed, rng: Any, state: Packed, starts: IntArray, threshold: float, last_step: float
) -> float:
    """Replace the normal numbers and rows by a chain from each start. Returns the new step."""
    reception, (normals, rows), step = Reception(*packed), state, last_step
    scratch, proposal, row = new_scratch(reception), np.empty(reception.size), np.empty(COLUMNS)
    start_normals, start_rows = normals[starts], rows[starts]
    for chain in range(len(starts)):
        current, current_row = start_normals[chain], start_rows[chain]
        accepted, kept = 0, math.sqrt(1 - step * step)
        for i in range(chain * CHAIN, (chain + 1) * CHAIN):
            for j in range(reception.size):
                proposal[j] = kept * current[j] + step * rng.standard_normal()
            record(fade_at(reception, proposal, scratch), row)
            if row[-1] <= threshold:
                accepted += 1
                _copy(proposal, current)
                _copy(row, current_row)
            _copy(current, normals[i])
            _copy(current_row, rows[i])
        step = min(step * math.exp(0.1 * (accepted / CHAIN - TARGET_ACCEPTANCE)), 1.0)
    return step


@leaf
def _copy(source: FloatArray, target: FloatArray) -> None:
    for j in range(len(source)):
        target[j] = source[j]
