"""The round-robin scheduler."""

import numpy as np
import pytest

import judges
from cfgym import Scenario, draw_problems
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
