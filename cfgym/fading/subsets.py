"""Subset simulation, which samples fades down to very rare ones and weights each by probability.

Each level keeps the tenth of its fades with the least information, and grows the next level from
them by Crank–Nicolson moves that stay below that threshold. Information does not depend on the
rate, so one set of fades gives the error at every rate.
"""

from typing import Protocol

import numpy as np

from cfgym.fading.saddlepoint import Fade, fade_error, information
from cfgym.support.arrays import FloatArray, IntArray, kernel, leaf

CHAIN = 10
"""A level is this many times rarer than the one before."""

COLUMNS = len(Fade._fields) + 1
"""A row holds a fade, and then its probability."""

TARGET_ACCEPTANCE = 0.4


Level = FloatArray
"""A level's rows, with each fade's information in place of its probability."""


class Sampler(Protocol):
    """Draws one device's fades. It remembers the random numbers of its latest level."""

    def first_level(self, rng: np.random.Generator, samples: int) -> Level:
        """Independent fades."""

    def next_level(self, rng: np.random.Generator, starts: IntArray, threshold: float) -> Level:
        """A chain of `CHAIN` fades from each of these, with information up to `threshold`."""


def weighted_fades(
    sampler: Sampler, rng: np.random.Generator, levels: int, samples: int, nats: float, uses: int
) -> FloatArray:
    """The rows of all levels.

    Args:
        nats: If positive, it stops at the level where errors at this rate are common.
    """
    rows, kept = np.empty((levels, samples, COLUMNS)), samples // CHAIN
    sampled = sampler.first_level(rng, samples)
    for level, of_level in enumerate(rows):
        probability = float(CHAIN) ** -level
        of_level[:], of_level[:, -1] = sampled, probability / samples
        if level == levels - 1 or (nats and mean_error(of_level, nats, uses) > 0.2 * probability):
            break
        order = np.argsort(sampled[:, -1])  # ties are copies of one fade
        of_level[order[:kept], -1] = 0.0  # the next level takes over their probability
        sampled = sampler.next_level(rng, order[:kept], sampled[order[kept], -1])
    return rows[: level + 1].reshape(-1, COLUMNS)


@leaf
def record(fade: Fade, row: FloatArray) -> None:
    row[0], row[1], row[2], row[3] = fade
    row[4] = information(fade)


@kernel
def mean_error(rows: FloatArray, nats: float, uses: int) -> float:
    total = 0.0
    for row in rows:
        if row[-1] > 0:
            total += row[-1] * fade_error(Fade(row[0], row[1], row[2], row[3]), nats, uses)
    return total
