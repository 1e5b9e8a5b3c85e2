"""Intervals."""

import numpy as np
import pytest
from scipy import stats

from cfgym_baselines.evaluation.reports.statistics import (
    binomial_interval,
    crossed_interval,
    iqm_interval,
    ratio_interval,
    share_interval,
    step_share_interval,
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


@pytest.mark.slow
@pytest.mark.parametrize("kind", POOLED)
@pytest.mark.parametrize("seeds", [3, 5, 10])
@pytest.mark.parametrize("of_seeds", [0, 0.05, 0.5])
def test_pooled_intervals_cover_at_about_their_level(kind, seeds, of_seeds):
    (interval, truth), rng = POOLED[kind], np.random.default_rng(0)
    found = np.array([interval(simulated(rng, seeds, 60, of_seeds)) for _ in range(400)])
    assert np.mean((found[:, 1] <= truth) & (truth <= found[:, 2])) >= 0.89
    assert np.median(found[:, 2] - found[:, 1]) < 2 * 3.92 * found[:, 0].std()


@pytest.mark.parametrize("shared", [0, 0.5, 1])
def test_a_sweeps_overall_interval_allows_for_points_that_share_drops(shared):
    rng, found = np.random.default_rng(0), []
    for _ in range(600):
        points = shared**0.5 * rng.normal(size=100) + (1 - shared) ** 0.5 * rng.normal(
            size=(8, 100)
        )
        points[rng.random(points.shape) < 0.1] = np.nan
        found.append(iqm_interval(list(points[:, None])))
    _, low, high = np.transpose(found)
    assert 0.93 <= np.mean((low <= 0) & (high >= 0)) <= 0.98


@pytest.mark.parametrize("struck", [0.03, 0.3])
def test_the_interval_of_a_rare_violation_covers(struck):
    """A share of the episodes has a run of violations, of geometric length."""
    rng, truth = np.random.default_rng(0), struck * 2 / 50
    episodes = (rng.random((600, 1, 200)) < struck) * rng.geometric(0.5, (600, 1, 200)) / 50
    _, low, high = np.transpose([step_share_interval(each) for each in episodes])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.94
    assert np.median(high - low) < 2 * 3.92 * episodes.mean(axis=2).std()


def test_it_is_clopper_and_pearsons_for_whole_episodes():
    episodes = (np.arange(40) < 3).astype(float)
    assert step_share_interval(episodes[None]) == pytest.approx(binomial_interval(3, 40))


def test_the_bootstrap_of_a_mean_is_close_to_students_interval():
    values = np.random.default_rng(0).normal(size=400)
    _, low, high = ratio_interval(values[None], np.ones((1, 400)))
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert high - low == pytest.approx(expected.high - expected.low, rel=0.06)
