"""The required rates as terms of a merit function, given each margin c = ln(SINR / required).

A *strict* term is the barrier μ ln c. Its valley along the curved boundary c = 0 narrows without
limit, and Newton steps that come too near then crawl. A *soft* term is the augmented Lagrangian
with a barrier on its slack, the maximum over s > 0 of

    μ ln s + λ (c − s) − ρ (c − s)² / 2.

It exists for every c, and its curvature is at most ρ. The multipliers λ converge between steps.
"""

import math
from typing import NamedTuple

from cfgym.support.arrays import FloatArray, leaf
from cfgym_baselines.solvers.fast.vectors import total

LEAST_PENALTY_SHARE = 1e-2
"""Each penalty allows for a multiplier of at least this share of their mean."""


class Term(NamedTuple):
    """A term's value, with its slope and its negated curvature in the margin."""

    value: float
    slope: float
    stiffness: float


@leaf
def soft_term(margin: float, multiplier: float, penalty: float, barrier: float) -> Term:
    excess = penalty * margin - multiplier
    root = math.sqrt(excess * excess + 4 * penalty * barrier)
    slope = 2 * penalty * barrier / (root + excess) if excess > 0 else (root - excess) / 2
    value = barrier * math.log(barrier / slope) + (multiplier**2 - slope**2) / (2 * penalty)
    return Term(value, slope, penalty * slope / root)


@leaf
def set_penalties(
    weights: FloatArray, multiplier: FloatArray, scale: float, penalty: FloatArray
) -> None:
    """Scale each device's penalty to its slope, so that one `scale` suits them all."""
    least = LEAST_PENALTY_SHARE * max(total(multiplier) / len(multiplier), 1.0)
    for k in range(len(penalty)):
        penalty[k] = scale * (weights[k] + multiplier[k] + least)
