"""Which APs serve which devices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from cfgym import Problem, Scenario
from cfgym.radio.selection import FEW_APS, select_aps
from cfgym_baselines import solve


@pytest.mark.parametrize("seed", range(30))
def test_lzf_sheds_links_but_serves_as_many_devices_as_any_assignment(seed):
    rng = np.random.default_rng(seed)
    loss = np.where(rng.random((4, 8)) < 0.5, rng.uniform(70, 110, (4, 8)), np.inf)
    problem = Problem.from_path_loss(loss, scenario=Scenario(antennas_per_ap=3))
    places = csr_array(np.isfinite(loss).repeat(2, axis=0))
    assert problem.serving.sum(axis=1).max() <= 2
    assert problem.serving.any(axis=0).sum() == (maximum_bipartite_matching(places) >= 0).sum()
    assert np.isfinite(problem.evaluate(solve(problem, "equal").power_w).rates).all()


@given(
    aps=st.integers(1, 2 * FEW_APS),
    threshold=st.sampled_from([0.3, 0.75, 0.95, 1.0]),
    has_ties=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_each_device_takes_its_strongest_aps_until_the_threshold(aps, threshold, has_ties, seed):
    rng, shape = np.random.default_rng(seed), (2, aps, 5)
    gain = rng.integers(0, 4, shape).astype(float) if has_ties else rng.lognormal(0, 3, shape)
    expected = np.zeros(shape, bool)
    for drop, device in np.ndindex(2, 5):
        own, held = gain[drop, :, device], 0.0
        for ap in np.argsort(-own, kind="stable"):
            expected[drop, ap, device] = own[ap] > 0 and held < threshold * own.sum()
            held += own[ap]
    np.testing.assert_array_equal(select_aps(gain, threshold), expected)
