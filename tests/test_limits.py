"""Sizes inside the limits of a scenario that would exhaust memory are refused at once."""

import gymnasium
import numpy as np
import pytest

from cfgym import InputError, Scenario, draw_problems, packet_error
from cfgym.propagation import fields
from cfgym_baselines import solve
from helpers import STATIC


@pytest.mark.parametrize("method", ["fast", "gp", "slsqp"])
def test_solvers_refuse_too_many_links_on_shared_pilots(method):
    scenario = Scenario.preset("inf_dh", num_aps=400, num_devices=300, num_pilots=5)
    with pytest.raises(InputError, match="max_devices_per_ap"):
        solve(draw_problems(scenario, 1)[0], method)


def test_slsqp_refuses_what_would_not_fit():
    scenario = Scenario.preset("inf_dh", num_aps=256, num_devices=200, precoder="mrt")
    with pytest.raises(InputError, match=r"slsqp would need .* GB"):
        solve(draw_problems(scenario, 1)[0], "slsqp")


def test_packet_errors_refuse_too_many_shared_beams():
    scenario = Scenario(num_aps=2048, num_devices=1024, num_pilots=400)
    (problem,) = draw_problems(scenario, 1)
    with pytest.raises(InputError, match="beams on shared pilots"):
        packet_error(problem, solve(problem, "equal").power_w)


def test_too_many_large_halls_are_refused():
    size = {"num_aps": 1, "num_devices": 1000, "num_pilots": 100}
    env = gymnasium.make_vec(STATIC, 1001, preset="inf_dh", **size)
    with pytest.raises(InputError, match="at most 1,000 at once"):
        env.reset(seed=0)


def test_halls_drawn_in_parts_are_the_same(monkeypatch):
    positions_m = 30 * np.random.default_rng(0).random((7, 5, 2))
    whole = fields.sample_field(np.random.default_rng(1), positions_m, 3, 10.0)
    monkeypatch.setattr(fields, "PAIRS_AT_ONCE", 50)
    parts = fields.sample_field(np.random.default_rng(1), positions_m, 3, 10.0)
    np.testing.assert_array_equal(parts, whole)
