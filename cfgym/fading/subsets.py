"""Subset simulation, which samples fades down to very rare ones and weights each by probability.

Each level keeps the tenth of its fades with the least information, and grows the next level from
them by Crank–Nicolson moves that stay below that threshold. Information does not depend on the
rate, so one set of fades gives the error at every rate.
"""

from typing import Protocol

import numpy as np

from cfgym.fading.saddlepoint import FIELDS, Fade, fade_error
from cfgym.support.arrays import FloatArray, IntArray, kernel

CHAIN = 10
"""A level is this many times rarer than the one before."""

COLUMNS = FIELDS + 1
"""A row holds a fade, and then its probability."""

TARGET_ACCEPTANCE = 0.4


Level = tuple[FloatArray, FloatArray]
"""A level's fades, one in each row, and their information."""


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
    fades, scores = sampler.first_level(rng, samples)
    for level, of_level in enumerate(rows):
        probability = float(CHAIN) ** -level
        of_level[:, :-1], of_level[:, -1] = fades, probability / samples
        if level == levels - 1 or (nats and mean_error(of_level, nats, uses) > 0.2 * probability):
            break
        order = np.argsort(scores, kind="stable")
        of_level[order[:kept], -1] = 0.0  # the next level takes over their probability
        fades, scores = sampler.next_level(rng, order[:kept], scores[order[kept]])
    return rows[: level + 1].reshape(-1, COLUMNS)


@kernel
def mean_error(rows: FloatArray, nats: float, uses: int) -> float:
    total = 0.0
    for row in rows:
        if row[-1] > 0:
            total += row[-1] * fade_error(Fade(row[0], row[1], row[2], row[3]), nats, uses)
    return total
