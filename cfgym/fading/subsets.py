"""Subset simulation, which samples fades down to very rare ones and weights each by probability.

Each level keeps the tenth of its fades with the least information, and grows the next level from
them by Crank–Nicolson moves that stay below that threshold. Information does not depend on the
rate, so one set of fades gives the error at every rate.
"""

import math

import numpy as np

from cfgym.fading.reception import Reception, fade_at, new_scratch
from cfgym.fading.saddlepoint import Fade, fade_error, information
from cfgym.support.arrays import FloatArray, inner, kernel, leaf

CHAIN = 10
"""A level is this many times rarer than the one before."""

COLUMNS = len(Fade._fields) + 1
"""A row holds a fade, and then its probability."""

TARGET_ACCEPTANCE = 0.4


@kernel
def sample_levels(
    reception: Reception, rng: np.random.Generator, nats: float, uses: int, rows: FloatArray
) -> int:
    """Fill `rows`, (levels, samples, COLUMNS), and return how many levels it took.

    Args:
        nats: If positive, it stops at the level where errors at this rate are common.
    """
    levels, samples, _ = rows.shape
    normals, scores = rng.standard_normal((samples, reception.size)), np.empty(samples)
    scratch, proposal, step = new_scratch(reception), np.empty(reception.size), 0.6
    for i in range(samples):
        scores[i] = _record(fade_at(reception, normals[i], scratch), rows[0, i])
    for level in range(levels):
        rows[level, :, -1] = float(CHAIN) ** -level / samples
        if level == levels - 1:
            break
        if errors_are_common(rows[level], level, nats, uses):
            return level + 1
        order = np.argsort(scores)
        threshold, starts = scores[order[samples // CHAIN]], order[: samples // CHAIN]
        seeds, seed_scores = normals[starts], scores[starts]
        for chain in range(len(starts)):
            current, score, source = seeds[chain], seed_scores[chain], rows[level, starts[chain]]
            accepted = 0
            for i in range(chain * CHAIN, (chain + 1) * CHAIN):
                kept = math.sqrt(1 - step * step)
                for j in range(reception.size):
                    proposal[j] = kept * current[j] + step * rng.standard_normal()
                reached = _record(fade_at(reception, proposal, scratch), rows[level + 1, i])
                if reached <= threshold:
                    score, source, accepted = reached, rows[level + 1, i], accepted + 1
                    for j in range(reception.size):
                        current[j] = proposal[j]
                for j in range(reception.size):
                    normals[i, j] = current[j]
                for j in range(COLUMNS):
                    rows[level + 1, i, j] = source[j]
                scores[i] = score
            rows[level, starts[chain], -1] = 0.0  # the next level takes over its probability
            step = min(step * math.exp(0.1 * (accepted / CHAIN - TARGET_ACCEPTANCE)), 1.0)
    return levels


@inner
def errors_are_common(rows: FloatArray, level: int, nats: float, uses: int) -> bool:
    """Whether a level's fades fail so often at a positive rate that rarer ones are not needed."""
    return nats > 0 and mean_error(rows, nats, uses) > 0.2 * float(CHAIN) ** -level


@leaf
def _record(fade: Fade, row: FloatArray) -> float:
    row[0], row[1], row[2], row[3] = fade
    return information(fade)


@kernel
def mean_error(rows: FloatArray, nats: float, uses: int) -> float:
    total = 0.0
    for row in rows:
        if row[-1] > 0:
            total += row[-1] * fade_error(Fade(row[0], row[1], row[2], row[3]), nats, uses)
    return total
