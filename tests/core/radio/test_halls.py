"""The indoor factories of 3GPP TR 38.901."""

import gymnasium
import numpy as np
import pytest
from scipy.special import ndtr

from cfgym import InputError, Scenario
from cfgym.propagation.channels import _may_have_los, make_channel
from cfgym.propagation.fields import sample_field
from cfgym.radio import halls
from helpers import MOBILE, STATIC

# Computed by Sionna 2.2.0: GHz, heights, distance; losses in and out of sight, and its chance.
PUBLISHED = [
    ("sl", 3.5, 1.5, 1.5, 2.0, 48.649438, 51.557626, 0.9563525),
    ("sl", 28.0, 1.5, 1.5, 50.0, 95.863858, 105.266896, 0.32768),
    ("dl", 3.5, 1.5, 1.5, 2.0, 48.649438, 51.557626, 0.4),
    ("dl", 28.0, 1.5, 1.5, 50.0, 95.863858, 108.19639, 1.12589991e-10),
    ("sh", 3.5, 8.0, 1.5, 2.0, 60.077244, 62.430146, 0.996572908),
    ("sh", 28.0, 8.0, 1.5, 50.0, 95.942099, 100.503171, 0.917755336),
    ("dh", 3.5, 8.0, 1.5, 2.0, 60.077244, 62.744334, 0.530277342),
    ("dh", 28.0, 8.0, 1.5, 50.0, 95.942099, 99.860301, 1.29591576e-07),
]
# The strongest link's loss at 10%, 50% and 90% in 3GPP R1-1909704, as quadriga-lib quotes it.
CALIBRATION = {
    "sl": (66.4, 60.5, 51.8),
    "dl": (81.7, 73.1, 60.3),
    "sh": (74.3, 69, 62.2),
    "dh": (68.8, 64.4, 59.3),
}


@pytest.mark.parametrize("case", PUBLISHED)
def test_loss_and_sight(case):
    name, ghz, ap_m, device_m, along_m, los_db, nlos_db, chance = case
    hall = halls.HALLS[f"inf_{name}"]
    found = halls.hall_loss_db(hall, np.hypot(along_m, ap_m - device_m), ghz * 1e9)
    assert found == pytest.approx((los_db, nlos_db), abs=1e-5)
    range_m = halls.los_range_m(hall, hall.clutter, ap_m, device_m)
    assert np.exp(-along_m / range_m) == pytest.approx(chance, rel=1e-5)


@pytest.mark.parametrize("name", CALIBRATION)
def test_the_strongest_links_match_the_calibration(name):
    (envs := gymnasium.make_vec(STATIC, 500, preset=f"inf_{name}")).reset(seed=0)
    strongest = [problem.path_loss_db.min(axis=0) for problem in envs.problems]
    found = np.percentile(strongest, [90, 50, 10])
    np.testing.assert_allclose(found, CALIBRATION[name], atol=3.5 if name == "dl" else 1.2)


@pytest.mark.parametrize("moving", [False, True])
def test_the_loss_is_the_mixture_that_the_standard_gives(moving):
    scenario, rng = Scenario.preset("inf_dl", num_aps=1), np.random.default_rng(0)
    channel, places_m = make_channel(scenario, np.zeros((1, 2))), np.full((20_000, 1, 2), [2.0, 0])
    gain, _ = channel.gain_map(20_000, rng)(places_m) if moving else channel.draw(places_m, rng)
    loss_db = -10 * np.log10(gain * scenario.noise_power_w)
    *_, los_db, nlos_db, chance = next(each for each in PUBLISHED if each[:2] == ("dl", 3.5))
    assert loss_db.mean() == pytest.approx(chance * los_db + (1 - chance) * nlos_db, abs=0.15)
    apart = chance * (1 - chance) * (nlos_db - los_db) ** 2
    assert loss_db.var() == pytest.approx(chance * 4.3**2 + (1 - chance) * 7.2**2 + apart, rel=0.04)


def test_a_drop_has_the_correlation_of_its_places():
    places_m = np.tile([[50.0, 50], [50, 50], [55, 50], [50, 70]], (2000, 1, 1))
    values = sample_field(np.random.default_rng(0), places_m, 4, 10).reshape(-1, 4)
    np.testing.assert_allclose(np.cov(values.T)[0], np.exp([0, 0, -0.5, -2]), atol=0.05)


def test_a_vehicle_that_stands_still_keeps_its_loss():
    env = gymnasium.make(MOBILE, preset="inf_dh", min_speed_mps=0, max_speed_mps=0).unwrapped
    env.reset(seed=0)
    before = env.true_problem.path_loss_db
    env.step(np.zeros(38))
    np.testing.assert_array_equal(env.true_problem.path_loss_db, before)
    assert env.scenario.shadowing_db == 0


def test_each_value_of_a_preset_can_be_changed():
    scenario = gymnasium.make(
        STATIC, preset="inf_dh", evm=0, clutter_density=0.4
    ).unwrapped.scenario
    assert scenario == Scenario.preset("inf_dh", evm=0, clutter_density=0.4)
    assert (scenario.num_aps, scenario.evm) == (18, 0)
    with pytest.raises(InputError, match="above the clutter"):
        Scenario.preset("inf_dh", ap_height_m=3)


def test_the_quick_test_for_sight_rules_out_only_hidden_links():
    view, chance = np.meshgrid(np.linspace(-6, 3, 901), np.geomspace(1e-9, 1, 1801))
    ruled_out = ~_may_have_los(view, chance)
    assert ruled_out.any()
    assert (ndtr(view) >= chance)[ruled_out].all()


@pytest.mark.parametrize("moving", [False, True])
def test_shadowing_and_sight_decorrelate_over_the_standards_distances(moving, monkeypatch):
    """They are 10 m, and half the size of the clutter, which in this hall is 10 m."""
    channel = make_channel(Scenario.preset("inf_sl", num_aps=4), np.zeros((4, 2)))
    monkeypatch.setattr(channel, "_gain", lambda places_m, *fields: fields)
    rng, places_m = np.random.default_rng(0), np.tile([[50.0, 50], [55, 50]], (2000, 1, 1))
    fields = channel.gain_map(2000, rng)(places_m) if moving else channel.draw(places_m, rng)
    found = [np.corrcoef(each.reshape(-1, 2).T)[0, 1] for each in fields]
    np.testing.assert_allclose(found, np.exp([-5 / 10, -5 / 5]), atol=0.05)
