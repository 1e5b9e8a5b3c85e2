"""The bundled agents."""

from dataclasses import replace

import pytest

import cfgym_agents
import judges
from cfgym import Scenario, draw_problems
from cfgym_agents import evaluate
from cfgym_agents.learning.models import build_model
from cfgym_agents.runs.folders import BUNDLED, find_run
from cfgym_agents.runs.settings import read_settings
from helpers import QUIET


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_agents_are_small_and_good(name):
    assert sum(path.stat().st_size for path in find_run(name).iterdir()) < 300_000
    drops = 5 if name in ("urban", "packets") else 50
    options = {"episode_steps": 10} if name == "packets" else {}
    own, *_, untrained, fast = evaluate(name, methods=[], drops=drops, **options, **QUIET).rows
    assert untrained["method"] == f"{name} untrained"
    if name == "packets":
        assert own["loss_ratio"] < fast["loss_ratio"] / 1000
        return  # test_packets.py compares it with its untrained policy
    if name == "traffic":
        assert own["miss_ratio"] < fast["miss_ratio"] / 2
        return  # its gain on its untrained policy is too small for 50 episodes: see the next test
    assert own["score"] > untrained["score"]
    if name == "links":
        assert own["share_of_fast"] > 1.5
    else:
        assert own["share_of_fast"] > ({"mobile": 1.05, "hall": 0.985}.get(name, 0.995))


def test_the_traffic_agent_expects_fewer_misses_than_its_untrained_policy():
    """Training's estimate of the misses has a fraction of the variance of their count."""
    setup, training = read_settings(find_run("traffic"))
    model = build_model(setup, replace(training, num_envs=256))
    learned = cfgym_agents.load("traffic").network[0].coefficients.detach().numpy()
    trained, untrained = (model._play(model.env.task, each, 0) for each in (learned, 0 * learned))
    assert trained.mean() > untrained.mean()


def test_allocate_repairs_only_when_asked():
    agent, problems = cfgym_agents.load("lzf"), draw_problems(Scenario(required_rate=3), 8)
    plain, repaired = (
        sum(each.evaluate(agent.allocate(each, repair=repair)).feasible for each in problems)
        for repair in (False, True)
    )
    assert plain < repaired
    assert judges.within_budget(problems[0], agent.allocate(problems[0]))
