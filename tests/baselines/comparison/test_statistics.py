"""Intervals."""

import numpy as np
import pytest

from cfgym_baselines.comparison.statistics import binomial_interval, iqm_interval


def test_intervals():
    assert binomial_interval(0, 2000)[2] == pytest.approx(1 - 0.025 ** (1 / 2000))
    value, low, high = iqm_interval([np.array([[0.0, 1, 2, 3]]), np.array([[4.0, 5, 6, 1000]])])
    assert low < value == 3.5 < high
