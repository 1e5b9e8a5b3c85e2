"""Which setting wins."""

import numpy as np
import pytest

from cfgym import InputError, Scenario, Site, draw_problems
from cfgym.config.files import read_config, trusted_layer, write_config
from cfgym.config.layers import Source
from cfgym.config.setup import Setup

SITE = Site(path_loss_db=np.full((3, 2), 80.0), required_rate=np.array([1.0, 2.0]))


def stored(setup, folder):
    """The setup after a trip through settings.toml."""
    write_config(folder, setup)
    path = folder / "settings.toml"
    return Setup.from_layer(trusted_layer(read_config(path, skip=""), Source.RUN, path, False))


def test_a_keyword_beats_a_preset_and_that_beats_a_scenario():
    scenario = Scenario(num_aps=5, num_devices=4, required_rate=2)
    merged = Setup.parse(scenario=scenario, preset="inf_dh", num_devices=7).scenario
    assert (merged.num_devices, merged.num_aps, merged.required_rate) == (7, 18, 2)


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize(
    ("chosen", "expected"),
    [({}, [1, 2]), ({"required_rate": 0.5}, [0.5, 0.5]), ({"required_rate": 3}, [3, 3])],
)
def test_a_new_site_replaces_a_default_but_not_a_choice(tmp_path, is_stored, chosen, expected):
    setup = Setup.parse(**chosen)
    setup = (stored(setup, tmp_path) if is_stored else setup).changed({"site": SITE})
    batch = setup.drops("all").draw(np.random.default_rng(0), 1).batch
    assert batch.required_rate.tolist() == [expected]


@pytest.mark.parametrize(("chosen", "expected"), [({}, 0), ({"shadowing_db": 6}, 6)])
def test_a_new_channel_replaces_only_the_tasks_default_shadowing(tmp_path, chosen, expected):
    setup = stored(Setup.parse("mobile", **chosen), tmp_path)
    assert setup.scenario.shadowing_db == 6
    assert setup.changed({"channel": "inf_dl"}).scenario.shadowing_db == expected


@pytest.mark.parametrize("chosen", [{}, {"ap_power_w": 3}, {"precoder": "rzf"}])
@pytest.mark.parametrize("preset", ["paper", "inf_dh"])
def test_a_preset_replaces_what_urban_gave_but_not_what_was_chosen(preset, chosen, tmp_path):
    run = stored(Setup.parse(preset="urban", channel="three_slope", **chosen), tmp_path)
    assert run.changed({"preset": preset}).scenario == Scenario.preset(preset, **chosen)
    run = stored(Setup.parse(preset=preset, **chosen), tmp_path)
    assert run.changed({"preset": "urban"}).scenario == Scenario.preset("urban", **chosen)


def test_a_site_keeps_urbans_correlation_but_does_not_wrap_around(tmp_path):
    run = stored(Setup.parse(preset="urban"), tmp_path)
    scenario = run.changed({"site": Site(ap_positions_m=[[10, 10], [190, 90]])}).scenario
    assert (scenario.angular_spread_deg, scenario.wrap_around) == (10, None)
    with pytest.raises(InputError, match="angular_spread_deg=none"):
        run.changed({"site": SITE})
    assert Setup.parse(wrap_around=True).changed({"channel": "urban"}).scenario.wrap_around


@pytest.mark.parametrize(
    ("channel", "wraps"), [("urban", True), ("three_slope", True), ("inf_dl", None)]
)
def test_urban_wraps_around_with_every_channel_that_can(channel, wraps, tmp_path):
    run = stored(Setup.parse(preset="urban"), tmp_path)
    assert run.changed({"channel": channel}).scenario.wrap_around is wraps


def test_a_sites_demands_win_over_those_that_urban_gave(tmp_path):
    site = Site(device_positions_m=[[100, 100], [400, 300], [700, 800]], weights=[3, 1, 2])
    setup = stored(Setup.parse(preset="urban"), tmp_path).changed({"site": site})
    for each in (setup, stored(setup, tmp_path)):
        (problem,) = draw_problems(each.scenario, 1, site=each.site)
        assert (sorted(problem.weights), problem.required_rate.max()) == ([1, 2, 3], 0)
