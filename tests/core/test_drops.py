"""Drops on sites."""

import gymnasium
import numpy as np
import pytest

from cfgym import InputError, Scenario, Site, draw_problems
from helpers import EXAMPLE


@pytest.mark.parametrize(
    ("shape", "devices", "later"), [((1, 3, 30), 4, 9), ((8, 3, 5), 5, 5), ((8, 3, 8), 4, 5)]
)
def test_training_and_evaluation_share_no_channel_whatever_their_sizes(shape, devices, later):
    site = Site(path_loss_db=np.random.default_rng(0).uniform(70, 100, shape))
    envs = gymnasium.make_vec("cfgym/PowerAllocation-v0", 300, site=site, num_devices=devices)
    envs.reset(seed=0)
    trained, tested = (
        {value for each in problems for value in each.path_loss_db[0].round(8)}
        for problems in (
            envs.problems,
            draw_problems(Scenario(num_aps=3, num_devices=later), 300, site=site),
        )
    )
    assert not trained & tested
    assert min(len(trained), len(tested)) >= 10


def test_devices_are_scattered_over_a_floor_that_holds_the_aps():
    options = {"ap_file": EXAMPLE / "aps.csv"}
    envs = gymnasium.make_vec("cfgym/MobilePowerAllocation-v0", 50, **options)
    envs.reset(seed=0)
    places = np.concatenate([each.layout.device_positions_m for each in envs.problems])
    np.testing.assert_allclose(places.max(axis=0), [120, 80], rtol=0.03)
    with pytest.raises(InputError, match="outside the floor"):
        gymnasium.make("cfgym/PowerAllocation-v0", floor_width_m=50, **options)


@pytest.mark.parametrize("split", ["train", "Train"])
def test_training_drops_are_never_those_of_evaluation(split):
    def losses(**options):
        drawn = (draw_problems(Scenario(), 20, seed, **options) for seed in range(3))
        return {problem.path_loss_db.tobytes() for each in drawn for problem in each}

    assert len(losses(split=split) | losses()) == 120
