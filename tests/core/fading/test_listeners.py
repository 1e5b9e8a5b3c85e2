"""The quick listener of RZF and local MMSE hears what the one for any precoder does."""

import math

import numpy as np
import pytest

from cfgym import Scenario, draw_problems
from cfgym.fading.listeners.general import LocalListener
from cfgym.fading.listeners.regularised import RegularisedListener
from cfgym.problem import transmitters_of
from cfgym.radio.antennas.moments import moments_of
from cfgym_baselines import solve


@pytest.mark.parametrize("precoder", ["rzf", "mmse", "lp_mmse"])
@pytest.mark.parametrize(
    "options",
    [
        {"antennas_per_ap": 4},
        {"antennas_per_ap": 1, "beam_norm": "mean", "rician": True},
        {"antennas_per_ap": 3, "num_pilots": 2, "angular_spread_deg": 10, "rician": True},
        {"antennas_per_ap": 3, "beam_norm": "mean", "pilot_power_w": (0.1, 0.2, 0.01, 0.1, 0.3)},
    ],
)
def test_both_hear_the_same_from_the_same_normal_numbers(precoder, options):
    size = {"num_aps": 4, "num_devices": 5, "fading_samples": 16}
    (problem,) = draw_problems(Scenario.preset("inf_sl", precoder=precoder, **size, **options), 1)
    transmitters, power_w = transmitters_of(problem), solve(problem, "equal").power_w
    arguments = transmitters, moments_of(transmitters), power_w, 2
    general, quick = LocalListener(*arguments), RegularisedListener(*arguments)
    normals = np.random.default_rng(0).standard_normal((9, math.prod(quick.shape)), np.float32)
    slots = np.array([8, 0, 3, 4, 1, 6])
    for block in range(len(quick.importance)):
        expected, found = np.zeros((2, 9, 5, 2))
        general.hear(block, normals, slots, expected)
        quick.hear(block, normals, slots, found)
        assert expected.any()
        np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())
