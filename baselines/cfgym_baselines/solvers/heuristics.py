"""Fixed rules, with no search. Each AP shares its power among the devices that it serves.

A central beam has one power, so there a rule sets the ratios of the devices' powers.
"""

import numpy as np

from cfgym import Problem
from cfgym.radio.forms import Moments, Streams
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import integer, real

MIN_WEIGHT = 0.01
"""`local` raises smaller weights to this, since those devices still have a required rate."""

ACTIVITY = 8.0


def share_budget(problem: Problem, shares: FloatArray | float) -> FloatArray:
    """Split each AP's budget over its served links, in proportion to `shares`.

    A central beam's power is in proportion to the largest of its links' `shares`, and the busiest
    AP sends its whole budget.
    """
    served, form = shares * problem.serving, problem.batch.form
    if isinstance(form, Streams):
        return form.of_devices(
            form.at_full_power(served.max(axis=0)[None], problem.batch.budget_w)
        )[0]
    total = served.sum(axis=1, keepdims=True)
    return problem.budget_w[:, None] * served / np.where(total > 0, total, 1)


def equal(problem: Problem) -> FloatArray:
    return share_budget(problem, 1.0)


def proportional(problem: Problem) -> FloatArray:
    """Split in proportion to the estimate's variance λ: the rule of Interdonato et al."""
    return share_budget(problem, problem.estimate_variance)


def square_root(problem: Problem) -> FloatArray:
    """Split in proportion to √λ: the heuristic of Zaher et al."""
    return share_budget(problem, np.sqrt(problem.estimate_variance))


def fractional(problem: Problem, *, exponent: float = 0.5) -> FloatArray:
    """Split in proportion to β to the power `exponent`. A negative one favours weak links."""
    exponent = real("[-5, 5]")("exponent", exponent)
    return share_budget(problem, _link_gains(problem) ** exponent)


def _link_gains(problem: Problem) -> FloatArray:
    """β on served links, and else one. A central beam has the sum over its links."""
    gain = problem.gain * problem.serving
    if isinstance(problem.batch.form, Streams):
        gain = gain.sum(axis=0)
    return np.where(problem.serving, gain, 1)


def book(problem: Problem) -> FloatArray:
    """The scalable rules of Demir, Björnson and Sanguinetti. For local beams that is `fractional`.

    A central beam has ω_k = max_m s_mk and u_k = (ω_k Σ_m β_mk)^−0.5. Its power is u_k times the
    least budget_m / Σ_j ω_j u_j among its APs, where j runs over the devices that AP m serves.
    """
    form, serving = problem.batch.form, problem.serving
    if not isinstance(form, Streams):
        return fractional(problem)
    largest_share = form.shares[0].max(axis=0)
    strength = largest_share * (problem.gain * serving).sum(axis=0)
    priority = np.where(strength > 0, strength, np.inf) ** -0.5
    claims = serving @ (largest_share * priority) / problem.budget_w
    busiest = (claims[:, None] * serving).max(axis=0)
    return form.of_devices((priority / np.where(busiest > 0, busiest, 1))[None])[0]


def local(problem: Problem, *, activity: float = ACTIVITY) -> FloatArray:
    """Split in proportion to s_mk √w_k, with s_mk = β_mk / Σ_m β_mk and a largest weight of one.

    An AP that matters little to anyone mostly interferes. So it sends only
    min(1, `activity` · Σ_k s_mk w_k) of its budget, summed over the devices that it serves.

    A problem with moments gets the rule of `_by_leakage`, scaled by `activity` / 8. A central beam
    asks for power in proportion to its weight, and gets what the busiest of its own APs allows.
    """
    activity = real("(0, inf)")("activity", activity)
    weights = np.maximum(problem.weights / (problem.weights.max() or 1), MIN_WEIGHT)
    form, budget_w = problem.batch.form, problem.batch.budget_w
    if isinstance(form, Streams):
        return form.sent_within(activity * form.at_full_power(weights[None], budget_w), budget_w)[0]
    if isinstance(form, Moments):
        return _by_leakage(problem, weights, activity / ACTIVITY)
    share = problem.serving * problem.gain / np.maximum(problem.gain.sum(axis=0), 1e-100)
    level = np.minimum(1, activity * share @ weights)
    return level[:, None] * share_budget(problem, share * np.sqrt(weights))


def _by_leakage(problem: Problem, weights: FloatArray, scale: float) -> FloatArray:
    """Weigh each beam's signal against what it leaks to the devices that the AP serves.

    With gains times budgets, T_k = Σ_m β_mk and u = w^0.25, a link's share of the budget is the
    square of u_t z_mtt / T_t^0.3 over 0.25 + Σ_k u_k (d_mkt + |z_mkt|² if k ≠ t) / (1 + T_k)^0.55.
    An AP whose shares exceed one is scaled down. This is the optimum's stationarity condition,
    with T in place of the signals and interference that an AP cannot know.
    """
    (mean, variance), budget_w = problem.moments, problem.budget_w[:, None]
    total, worth = problem.budget_w @ problem.gain + 1e-100, weights**0.25
    leaked = variance + np.abs(mean) ** 2 * (1 - np.eye(len(total)))
    price = problem.serving * budget_w * worth / (1 + total) ** 0.55
    benefit = worth * np.sqrt(problem.signal_gain * budget_w) / total**0.3
    share = scale * (benefit / (0.25 + np.einsum("mk,mkt->mt", price, leaked))) ** 2
    return budget_w * share / np.maximum(share.sum(axis=1, keepdims=True), 1)


def random(problem: Problem, *, seed: int | np.random.Generator = 0) -> FloatArray:
    """Each AP's split is uniform over all splits of its budget."""
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(integer(0)("seed", seed))
    shape = problem.weights.shape if isinstance(problem.batch.form, Streams) else problem.gain.shape
    return share_budget(problem, seed.exponential(size=shape))
