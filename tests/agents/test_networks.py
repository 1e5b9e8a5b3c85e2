"""The graph networks."""

import gymnasium
import numpy as np
import pytest
import torch

from cfgym import Problem, Scenario, draw_problems
from cfgym.tasks.actions import LEVEL_SPAN, PRIORITY_SPAN
from cfgym_agents import load
from cfgym_agents.networks.radio_graph import RadioGraph
from helpers import STATIC


@pytest.mark.parametrize("pilots", [None, 4])
def test_the_networks_own_sinr_is_the_simulators(pilots):
    env = gymnasium.make_vec(STATIC, 8, num_pilots=pilots)
    graph = RadioGraph(torch.from_numpy(env.reset(seed=0)[0]))
    action = torch.rand(8, 26, generator=torch.manual_seed(0)) * 0.4 - 0.4
    flow = graph.factored(PRIORITY_SPAN * action[:, :10], LEVEL_SPAN * action[:, 10:])
    np.testing.assert_allclose(flow.log_sinr.exp(), env.step(action.numpy())[4]["sinr"], rtol=1e-3)


@pytest.mark.parametrize("name", ["lzf", "hall"])
def test_relabelling_only_permutes_the_output(name):
    agent, rng = load(name), np.random.default_rng(0)
    (problem,) = draw_problems(Scenario(num_aps=23, num_devices=7), 1)
    order = np.ix_(rng.permutation(23), devices := rng.permutation(7))
    shuffled = Problem.from_path_loss(problem.path_loss_db[order], problem.weights[devices])
    np.testing.assert_allclose(agent.allocate(shuffled), agent.allocate(problem)[order], atol=1e-5)
