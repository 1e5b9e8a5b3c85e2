"""Shared pilots."""

import gymnasium
import numpy as np
import pytest

from cfgym import InputError, Problem, Scenario, draw_problems, read_site
from cfgym.tasks.base import layout_of
from helpers import MOBILE, STATIC, TRAFFIC


def test_the_greedy_assignment_is_the_books():
    (problem,) = draw_problems(Scenario(num_devices=25, num_pilots=6), 1)
    pilots = list(range(6))
    for k in range(6, 25):
        gain = problem.gain[problem.gain[:, k].argmax(), :k]
        pilots.append(np.argmin([gain[np.equal(pilots, pilot)].sum() for pilot in range(6)]))
    assert problem.pilots.tolist() == pilots


def test_random_pilots_are_balanced_and_differ_by_drop():
    first, second = draw_problems(Scenario(num_devices=12, num_pilots=4, pilots="random"), 2)
    assert np.bincount(first.pilots).tolist() == [3] * 4
    assert first.pilots.tolist() != second.pilots.tolist()


@pytest.mark.parametrize("name", [STATIC, MOBILE, TRAFFIC])
def test_a_pilot_for_each_device_is_the_papers_model(name):
    plain, explicit = (gymnasium.make(name, **own) for own in ({}, {"num_pilots": 10}))
    np.testing.assert_array_equal(plain.reset(seed=0)[0], explicit.reset(seed=0)[0])
    np.testing.assert_equal(plain.step(np.zeros(26)), explicit.step(np.zeros(26)))


def test_the_observation_shows_who_shares():
    env = gymnasium.make(STATIC, num_pilots=4)
    shown = layout_of(env.unwrapped.task).unpack(env.reset(seed=0)[0]).parts["pilot"]
    np.testing.assert_allclose(shown * 10, env.unwrapped.problem.pilots, atol=1e-5)


def test_pilots_from_a_device_file(tmp_path):
    (path := tmp_path / "devices.csv").write_text("x,y,pilot\n1,2,1\n300,4,0\n500,600,1\n")
    env = gymnasium.make(STATIC, site=read_site(device_file=path)).unwrapped
    env.reset(seed=0)
    assert (env.problem.pilots.tolist(), env.scenario.pilot_length) == ([1, 0, 1], 2)
    with pytest.raises(InputError, match="Set num_pilots=2"):
        gymnasium.make(STATIC, device_file=path, num_pilots=1)


@pytest.mark.parametrize(
    ("options", "pilots", "message"),
    [
        ({"num_pilots": 2}, [0, 1, 2], "indices from 0 to 1"),
        ({"num_pilots": 2}, [0, 1], "has 2 values"),
        ({"num_pilots": 2}, [0, 1, -1], "integer from 0"),
        ({"num_pilots": 9, "precoder": "fzf"}, None, "at least 10 antennas, fewer pilots"),
    ],
)
def test_impossible_pilots(options, pilots, message):
    with pytest.raises(InputError, match=message):
        Problem.from_path_loss([[80, 90, 100]], None, Scenario(**options), pilots=pilots)


def test_one_batch_has_one_pilot_overhead():
    problems = [draw_problems(Scenario(num_pilots=count), 1)[0] for count in (3, 7)]
    with pytest.raises(InputError, match="differ in payload_share"):
        gymnasium.make_vec(STATIC, 2, num_pilots=3).reset(options={"problems": problems})
