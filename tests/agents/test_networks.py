"""The graph networks."""

import numpy as np
import pytest

from cfgym import Problem, Scenario, draw_problems
from cfgym_agents import load


@pytest.mark.parametrize("name", ["lzf", "hall"])
def test_relabelling_only_permutes_the_output(name):
    agent, rng = load(name), np.random.default_rng(0)
    (problem,) = draw_problems(Scenario(num_aps=23, num_devices=7), 1)
    order = np.ix_(rng.permutation(23), devices := rng.permutation(7))
    shuffled = Problem.from_path_loss(problem.path_loss_db[order], problem.weights[devices])
    np.testing.assert_allclose(agent.allocate(shuffled), agent.allocate(problem)[order], atol=1e-5)
