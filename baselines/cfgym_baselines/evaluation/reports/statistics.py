"""Estimates with 95% intervals."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy  # its stats load at their first use, which saves other commands a second

from cfgym.support.arrays import FloatArray

Estimate = tuple[float, float, float]
"""A value, then its interval's ends. What cannot be estimated is NaN."""

RESAMPLES = 2000
BURST = 2
"""Rare events cluster, so a bound allows for an unseen episode with this many."""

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
    if count < 2:
        return statistic(np.arange(count)), np.nan, np.nan
    resamples = np.random.default_rng(0).integers(count, size=(RESAMPLES, count))
    low, high = np.percentile([statistic(rows) for rows in resamples], [2.5, 97.5])
    return statistic(np.arange(count)), float(low), float(high)


def crossed_interval(values: FloatArray) -> Estimate:
    """The mean of a (seeds, drops) array, with an interval that covers the variation of both."""
    seeds, drops = values.shape
    if seeds == 1:
        return mean_interval(values[0])
    of_seeds = values.mean(axis=1).var(ddof=1) / seeds
    return _around(values.mean(), _half_width(of_seeds, seeds, _variance_of_drops(values), drops))


def ratio_interval(
    numerators: FloatArray, denominators: FloatArray, minus: tuple[FloatArray, ...] = ()
) -> Estimate:
    """A ratio of sums over (training seeds, episodes), `minus` another such ratio if given."""
    pairs = [(numerators, denominators), minus] if minus else [(numerators, denominators)]
    signed = list(zip((1, -1), pairs, strict=False))
    if len(numerators) == 1:

        def of_rows(rows: np.ndarray) -> float:
            return sum(sign * _ratio(a[..., rows], b[..., rows]) for sign, (a, b) in signed)

        return bootstrap_interval(of_rows, numerators.shape[1])
    linear = [  # to first order, a ratio of sums is a mean
        sign * (_ratio(a, b) + (a - _ratio(a, b) * b) / (b.mean() or 1)) for sign, (a, b) in signed
    ]
    return crossed_interval(np.asarray(sum(linear)))


def share_interval(events: np.ndarray) -> Estimate:
    """The rate of an event, from booleans of the shape (training seeds, drops).

    Seeds that differ, or that fail on the same drops, are worth fewer independent trials. Their
    number follows from `crossed_interval`, as in Korn and Graubard's interval.
    """
    seeds, drops = events.shape
    if seeds == 1 or not drops:
        return binomial_interval(int(events.sum()), drops)
    share, _, high = crossed_interval(events.astype(float))
    trials = float(drops)
    if high > share:
        variance = ((high - share) / scipy.stats.norm.ppf(0.975)) ** 2
        trials = min(share * (1 - share) / variance, events.size)
    hits, misses = share * trials, (1 - share) * trials
    low = scipy.stats.beta.ppf(0.025, hits, misses + 1) if hits else 0.0
    return share, float(low), float(scipy.stats.beta.ppf(0.975, hits + 1, misses) if misses else 1)


def step_share_interval(shares: FloatArray, least_worst: float = 0.0) -> Estimate:
    """How often an event happens, from its share of the steps of (training seeds, episodes).

    A rare event clusters in a few episodes. A sample without the worst ones also has a small
    variance, so Student's interval ends too low.

    As in Fay and Feuer's interval, each end allows for one more episode: one without the event,
    and one twice as bad as the worst that was seen, or at least with the share `least_worst`.
    """
    share, low, high = crossed_interval(shares)
    if shares.shape[1] < 2:
        return share, low, high
    episodes = shares.mean(axis=0)
    least = _mean_quantile(np.append(episodes, 0), 0.025)
    most = _mean_quantile(np.append(episodes, min(max(2 * episodes.max(), least_worst), 1)), 0.975)
    return (share, least, most) if len(shares) == 1 else (share, min(low, least), max(high, most))


def rare_interval(events: FloatArray, exposure: FloatArray) -> Estimate:
    """The rate of events that a run may never see, from (training seeds, episodes) arrays.

    The upper end allows for one more episode with a burst of events. If the run expects less than
    one event, the fades that would cause them were not drawn, so the lower end is zero.

    Args:
        events: The expected number in each episode.
        exposure: Each episode's trials, or its time.
    """
    if not (usual := exposure.mean()):
        return UNKNOWN
    rate, low, high = ratio_interval(events, exposure)
    is_resolved = events.sum(axis=1).mean() >= 1
    if events.shape[1] < 2:  # one episode says nothing of other drops, but can bound its own rate
        bound = BURST * scipy.stats.gamma.ppf(0.975, 1 + events.mean()) / usual
        return (rate, np.nan, np.nan) if is_resolved else (rate, 0.0, float(bound))
    scale = max(usual, 2 * events.max(), 10 * BURST)  # makes them shares
    _, least, most = np.multiply(step_share_interval(events / scale, BURST / scale), scale / usual)
    low, high = min(low, least), max(high, most)
    if low <= 0:  # as Student's can be over a few seeds, so make it symmetric in logs
        low = rate**2 / high
    return rate, low if is_resolved else 0.0, high


def _mean_quantile(shares: FloatArray, level: float) -> float:
    """A quantile of the mean under Dirichlet weights, by a beta fit. Exact for 0s and 1s."""
    mean, variance = shares.mean(), shares.var() / (len(shares) + 1)
    if variance < 1e-30:
        return float(mean)
    trials = mean * (1 - mean) / variance - 1
    return float(scipy.stats.beta.ppf(level, mean * trials, (1 - mean) * trials))


def iqm_interval(strata: Sequence[FloatArray]) -> Estimate:
    """The interquartile mean of all entries except NaN, over one array for each scenario.

    Each array is (training seeds, drops). The same seeds serve all scenarios, so each seed counts
    once, by its mean over all. In a sweep, drops with the same number share their random numbers,
    and so count as one trial.
    """
    table = np.full((len(strata[0]), len(strata), max(each.shape[1] for each in strata)), np.nan)
    for i, stratum in enumerate(strata):
        table[:, i, : stratum.shape[1]] = stratum
    table = table[:, :, ~np.isnan(table).all(axis=(0, 1))]
    if not table.size:
        return UNKNOWN
    (seeds, _, drops), every, of_seeds = table.shape, table[~np.isnan(table)], 0.0
    if seeds > 1:
        by_seed = [scipy.stats.trim_mean(each[~np.isnan(each)], 0.25) for each in table]
        of_seeds = float(np.var(by_seed, ddof=1)) / seeds
    # An entry's influence on the interquartile mean is twice its clipped value.
    influence = 2 * table.clip(*np.percentile(every, [25, 75]))
    by_drop = np.nansum(influence - np.nanmean(influence), axis=1) * (seeds * drops / every.size)
    half_width = _half_width(of_seeds, seeds, _variance_of_drops(by_drop), drops)
    return _around(scipy.stats.trim_mean(every, 0.25), half_width)


def _variance_of_drops(values: FloatArray) -> float:
    """The variance that the drops add to the mean, beyond that which the seeds already show."""
    seeds, drops = values.shape
    if drops < 2:
        return np.nan
    variance = values.mean(axis=0).var(ddof=1) / drops
    if seeds > 1:
        rest = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
        variance -= (rest**2).sum() / ((seeds - 1) * (drops - 1)) / values.size
    return max(float(variance), 0.0)


def _half_width(of_seeds: float, seeds: int, of_drops: float, drops: int) -> float:
    """Use a separate t quantile for each variance. Pooling covers under 95% with 3 seeds."""
    for_seeds, for_drops = scipy.stats.t.ppf(0.975, [max(seeds - 1, 1), max(drops - 1, 1)])
    return float(np.sqrt(for_seeds**2 * of_seeds + for_drops**2 * of_drops))


def _around(value: float, half_width: float) -> Estimate:
    return float(value), float(value - half_width), float(value + half_width)


def _ratio(numerators: FloatArray, denominators: FloatArray) -> float:
    return float(numerators.sum() / (denominators.sum() or 1))
