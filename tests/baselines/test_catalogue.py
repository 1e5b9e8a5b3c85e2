"""The baselines of the tasks over time."""

import gymnasium
import numpy as np
import pytest

from cfgym import InputError
from cfgym.drops import Stream
from cfgym.tasks.metrics import merit
from cfgym.tasks.setup import Setup
from cfgym_baselines import policy
from cfgym_baselines.catalogue import find_baseline
from cfgym_baselines.episodes import run_episodes
from helpers import (
    TRAFFIC,
)


@pytest.mark.parametrize(
    ("task", "steps", "ranking"),
    [
        ("mobile", 10, ["fast", "margin", "genie"]),
        ("traffic", 100, ["fast", "backlogged", "urgency", "admission"]),
    ],
)
def test_better_informed_baselines_do_better(task, steps, ranking):
    setup = Setup.parse(task, episode_steps=steps)
    controls = [find_baseline(name, setup.task_type).control() for name in ranking]
    records = [run_episodes(setup, each, 50, 0, Stream.EVALUATION) for each in controls]
    assert (np.diff([merit(setup.task_type.metrics[0], record) for record in records]) > 0).all()


def test_a_baseline_belongs_to_its_task():
    env = gymnasium.make(TRAFFIC)
    assert policy("max_weight", env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(InputError, match="baseline of the mobile task"):
        policy("genie", env)


def test_admission_misses_far_fewer_than_urgency_and_more_than_devices_alone():
    setup, missed = Setup.parse("traffic"), {}
    for name in ("urgency", "admission", "alone"):
        baseline = find_baseline(name, setup.task_type)
        own = baseline.setup_for(setup)
        missed[name] = run_episodes(own, baseline.control(), 200, 0, Stream.EVALUATION)[
            "missed"
        ].sum()
    assert 0 < missed["alone"] < missed["admission"] < 0.85 * missed["urgency"]
