"""Estimates with 95% intervals."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy  # its stats load at their first use, which saves other commands a second

from cfgym.arrays import FloatArray

Estimate = tuple[float, float, float]
"""A value, then its interval's ends. What cannot be estimated is NaN."""

RESAMPLES = 2000
UNKNOWN: Estimate = (np.nan, np.nan, np.nan)


def mean_interval(values: FloatArray) -> Estimate:
    """Student's t interval."""
    if len(values) < 2:
        return (float(values[0]), np.nan, np.nan) if len(values) else UNKNOWN
    mean, half = values.mean(), scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values)
    return float(mean), float(mean - half), float(mean + half)


def binomial_interval(hits: int, trials: int) -> Estimate:
    """Clopper and Pearson's exact interval."""
    if not trials:
        return UNKNOWN
    low, high = scipy.stats.binomtest(hits, trials).proportion_ci(method="exact")
    return hits / trials, float(low), float(high)


def bootstrap_interval(statistic: Callable[[np.ndarray], float], count: int) -> Estimate:
    """Percentile interval of a statistic that takes the indices of a resample of episodes."""
    draws = [
        statistic(rows)
        for rows in np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    ]
    low, high = np.percentile(draws, [2.5, 97.5])
    return statistic(np.arange(count)), float(low), float(high)


def crossed_interval(values: FloatArray) -> Estimate:
    """The mean of (training seeds, drops), for new seeds on new drops."""
    seeds, drops = values.shape
    if seeds == 1:
        return mean_interval(values[0])
    of_seeds = values.mean(axis=1).var(ddof=1) / seeds
    return _around(values.mean(), _half_width(of_seeds, seeds, _variance_of_drops(values), drops))


def ratio_interval(
    tops: FloatArray, bottoms: FloatArray, less: tuple[FloatArray, ...] = ()
) -> Estimate:
    """Σ tops / Σ bottoms over (training seeds, episodes), `less` another such ratio if given."""
    pairs = [(tops, bottoms), less] if less else [(tops, bottoms)]
    signed = list(zip((1, -1), pairs, strict=False))
    if len(tops) == 1:

        def of_rows(rows: np.ndarray) -> float:
            return sum(sign * _ratio(a[..., rows], b[..., rows]) for sign, (a, b) in signed)

        return bootstrap_interval(of_rows, tops.shape[1])
    linear = [  # to first order, a ratio of sums is a mean
        sign * (_ratio(a, b) + (a - _ratio(a, b) * b) / (b.mean() or 1)) for sign, (a, b) in signed
    ]
    return crossed_interval(np.asarray(sum(linear)))


def share_interval(events: np.ndarray) -> Estimate:
    """How often an event happens, from (training seeds, drops) of true and false.

    Seeds that differ, or that fail on the same drops, are worth fewer independent trials. Their
    number follows from `crossed_interval`, as in Korn and Graubard's interval.
    """
    seeds, drops = events.shape
    if seeds == 1 or not drops:
        return binomial_interval(int(events.sum()), drops)
    share, _, high = crossed_interval(events.astype(float))
    trials = float(drops)
    if high > share:
        trials = min(
            share * (1 - share) * (scipy.stats.norm.ppf(0.975) / (high - share)) ** 2, events.size
        )
    hits, misses = share * trials, (1 - share) * trials
    low = scipy.stats.beta.ppf(0.025, hits, misses + 1) if hits else 0.0
    return share, float(low), float(scipy.stats.beta.ppf(0.975, hits + 1, misses) if misses else 1)


def iqm_interval(strata: Sequence[FloatArray]) -> Estimate:
    """Interquartile mean of all entries. Each stratum is one scenario's (training seeds, drops).

    The same seeds serve all scenarios, so their spread is that of their own means over all.
    """
    if not (strata := [stratum for stratum in strata if stratum.size]):
        return UNKNOWN

    def entries(seeds: np.ndarray) -> FloatArray:
        return np.concatenate([stratum[seeds].ravel() for stratum in strata])

    seeds, of_seeds = np.arange(len(strata[0])), 0.0
    every = entries(seeds)
    if len(seeds) > 1:
        own = [scipy.stats.trim_mean(entries(seeds[seeds == seed]), 0.25) for seed in seeds]
        of_seeds = float(np.var(own, ddof=1)) / len(seeds)
    quartiles = np.percentile(every, [25, 75])
    of_drops = sum(  # an entry's influence on the interquartile mean is twice its clipped value
        (stratum.size / every.size) ** 2 * _variance_of_drops(2 * stratum.clip(*quartiles))
        for stratum in strata
    )
    drops = sum(stratum.shape[1] for stratum in strata)
    middle = scipy.stats.trim_mean(every, 0.25)
    return _around(middle, _half_width(of_seeds, len(seeds), of_drops, drops))


def _variance_of_drops(values: FloatArray) -> float:
    """What the choice of drops adds to the variance of the mean, beyond what seeds show of it."""
    seeds, drops = values.shape
    if drops < 2:
        return np.nan
    variance = values.mean(axis=0).var(ddof=1) / drops
    if seeds > 1:
        rest = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
        variance -= (rest**2).sum() / ((seeds - 1) * (drops - 1)) / values.size
    return max(float(variance), 0.0)


def _half_width(of_seeds: float, seeds: int, of_drops: float, drops: int) -> float:
    """Each variance gets its own t. Pooled degrees of freedom cover too rarely with 3 seeds."""
    for_seeds, for_drops = scipy.stats.t.ppf(0.975, [max(seeds - 1, 1), max(drops - 1, 1)])
    return float(np.sqrt(for_seeds**2 * of_seeds + for_drops**2 * of_drops))


def _around(value: float, half_width: float) -> Estimate:
    return float(value), float(value - half_width), float(value + half_width)


def _ratio(tops: FloatArray, bottoms: FloatArray) -> float:
    return float(tops.sum() / (bottoms.sum() or 1))
