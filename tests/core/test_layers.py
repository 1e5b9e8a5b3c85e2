"""Which setting wins."""

import numpy as np
import pytest

from cfgym import Scenario, Site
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
