"""The model in torch, and that networks run on any device."""

import numpy as np
import pytest
import torch

from cfgym import Scenario, draw_problems
from cfgym.config.setup import Setup
from cfgym.objectives import OBJECTIVES
from cfgym.tasks.base import layout_of
from cfgym_agents.model.batch import TensorBatch
from cfgym_agents.networks.graph import GraphCritic
from cfgym_agents.networks.registry import NETWORKS, find_network, make_actor
from cfgym_baselines import solve
from helpers import SMALL

FORMS = [{}, {"num_pilots": 2}, {"precoder": "mmse", "num_pilots": 2, "fading_samples": 16}]
GRAPH_NETWORKS = [name for name in NETWORKS if find_network(name).is_graph]


def drops_and_powers(objective, form):
    """Drops in which an AP sleeps; with powers that are optimal, too low, and over a budget."""
    scenario = Scenario(
        objective=objective, sleep_power_w=0.3, traffic_power_w_per_gbps=20, **SMALL | form
    )
    awake = np.arange(4)[:, None] > 0
    problems = [each.with_links(awake & (each.gain > 0)) for each in draw_problems(scenario, 3)]
    power_w = np.array([solve(each, "fast").power_w for each in problems])
    power_w[1] *= 1e-3
    power_w[2, 1] += 0.1
    return problems, power_w


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_it_scores_as_the_simulator_does(objective, form):
    problems, power_w = drops_and_powers(objective, form)
    found = TensorBatch(problems, dtype=torch.float64).evaluate(torch.from_numpy(power_w))
    for i, problem in enumerate(problems):
        expected = problem.batch.evaluate(power_w[i : i + 1])
        np.testing.assert_allclose(found.rates[i], expected.rates[0], rtol=1e-9)
        shortfall = (problem.required_rate - expected.rates[0]).clip(min=0)
        np.testing.assert_allclose(found.shortfall[i], shortfall, atol=1e-9)
        assert found.objective[i] == pytest.approx(expected.value[0], rel=1e-9)
        assert found.score[i] == pytest.approx(expected.score[0], rel=1e-9)
    assert found.score[0] > 0 == found.score[2]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_its_gradients_are_right_and_finite_at_zero(objective, form):
    problems, power_w = drops_and_powers(objective, form)
    batch = TensorBatch(problems[:1], dtype=torch.float64)
    some = torch.tensor(power_w[:1] + 0.01, requires_grad=True)
    assert torch.autograd.gradcheck(lambda each: batch.evaluate(each).objective, some, atol=1e-4)
    for kept in (0.0, torch.arange(4) > 0):
        (gradient,) = torch.autograd.grad(batch.evaluate(some * kept).objective.sum(), some)
        assert gradient.isfinite().all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_model_stays_on_its_device(objective, form):
    problems, power_w = drops_and_powers(objective, form)
    found = TensorBatch(problems, "meta").evaluate(torch.empty(power_w.shape, device="meta"))
    assert {each.device.type for each in found} == {"meta"}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", GRAPH_NETWORKS)
def test_networks_stay_on_their_device(name, form):
    on_links = find_network(name).decides == ("serving",)
    options = {"task": "links"} if on_links else {"action_mode": "per_link"}
    task = Setup.parse(**SMALL | form | options).build(2, "train")
    observation = torch.empty(2, layout_of(task).size, device="meta")
    actor = make_actor(name, task.features, task.action_mode, 4, 2).to("meta")
    action = actor(observation, layout_of(task))
    assert (action.device.type, action.shape) == ("meta", (2, task.action_size))
    critic = GraphCritic(task.features, 4, "per_link").to("meta")
    assert critic(observation, layout_of(task), action).device.type == "meta"
