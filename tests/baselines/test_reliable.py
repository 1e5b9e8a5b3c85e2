"""The method that makes the error target true."""

import numpy as np

from cfgym import Problem, Scenario, draw_problems, packet_error
from cfgym_baselines import solve


def test_it_mends_a_drop_on_which_the_optimum_misses_the_target():
    problem = draw_problems(Scenario(), 7)[6]
    fast, found = solve(problem, "fast"), solve(problem, "reliable")
    assert packet_error(problem, fast.power_w).low.max() > 1e-7
    assert (found.status, found.short) == ("optimal", ())
    chosen = problem if found.serving is None else problem.with_links(found.serving)
    assert packet_error(chosen, found.power_w, seed=9).probability.max() < 1e-7
    assert chosen.evaluate(found.power_w).score > 0.95 * fast.history[-1]


def test_it_names_the_devices_that_it_cannot_mend():
    scenario = Scenario(precoder="mrt", num_aps=1, num_devices=2, antennas_per_ap=4)
    problem = Problem.from_path_loss([[80, 85]], scenario=scenario)
    found = solve(problem, "reliable")
    assert (found.status, found.short) == ("failed", (0, 1))
    assert problem.evaluate(found.power_w).feasible
    assert np.all(packet_error(problem, found.power_w).low > 1e-7)
