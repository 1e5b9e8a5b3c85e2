"""Estimates with 95% intervals."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from cfgym.arrays import FloatArray

Estimate = tuple[float, float, float]
"""A value, then its interval's ends. What cannot be estimated is NaN."""

RESAMPLES = 2000
UNKNOWN: Estimate = (np.nan, np.nan, np.nan)


def mean_interval(values: FloatArray) -> Estimate:
    """Student's t interval."""
    if len(values) < 2:
        return (float(values[0]), np.nan, np.nan) if len(values) else UNKNOWN
    mean, half = values.mean(), stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return float(mean), float(mean - half), float(mean + half)


def binomial_interval(hits: int, trials: int) -> Estimate:
    """Clopper and Pearson's exact interval."""
    if not trials:
        return UNKNOWN
    low, high = stats.binomtest(hits, trials).proportion_ci(method="exact")
    return hits / trials, float(low), float(high)


def bootstrap_interval(statistic: Callable[[np.ndarray], float], count: int) -> Estimate:
    """Percentile interval of a statistic that takes the indices of a resample of episodes."""
    draws = [
        statistic(rows)
        for rows in np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    ]
    low, high = np.percentile(draws, [2.5, 97.5])
    return statistic(np.arange(count)), float(low), float(high)


def iqm_interval(strata: Sequence[FloatArray]) -> Estimate:
    """Interquartile mean of all entries, with a stratified bootstrap interval.

    Each stratum is one scenario's (training seeds, drops). Its seeds and its drops are both
    resampled, whole: entries that share a seed or a drop are not independent.
    """
    strata, rng = [stratum for stratum in strata if stratum.size], np.random.default_rng(0)
    if not strata:
        return UNKNOWN

    def iqm(parts: Sequence[FloatArray]) -> float:
        return float(stats.trim_mean(np.concatenate([part.ravel() for part in parts]), 0.25))

    def resample(stratum: FloatArray) -> FloatArray:
        return stratum[np.ix_(*(rng.integers(size, size=size) for size in stratum.shape))]

    draws = [iqm([resample(stratum) for stratum in strata]) for _ in range(RESAMPLES)]
    low, high = np.percentile(draws, [2.5, 97.5])
    return iqm(strata), float(low), float(high)
