"""Which setting wins."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfgym import InputError, Scenario, Site, draw_problems
from cfgym.config.files import read_config, trusted_layer, write_config
from cfgym.config.layers import Layer, Source, merge
from cfgym.config.notices import notices_of
from cfgym.config.setup import Setup
from cfgym.scenario import PLACE, Subject
from cfgym.support.checks import NoticeWarning
from helpers import STATIC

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


def test_every_setting_says_what_it_describes():
    assert all(isinstance(field.metadata["subject"], Subject) for field in Scenario.fields())


FAR = Site(ap_positions_m=[[0, 0], [0, 10]], device_positions_m=[[1000, 0], [1000, 10]])


def test_urban_does_not_fold_a_users_positions():
    setup = Setup.parse(preset="urban", site=FAR, num_devices=2)
    (problem,) = draw_problems(setup.scenario, 1, site=setup.site)
    assert problem.path_loss_db.min() == pytest.approx(30.5 + 36.7 * 3, abs=0.01)
    assert "The site replaces wrap_around=True" in " ".join(notices_of(setup))


@pytest.mark.parametrize("position", [[1001, 5], [-1, 5]])
def test_positions_outside_a_wrapped_floor_are_refused(position):
    site = Site(device_positions_m=[position])
    with pytest.raises(InputError, match="Turn wrap_around off"):
        Setup.parse(preset="urban", wrap_around=True, site=site, num_devices=1)
    with pytest.raises(InputError, match="Turn wrap_around off"):
        draw_problems(Scenario.preset("urban", num_devices=1), 1, site=site)


def test_a_scenarios_rate_wins_over_a_sites_and_a_presets():
    scenario = Scenario(required_rate=3, num_aps=3, num_devices=2)
    assert Setup.parse(scenario=scenario, preset="urban").scenario.required_rate == 3
    with pytest.warns(NoticeWarning, match="required_rate=3.0 replaces the site's"):
        env = gymnasium.make(STATIC, scenario=scenario, site=SITE).unwrapped
    with pytest.warns(NoticeWarning, match="required_rate=3.0 replaces the site's"):
        (drawn,) = draw_problems(scenario, 1, site=SITE)
    env.reset(seed=0)
    assert env.problem.required_rate.tolist() == drawn.required_rate.tolist() == [3, 3]


@pytest.mark.filterwarnings("ignore:The scenario's floor wraps")
@pytest.mark.parametrize("preset", ["paper", "urban"])
def test_a_sites_rates_win_over_those_of_a_scenario_that_nobody_chose(preset):
    site = Site(device_positions_m=[[5, 5], [9, 9]], required_rate=[1, 2])
    setup = Setup.parse(scenario=(scenario := Scenario.preset(preset, num_devices=2)), site=site)
    for each in (
        draw_problems(scenario, 1, site=site),
        draw_problems(setup.scenario, 1, site=setup.site),
    ):
        assert each[0].required_rate.tolist() == [1, 2]


WRITTEN = {
    "num_aps": 9,
    "antennas_per_ap": 12,
    "floor_width_m": 700,
    "shadowing_db": 3,
    "evm": 0.1,
    "near_distance_m": 5,
    "precoder": "mrt",
    "ap_power_w": 0.2,
    "required_rate": 0.5,
    "error_probability": 1e-5,
    "weights": 2,
}


@given(
    st.sets(st.sampled_from(sorted(WRITTEN))),
    st.sampled_from([Source.RUN, Source.FILE, Source.CALLER, None]),
    st.sampled_from([{}, {"preset": "paper"}, {"preset": "inf_dh"}, {"preset": "urban"}]),
    st.sampled_from([{}, {"site": Site(ap_positions_m=np.ones((9, 2)))}, {"task": "mobile"}]),
)
@settings(max_examples=150)
def test_what_a_user_wrote_is_kept_or_named_in_a_notice(names, source, preset, more):
    written = {name: WRITTEN[name] for name in names}
    if source is None:  # in a whole scenario, a default value is no choice
        written = {k: v for k, v in written.items() if v != getattr(Scenario, k)}
        lower = Layer({"scenario": Scenario(**written)})
    else:
        lower = (
            Setup.parse(**written).as_layer() if source is Source.RUN else Layer(written, source)
        )
    setup = Setup.from_layer(merge(lower, preset | more))
    for name, value in written.items():
        is_kept, is_named = (
            getattr(setup.scenario, name) == value,
            f"{name}=" in str(setup.merge_notices),
        )
        assert is_kept != is_named
        assert is_kept or (source is not Source.CALLER and name in PLACE)


def test_a_wide_angular_spread_gets_a_notice():
    wide, narrow = (notices_of(Setup.parse(preset="urban", angular_spread_deg=x)) for x in (16, 15))
    assert "for small angles" in wide[0] and not narrow


def test_a_whole_scenario_never_wraps_a_site_silently():
    scenario = Scenario.preset("urban", num_aps=2, num_devices=2)
    with pytest.raises(InputError, match="Turn wrap_around off"):
        draw_problems(scenario, 1, site=FAR)
    inside = Site(ap_positions_m=FAR.ap_positions_m, device_positions_m=[[990, 0], [5, 5]])
    with pytest.warns(NoticeWarning, match="floor wraps around"):
        draw_problems(scenario, 1, site=inside)
    assert "floor wraps around" in str(Setup.parse(scenario=scenario, site=inside).merge_notices)
    of_a_run = Setup.parse(scenario=scenario).changed({"site": inside})
    assert not of_a_run.scenario.wrap_around and "wrap_around" in str(of_a_run.merge_notices)


def test_a_rate_that_only_happens_to_be_a_presets_wins():
    scenario = Scenario(channel="urban", required_rate=0)
    site = Site(device_positions_m=[[5, 5], [9, 9]], required_rate=[1, 2])
    setup = Setup.parse(scenario=scenario, site=site, num_devices=2)
    assert setup.site.required_rate is None and "required_rate" in str(setup.merge_notices)


def test_a_preset_names_the_site_that_it_replaces():
    assert "the run's site" in str(
        Setup.parse(site=FAR).changed({"preset": "inf_dh"}).merge_notices
    )


def test_a_typed_file_is_not_taken_for_one_of_cfgyms(tmp_path):
    names = "noise_figure_db", "block_duration_s", "near_distance_m", "far_distance_m", "ap_power_w"
    lines = [f"{name} = {getattr(Scenario, name)}" for name in names]
    (path := tmp_path / "a.toml").write_text("\n".join(['preset = "urban"', *lines]))
    layer = trusted_layer(read_config(path, "training"), Source.FILE, path, False)
    assert Setup.from_layer(layer).scenario.ap_power_w == 0.2
