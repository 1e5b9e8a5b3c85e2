"""The chains of subset simulation for the paper's precoders, on the model of `reception`."""

import math

import numpy as np

from cfgym.fading.reception import Reception, fade_at, new_scratch
from cfgym.fading.saddlepoint import FIELDS, record
from cfgym.fading.subsets import CHAIN, TARGET_ACCEPTANCE, Level
from cfgym.support.arrays import (
    FloatArray,
    IntArray,
    kernel,
)


class ReducedSampler:
    """Moves one chain after another, and redraws all of its numbers in each move."""

    def __init__(self, reception: Reception) -> None:
        self._reception = reception

    def first_level(self, rng: np.random.Generator, samples: int) -> Level:
        self._normals, self._step = rng.standard_normal((samples, self._reception.size)), 0.6
        self._level = _fades_at(self._reception, self._normals)
        return self._level

    def next_level(self, rng: np.random.Generator, starts: IntArray, threshold: float) -> Level:
        places, (fades, scores) = starts.repeat(CHAIN), self._level
        self._normals, self._level = self._normals[places], (fades[places], scores[places])
        self._step = _move(self._reception, rng, self._normals, *self._level, threshold, self._step)
        return self._level


@kernel
def _fades_at(reception: Reception, normals: FloatArray) -> Level:
    fades, scores = np.empty((len(normals), FIELDS)), np.empty(len(normals))
    scratch = new_scratch(reception)
    for i in range(len(normals)):
        scores[i] = record(fade_at(reception, normals[i], scratch), fades[i])
    return fades, scores


@kernel
def _move(
    reception: Reception,
    rng: np.random.Generator,
    normals: FloatArray,
    fades: FloatArray,
    scores: FloatArray,
    threshold: float,
    last_step: float,
) -> float:
    """Turn copies of each start into a chain of moves, in place. Returns the adapted step."""
    scratch, proposal, fade = new_scratch(reception), np.empty(reception.size), np.empty(FIELDS)
    step = last_step
    for first in range(0, len(scores), CHAIN):
        accepted, kept = 0, math.sqrt(1 - step * step)
        for i in range(first, first + CHAIN):
            last = max(i - 1, first)
            for j in range(reception.size):
                proposal[j] = kept * normals[last, j] + step * rng.standard_normal()
            score = record(fade_at(reception, proposal, scratch), fade)
            is_taken = score <= threshold
            accepted += is_taken
            scores[i] = score if is_taken else scores[last]
            for j in range(FIELDS):
                fades[i, j] = fade[j] if is_taken else fades[last, j]
            for j in range(reception.size):
                normals[i, j] = proposal[j] if is_taken else normals[last, j]
        step = min(step * math.exp(0.1 * (accepted / CHAIN - TARGET_ACCEPTANCE)), 1.0)
    return step
