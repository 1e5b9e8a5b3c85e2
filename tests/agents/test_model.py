"""The model in torch, and that networks run on any device."""

import gymnasium
import numpy as np
import pytest
import torch

from cfgym import InputError, Scenario, draw_problems
from cfgym.config.setup import Setup
from cfgym.objectives import OBJECTIVES
from cfgym.tasks.base import layout_of
from cfgym_agents import TensorBatch
from cfgym_agents.networks.graph import GraphCritic
from cfgym_agents.networks.registry import NETWORKS, find_network, make_actor
from cfgym_baselines import solve
from helpers import SMALL

FORMS = [{}, {"num_pilots": 2}, {"precoder": "mmse", "num_pilots": 2, "fading_samples": 16}]
GRAPH_NETWORKS = [name for name in NETWORKS if find_network(name).is_graph]
NETWORKS_AND_FORMS = [
    (name, form)
    for name in GRAPH_NETWORKS
    for form in ([{"precoder": "p_mmse", "fading_samples": 16}] if name == "central" else FORMS)
]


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
@pytest.mark.parametrize("mode", [None, "factored", "per_link"])
@pytest.mark.parametrize("narrow", [True, False])
def test_it_decodes_and_observes_as_the_environment_does(narrow, mode, form):
    options = SMALL | form | {"ap_power_w": [0.1, 0.2, 2, 0.01], "required_rate": 2}
    problems = draw_problems(Scenario(**options), 3)
    options |= {"narrow_actions": narrow} | ({"action_mode": mode} if mode else {})
    env = gymnasium.make_vec("cfgym/PowerAllocation-v1", 3, observation="dict", **options)
    observations, _ = env.reset(options={"problems": problems})
    actions = np.random.default_rng(0).uniform(-1.2, 1.2, env.action_space.shape)

    batch = TensorBatch(problems, dtype=torch.float64)
    np.testing.assert_allclose(batch.decode(actions, mode, narrow), env.decode(actions), rtol=1e-9)
    np.testing.assert_equal({k: v.numpy() for k, v in batch.observation().items()}, observations)
    inside = torch.tensor(0.7 * actions, requires_grad=True)
    assert torch.autograd.gradcheck(lambda each: batch.decode(each, mode, narrow), inside)

    on_meta = TensorBatch(problems, "meta")[1:]
    found = [on_meta.decode(actions[1:], mode, narrow), *on_meta.observation().values()]
    assert {each.device.type for each in found} == {"meta"}


def test_indexing_gives_those_drops():
    batch = TensorBatch(draw_problems(Scenario(**SMALL), 4))
    for index in (slice(1, None, 2), [3, 1], torch.tensor([1, 1]), batch.weights[:, 0] > 0.3):
        torch.testing.assert_close(batch[index].weights, batch.weights[index])
    torch.testing.assert_close(batch[-1].weights, batch.weights[3:])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"num_aps": 5}, "size"),
        ({"num_pilots": 2}, "form"),
        ({"objective": "max_min"}, "objective"),
        ({"bandwidth_hz": 2e7}, "differ"),
    ],
)
def test_problems_that_cannot_share_a_batch_are_refused(other, message):
    problems = [draw_problems(Scenario(**SMALL | each), 1)[0] for each in ({}, other)]
    with pytest.raises(InputError, match=message):
        TensorBatch(problems)


def test_powers_of_another_shape_are_refused_and_negative_ones_score_nothing():
    batch = TensorBatch(draw_problems(Scenario(**SMALL, required_rate=0), 2))
    power_w = batch.decode(torch.zeros(2, 8))
    with pytest.raises(InputError, match="shape"):
        batch.evaluate(power_w[0])
    power_w[0, :, 0] *= -1
    assert batch.evaluate(power_w).score.sign().tolist() == [0, 1]


@pytest.mark.parametrize(("name", "form"), NETWORKS_AND_FORMS)
def test_networks_stay_on_their_device(name, form):
    on_links = find_network(name).decides == ("serving",)
    action_mode = "per_device" if name == "central" else "per_link"
    options = {"task": "links"} if on_links else {"action_mode": action_mode}
    task = Setup.parse(**SMALL | form | options).build(2, "train")
    observation = torch.empty(2, layout_of(task).size, device="meta")
    actor = make_actor(name, task.features, task.action_mode, 4, 2).to("meta")
    action = actor(observation, layout_of(task))
    assert (action.device.type, action.shape) == ("meta", (2, task.action_size))
    critic = GraphCritic(task.features, 4, action_mode).to("meta")
    assert critic(observation, layout_of(task), action).device.type == "meta"
