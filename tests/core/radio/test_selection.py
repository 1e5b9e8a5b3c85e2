"""Which APs serve which devices."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from cfgym import Problem, Scenario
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
