"""One agent for each AP."""

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import cfgym
from cfgym_agents import evaluate
from helpers import QUIET


@pytest.mark.parametrize(
    "options", [{}, {"task": "mobile"}, {"task": "traffic"}, {"num_pilots": 4}]
)
@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests(options):
    parallel_api_test(cfgym.parallel_env(**options), num_cycles=220)
    parallel_seed_test(lambda: cfgym.parallel_env(**options))
    env = cfgym.parallel_env(**options)
    assert all(seen in env.observation_space(name) for name, seen in env.reset()[0].items())
    assert env.state() in env.state_space


def test_an_ap_knows_nothing_of_devices_that_it_does_not_serve():
    (problem,), env = cfgym.draw_problems(cfgym.Scenario(), 1), cfgym.parallel_env()
    views = np.array(list(env.reset(options={"problem": problem})[0].values()))
    hidden = [env.columns.index(name) for name in ("gain_share", "required_sinr", "weight")]
    assert not views[~problem.serving][:, hidden].any()
    assert views[problem.serving][:, hidden].all()


def test_a_local_policy_scores_in_evaluate_what_it_earns_in_the_environment():
    env, rewards = cfgym.parallel_env(reward="score"), []

    def policy(view):
        return view[:, env.columns.index("gain_share")] - 0.2

    for problem in cfgym.draw_problems(cfgym.Scenario(), 3):
        views = env.reset(options={"problem": problem})[0]
        (shared,) = set(env.step({name: policy(view) for name, view in views.items()})[1].values())
        rewards.append(shared)
    row = evaluate({"shared": env.controller(policy)}, methods=[], drops=3, **QUIET).rows[0]
    assert row["score"] == pytest.approx(np.mean(rewards))
    assert row["score"] > 0
