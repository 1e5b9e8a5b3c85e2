"""Solvers, rules and networks restate the SINR in their own unknowns. Each must be the simulator's.

A copy takes a problem, and returns some powers with the SINRs that it believes them to give.
"""

import cvxpy as cp
import numpy as np
import pytest
import torch

from cfgym import Scenario, draw_problems
from cfgym.batch import BatchArrays
from cfgym.problem import with_batch
from cfgym.radio.forms import Streams
from cfgym.radio.rate import sinr_for_rate
from cfgym.tasks import actions
from cfgym.tasks.observation import ObservationLayout, observe
from cfgym_agents.model.batch import TensorBatch
from cfgym_agents.networks import unrolled
from cfgym_agents.networks.hybrid import admission
from cfgym_agents.networks.links import LinkGraph
from cfgym_agents.networks.radio_graph import BeamGraph, RadioGraph
from cfgym_baselines.links import annealing, ascent, relaxation
from cfgym_baselines.links.task import FEATURES, observe_links
from cfgym_baselines.rules.traffic import rate_alone
from cfgym_baselines.solvers import cone, convex, gp, slsqp
from cfgym_baselines.solvers.fast import central
from cfgym_baselines.solvers.fast.central import network
from cfgym_baselines.solvers.fast.general import links as general
from cfgym_baselines.solvers.fast.paper import model
from cfgym_baselines.solvers.fast.paper.network import reduced_network, write_powers
from cfgym_baselines.solvers.fast.utility import RATE, goal_for

APS, DEVICES = 4, 6
SIZE = {"num_aps": APS, "num_devices": DEVICES, "floor_width_m": 500, "floor_length_m": 500}
RADIO = {"antennas_per_ap": 8, "evm": 0.05, "ap_power_w": (0.2, 0.1, 0.3, 0.15)}
UNIT_BUDGETS = {"ap_power_w": 1}
"""For copies that see only an observation, in which each gain is multiplied by its budget."""


def turned_beams(estimates, served):
    """Beams with complex means."""
    return estimates + 0.5j * estimates[:, :, ::-1]


PAPER = [{"precoder": name} for name in ("mrt", "fzf", "lzf")]
SHARED = [options | {"num_pilots": 3} for options in PAPER]
REAL = [*PAPER, *SHARED, {"precoder": "mmse", "num_pilots": 3, "angular_spread_deg": 10}]
LOCAL = [*REAL, {"precoder": turned_beams, "num_pilots": 3}]
CENTRAL = [{"precoder": "p_mmse", "num_pilots": 3}]
ANY = LOCAL + CENTRAL


def some_powers(problem, rng):
    if isinstance(problem.batch.form, Streams):
        return problem.beam_shares * rng.uniform(0.001, 0.02, DEVICES)
    return rng.uniform(0.01, 1 / DEVICES, (APS, DEVICES)) * problem.serving * budgets(problem)


def budgets(problem):
    return problem.budget_w[:, None]


def split(problem, bids, level):
    bids = bids * problem.serving
    return budgets(problem) * level * bids / (bids.sum(axis=1, keepdims=True) + 1e-100)


def tensor(array):
    return torch.tensor(array, dtype=torch.float32)[None]


def radio_graph(problem):
    layout = ObservationLayout.of(problem.batch, 0)
    return RadioGraph(layout.unpack(torch.from_numpy(observe(problem.batch))))


def link_fields(problem):
    observation = torch.from_numpy(observe_links(problem.scenario, problem.batch))
    return ObservationLayout.of(problem.batch, len(FEATURES)).unpack(observation)


def alone(problem, *devices):
    """The powers if every AP splits its budget equally among those of these that it serves."""
    return split(problem, np.isin(np.arange(DEVICES), devices), 1)


def torch_model(problem, rng):
    power_w = some_powers(problem, rng)
    return power_w, TensorBatch([problem]).evaluate(tensor(power_w)).sinr


def observed_model(problem, rng):
    power_w = some_powers(problem, rng)
    root_share = tensor(power_w / budgets(problem)).sqrt()
    return power_w, radio_graph(problem).model.signals(root_share).log_sinr.exp()


def factored_actions_in_torch(problem, rng):
    action = rng.uniform(-0.4, 0, DEVICES + APS)
    logs = actions.PRIORITY_SPAN * action[:DEVICES], actions.LEVEL_SPAN * action[DEVICES:]
    flow = radio_graph(problem).factored(*map(tensor, logs))
    return actions.decode("factored", problem.batch, action[None])[0], flow.log_sinr.exp()


def per_link_actions_in_torch(problem, rng):
    action = rng.uniform(-1, 0.5, (APS, DEVICES))
    flow = radio_graph(problem).per_link(tensor((action + 1) / 2))
    return actions.decode("per_link", problem.batch, action[None])[0], flow.log_sinr.exp()


def per_device_actions_in_torch(problem, rng):
    action, layout = rng.uniform(-0.3, 0.2, DEVICES), ObservationLayout.of(problem.batch, 0)
    graph = BeamGraph(layout.unpack(torch.from_numpy(observe(problem.batch))))
    return actions.decode("per_device", problem.batch, action[None])[0], graph.log_sinr_of(
        tensor(action)
    ).exp()


def fast_in_beams(problem, rng):
    batch, power_w = problem.batch, some_powers(problem, rng)
    arrays = network.StreamArrays(*central.stream_arrays(batch.form, batch))
    beams = network.beams_of(arrays, goal_for(batch, RATE), 0)
    x = power_w.sum(axis=0) / beams.most_w
    return power_w, beams.own * x / [network.noise_of(beams, x, k) for k in range(DEVICES)]


def links_network(problem, rng):
    graph, chosen = LinkGraph(link_fields(problem)), tensor(problem.serving)
    level = rng.random((APS, 1)) * problem.awake[:, None]
    priorities = tensor(rng.random((1, DEVICES)))
    share, signals = graph.flow(chosen, *graph.nulls(chosen), tensor(level), priorities)
    return split(problem, share[0].numpy(), level), signals.log_sinr.exp()


def unrolled_network(problem, rng):
    graph = unrolled.RelaxedGraph(link_fields(problem))
    log_level = np.where(problem.awake[:, None], -rng.random((APS, 1)), -60)
    fields = np.where(problem.serving, 40, -40), log_level, rng.random((1, DEVICES))
    signals = graph.signals(unrolled.Draft(*(tensor(each)[None] for each in fields)))
    power_w = split(problem, signals.power_share[0, 0].numpy(), np.exp(log_level))
    return power_w, signals.log_sinr.exp()


def fast_network(problem):
    batch = problem.batch
    return reduced_network(BatchArrays(*batch.packed()), goal_for(batch, RATE), 0)[:3]


def point_at(net, price, level):
    point = model.empty_point(*net.signal.shape)._replace(price=price, level=level)
    model.refresh(net, point)
    return point


def fast_in_prices(problem, rng):
    net, aps, devices = fast_network(problem)
    point = point_at(net, rng.uniform(0.5, 1, DEVICES), rng.uniform(0.5, 1, len(aps)))
    power_w = np.zeros((APS, DEVICES))
    write_powers(net, point, aps, devices, problem.budget_w, power_w)
    return power_w, point.sinr


def fast_in_links(problem, rng):
    links, ap, device = general.links_of(problem.batch, goal_for(problem.batch, RATE), 0)
    power_w = some_powers(problem, rng)
    signals = general.signals_at(links, np.sqrt(power_w / budgets(problem))[ap, device])
    return power_w, [general.sinr_of(signals, k) for k in range(DEVICES)]


def annealed_links(problem, rng):
    net = fast_network(problem)[0]._replace(
        signal=np.empty((APS, DEVICES)), interference=np.empty((APS, DEVICES))
    )
    choices = annealing._link_choices(problem.scenario, problem.batch)
    for m in range(APS):
        annealing._set_links.py_func(net, m, problem.serving, choices)
    price, level = rng.uniform(0.5, 1, DEVICES), rng.uniform(0.5, 1, APS) * problem.awake
    power_w = split(problem, net.signal * price**2, level[:, None] ** 2)
    return power_w, point_at(net, price, level).sinr


def relaxed_links(problem, rng):
    order = np.argsort(problem.pilots, kind="stable")
    drop = ascent.ordered_drop(problem.scenario, problem.batch, order)
    point, signals = relaxation.new_unknowns(APS, DEVICES), relaxation.new_signals(APS, DEVICES)
    log_price, log_level = rng.random(DEVICES), np.where(problem.awake, -rng.random(APS), -60)
    point.link[:], point.log_price[:] = problem.serving[:, order], log_price[order]
    point.log_level[:] = log_level
    relaxation.update_signals(drop, point, 1.0, signals)
    bids = problem.estimate_variance * np.exp(2 * log_price)
    sinr = (signals.amplitude**2 / signals.noise)[np.argsort(order)]
    return split(problem, bids, np.exp(2 * log_level)[:, None]), sinr


def slsqp_rates(problem, rng):
    links, power_w, batch = convex.links_of(problem), some_powers(problem, rng), problem.batch
    shannon = with_batch(problem, batch.with_demands(backoff=0.0))
    radio = slsqp._Radio(shannon, links, problem.budget_w.max())
    return power_w, np.expm1(radio.rates(np.sqrt(links.shares(power_w)) / radio.unit).values)


def cone_program(problem, rng):
    """The highest requirement that the cone of one device admits is its SINR."""
    links, power_w = convex.links_of(problem), some_powers(problem, rng)
    amplitude = cp.Constant(np.sqrt(links.shares(power_w)))
    constraint, *_, budget = cone.requirements(problem, links, amplitude, 0.0)
    for level in budget.variables():
        level.value = np.sqrt(links.by_ap @ links.shares(power_w))
    room, noise = (each.value for each in constraint.args)
    return power_w, problem.required_sinr * room**2 / (noise**2).sum(axis=1)


def geometric_program(problem, rng):
    """Its bounds are tight at the powers that they are made for."""
    links, power_w, log_sinr = (
        convex.links_of(problem),
        some_powers(problem, rng),
        cp.Variable(DEVICES),
    )
    log_share, constraints = gp._inner_bounds(links, power_w, np.arange(DEVICES), log_sinr)
    fixed = log_share == np.log(links.shares(power_w))
    cp.Problem(cp.Maximize(cp.sum(log_sinr)), [*constraints, fixed]).solve(solver="CLARABEL")
    return power_w, np.exp(log_sinr.value)


def sinr_of_rates(problem, rates):
    return sinr_for_rate(rates, problem.batch.backoff, problem.batch.payload_share)[0]


def served_alone(problem, rng):
    sinr = sinr_of_rates(problem, rate_alone(problem.batch))
    return alone(problem, 2), sinr * (np.arange(DEVICES) == 2)


def served_alone_in_torch(problem, rng):
    sinr = radio_graph(problem).log_sinr_alone().exp().numpy()
    return alone(problem, 2), sinr * (np.arange(DEVICES) == 2)


def served_in_pairs(problem, rng):
    first, second = np.flatnonzero(problem.serving[problem.serving.sum(axis=1).argmax()])[:2]
    best = rate_alone(problem.batch)
    kept, rates = 1 - admission._rate_losses(problem.batch, best)[0], 0 * best
    rates[0, first], rates[0, second] = kept[second, first], kept[first, second]
    return alone(problem, first, second), sinr_of_rates(problem, rates * best)


COPIES = {
    torch_model: ANY,
    observed_model: REAL + CENTRAL,
    per_device_actions_in_torch: CENTRAL,
    fast_in_beams: CENTRAL,
    factored_actions_in_torch: [each | UNIT_BUDGETS for each in PAPER + SHARED],
    per_link_actions_in_torch: PAPER + SHARED,
    links_network: PAPER,
    unrolled_network: PAPER + SHARED,
    fast_in_prices: PAPER,
    fast_in_links: LOCAL,
    annealed_links: PAPER,
    relaxed_links: PAPER + SHARED,
    slsqp_rates: ANY,
    cone_program: ANY,
    geometric_program: PAPER + SHARED + CENTRAL,
    served_alone: PAPER + SHARED,
    served_alone_in_torch: PAPER + SHARED,
    served_in_pairs: [each | UNIT_BUDGETS for each in PAPER],
}


@pytest.mark.parametrize("copy", COPIES)
def test_each_copy_of_the_sinr_is_the_simulators(copy):
    for options in COPIES[copy]:
        (problem,) = draw_problems(Scenario(**SIZE | RADIO | options), 1)
        assert not problem.serving.all()
        power_w, believed = copy(problem, np.random.default_rng(0))
        sinr = problem.evaluate(power_w).sinr
        assert sinr.max() > 1
        np.testing.assert_allclose(np.ravel(believed), sinr, rtol=1e-3, err_msg=str(options))
