"""The round-robin scheduler."""

import numpy as np
import pytest

import judges
from cfgym import InputError, Problem, Scenario, draw_problems
from cfgym_baselines import round_robin


@pytest.mark.parametrize(("devices", "sizes"), [(8, [8]), (9, [5, 4]), (17, [6, 6, 5])])
def test_the_scheduler_uses_the_fewest_groups(devices, sizes):
    (problem,) = draw_problems(Scenario(precoder="mrt", num_devices=devices), 1)
    schedule = round_robin(problem, precoder="fzf")
    assert [len(group) for group in schedule.groups] == sizes
    rates = [
        judges.rate(judges.sinr(part, found.power_w), len(part.weights)) / len(sizes)
        for part, found in zip(schedule.problems, schedule.solutions, strict=True)
    ]
    np.testing.assert_allclose(schedule.rates, np.concatenate(rates), rtol=1e-6)
    assert schedule.rates.min() >= 0.5 - 1e-5
    assert schedule.score == pytest.approx(problem.weights @ schedule.rates)


def test_it_keeps_shared_pilots_and_own_links():
    (problem,) = draw_problems(Scenario(precoder="mrt", num_devices=20, num_pilots=5), 1)
    problem = problem.with_links(problem.gain == problem.gain.max(axis=0))
    (part,) = round_robin(problem, precoder="fzf").problems
    np.testing.assert_array_equal(part.pilots, problem.pilots)
    np.testing.assert_array_equal(part.serving, problem.serving)


def nearest_ap(problem):
    layout = problem.layout
    distances = np.linalg.norm(layout.ap_positions_m[:, None] - layout.device_positions_m, axis=2)
    return distances == distances.min(axis=0)


def test_own_links_see_the_positions_of_each_group():
    (problem,) = draw_problems(Scenario(serving=nearest_ap), 1)
    groups = round_robin(problem, groups=2).problems
    np.testing.assert_array_equal(np.hstack([each.serving for each in groups]), problem.serving)
    with pytest.raises(InputError, match="without positions"):
        Problem.from_path_loss(problem.path_loss_db, scenario=problem.scenario)


def test_own_links_see_positions_when_solve_looks_for_advice(cli):
    flags = ("--method", "fast", "--serving", f"{__name__}:nearest_ap", "--required-rate", 20)
    assert "Lower required_rate" in cli("solve", *flags, code=1).err


@pytest.mark.filterwarnings("ignore:The scenario has no model")
def test_the_scenario_of_a_custom_precoder_is_scheduled_as_mrt():
    (drop,) = draw_problems(Scenario(precoder="mrt"), 1)
    custom = Problem.from_gains(drop.signal_gain, drop.interference_gain, drop.weights).scenario
    reused = Problem.from_path_loss(drop.path_loss_db, scenario=custom)
    assert round_robin(reused).score == pytest.approx(round_robin(drop).score)
