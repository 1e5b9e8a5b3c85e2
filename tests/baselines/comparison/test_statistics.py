"""Intervals."""

import numpy as np
import pytest
from scipy import stats

from cfgym_baselines.comparison.statistics import (
    binomial_interval,
    crossed_interval,
    iqm_interval,
    ratio_interval,
    share_interval,
)


def test_intervals():
    assert binomial_interval(0, 2000)[2] == pytest.approx(1 - 0.025 ** (1 / 2000))
    value, low, high = iqm_interval([np.array([[0.0, 1, 2, 3]]), np.array([[4.0, 5, 6, 1000]])])
    assert low < value == 3.5 < high


def test_the_spread_between_seeds_shows():
    drops = np.random.default_rng(0).normal(0, 0.1, 200)
    _, low, high = crossed_interval(drops - np.array([0, 0.05, 0.81, 3.07])[:, None])
    expected = stats.ttest_1samp([0, -0.05, -0.81, -3.07], 0).confidence_interval()
    assert (low, high) == pytest.approx(expected, abs=0.02)


def simulated(rng, seeds, drops, of_seeds):
    """Standard normal values, of whose variance the seeds cause this share."""
    rest = rng.normal(size=drops) + rng.normal(size=(seeds, drops))
    return np.sqrt(of_seeds) * rng.normal(size=(seeds, 1)) + np.sqrt((1 - of_seeds) / 2) * rest


POOLED = {  # how each interval is made from such values, and what it estimates
    "mean": (crossed_interval, 0),
    "ratio": (lambda x: ratio_interval(4 + x, np.broadcast_to(8 + np.sign(x), x.shape)), 0.5),
    "share": (lambda x: share_interval(x > 1), stats.norm.sf(1)),
    "iqm": (lambda x: iqm_interval([x[:, :30], x[:, 30:]]), 0),
}


@pytest.mark.parametrize("kind", POOLED)
@pytest.mark.parametrize("seeds", [3, 5, 10])
@pytest.mark.parametrize("of_seeds", [0, 0.05, 0.5])
def test_pooled_intervals_cover_at_about_their_level(kind, seeds, of_seeds):
    (interval, truth), rng = POOLED[kind], np.random.default_rng(0)
    found = np.array([interval(simulated(rng, seeds, 60, of_seeds)) for _ in range(400)])
    assert np.mean((found[:, 1] <= truth) & (truth <= found[:, 2])) >= 0.89
    assert np.median(found[:, 2] - found[:, 1]) < 2 * 3.92 * found[:, 0].std()
