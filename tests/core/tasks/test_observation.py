"""The scaling of observations."""

from itertools import product

import numpy as np
import pytest

from cfgym import Scenario, draw_problems
from cfgym.tasks.observation import ObservationLayout, forms_of, observe


def test_gains_are_shown_as_documented_over_the_whole_range():
    scenario = Scenario(num_aps=400, num_devices=50, precoder="mrt", ap_power_w=1)
    batch = draw_problems(scenario, 1)[0].batch
    ratios = np.geomspace(1e-12, 1e40, batch.signal.size).reshape(batch.signal.shape)
    ratios[0, 0, :2] = 0, 1e300
    shown = ObservationLayout.of(batch, 0).unpack(observe(batch, 0, (ratios, ratios))).signal
    expected = (np.log(ratios + 1e-6) / np.log(1e6)).clip(-1, 3)
    np.testing.assert_allclose(shown, expected, rtol=0, atol=5e-7)
    assert (shown[0, 0, 0], shown[0, 0, 1]) == (-1, 3)


@pytest.mark.parametrize("action_mode", ["factored", "per_link", "per_device"])
def test_no_two_forms_of_one_action_mode_give_observations_of_one_size(action_mode):
    forms = forms_of(action_mode)
    for aps, devices in product(range(1, 40), repeat=2):
        assert len({ObservationLayout(aps, devices, 0, form).size for form in forms}) == len(forms)
