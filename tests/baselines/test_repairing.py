"""Repair."""

import numpy as np

from cfgym import Scenario, draw_problems
from cfgym_baselines import repair, solve


def test_repair_meets_every_rate_and_stays_near():
    repaired = 0
    for problem in draw_problems(Scenario(required_rate=2.5), 12):
        power_w, best = solve(problem, "random").power_w, solve(problem, "fast")
        found = repair(problem, power_w)
        assert found.status == best.status
        if problem.evaluate(power_w).feasible:
            np.testing.assert_array_equal(found.power_w, power_w)
        elif best.status == "optimal":
            near, far = (
                np.linalg.norm(p**0.5 - power_w**0.5) for p in (found.power_w, best.power_w)
            )
            assert problem.evaluate(found.power_w).feasible
            assert near < far
            repaired += 1
    assert repaired > 2
