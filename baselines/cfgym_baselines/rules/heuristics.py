"""Fixed rules: each AP shares its power among the devices that it serves, with no search."""

import numpy as np

from cfgym import Problem
from cfgym.arrays import FloatArray
from cfgym.config.checks import integer, real

MIN_WEIGHT = 0.01
"""`local` raises smaller weights to this, since those devices still have a required rate."""


def share_budget(problem: Problem, shares: FloatArray | float) -> FloatArray:
    """Split each AP's budget over its served links, in proportion to `shares`."""
    served = shares * problem.serving
    total = served.sum(axis=1, keepdims=True)
    return problem.budget_w[:, None] * served / np.where(total > 0, total, 1)


def equal(problem: Problem) -> FloatArray:
    return share_budget(problem, 1.0)


def proportional(problem: Problem) -> FloatArray:
    """Split in proportion to the estimate's variance λ: the rule of Interdonato et al."""
    return share_budget(problem, problem.estimate_variance)


def fractional(problem: Problem, *, exponent: float = 0.5) -> FloatArray:
    """Split in proportion to β to the power `exponent`. A negative one favours weak links."""
    exponent = real("[-5, 5]")("exponent", exponent)
    return share_budget(problem, np.where(problem.serving, problem.gain, 1) ** exponent)


def local(problem: Problem, *, activity: float = 8.0) -> FloatArray:
    """Split in proportion to s_mk √w_k, with s_mk = β_mk / Σ_m β_mk and a largest weight of one.

    An AP that matters little to anyone mostly interferes. So it sends only
    min(1, `activity` · Σ_k s_mk w_k) of its budget, summed over the devices that it serves.
    """
    activity = real("(0, inf)")("activity", activity)
    share = problem.serving * problem.gain / np.maximum(problem.gain.sum(axis=0), 1e-100)
    weights = np.maximum(problem.weights / (problem.weights.max() or 1), MIN_WEIGHT)
    level = np.minimum(1, activity * share @ weights)
    return level[:, None] * share_budget(problem, share * np.sqrt(weights))


def random(problem: Problem, *, seed: int | np.random.Generator = 0) -> FloatArray:
    """Each AP's split is uniform over all splits of its budget."""
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(integer(0)("seed", seed))
    return share_budget(problem, seed.exponential(size=problem.serving.shape))
