"""The bundled agents."""

import pytest

import cfgym_agents
import judges
from cfgym import Scenario, draw_problems
from cfgym_agents import evaluate
from cfgym_agents.runs.folders import BUNDLED, find_run
from helpers import QUIET


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_agents_are_small_and_good(name):
    assert sum(path.stat().st_size for path in find_run(name).iterdir()) < 300_000
    drops = 5 if name == "urban" else 50
    own, *_, fast = evaluate(name, methods=[], drops=drops, **QUIET).rows
    if name == "traffic":
        assert own["miss_ratio"] < fast["miss_ratio"] / 2
    elif name == "links":
        assert own["share_of_fast"] > 1.5
    else:
        assert own["share_of_fast"] > ({"mobile": 1.05, "hall": 0.985}.get(name, 0.995))


def test_allocate_repairs_only_when_asked():
    agent, problems = cfgym_agents.load("lzf"), draw_problems(Scenario(required_rate=3), 8)
    plain, repaired = (
        sum(each.evaluate(agent.allocate(each, repair=repair)).feasible for each in problems)
        for repair in (False, True)
    )
    assert plain < repaired
    assert judges.within_budget(problems[0], agent.allocate(problems[0]))
