"""The closed forms against simulated channels."""

import numpy as np
import pytest

import judges
from cfgym import Scenario, draw_problems, ergodic_rates
from cfgym.fading.ergodic import instantaneous_sinr
from cfgym_baselines import solve


@pytest.mark.parametrize("precoder", judges.NETWORKS)
@pytest.mark.parametrize("options", [{}, {"num_pilots": 2}, {"evm": 0.2}])
def test_monte_carlo_confirms_the_theorems(precoder, options):
    scenario = Scenario(num_aps=4, antennas_per_ap=10, num_devices=4, precoder=precoder, **options)
    (problem,) = draw_problems(scenario, 1, seed=3)
    power_w = solve(problem, "equal").power_w
    result = problem.evaluate(power_w)
    inverse = 1 / np.concatenate(list(instantaneous_sinr(problem, power_w, 20_000, 0)))
    np.testing.assert_allclose(1 / inverse.mean(axis=0), result.sinr, rtol=0.03)
    ergodic = ergodic_rates(problem, power_w, 5000)
    assert (result.rates < ergodic + 0.01).all()
    assert result.rates.sum() < ergodic.sum() < 1.3 * result.rates.sum()
