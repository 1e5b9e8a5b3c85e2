"""The baselines' optimiser, for a user's prediction."""

import numpy as np
import pytest

from cfgym import InputError, Scenario, draw_problems
from cfgym.tasks.state import State
from cfgym_agents import evaluate
from cfgym_baselines import packet_powers
from cfgym_baselines.packets.control.prediction import stale_variance
from helpers import QUIET, by_method

SIZE = {"num_aps": 3, "num_devices": 6, "antennas_per_ap": 2, "ap_power_w": (0.2, 0.01, 0.05)}
OPTIONS = {"task": "packets", "drops": 2, "episode_steps": 4, "message_bytes": 16, "tune": False}


def test_the_latest_report_gives_the_untuned_stale():
    def by_default(problem, state):
        return packet_powers(problem, state, state.reports[0])

    def with_variance(problem, state):
        variance = stale_variance(state._statistics) / problem.budget_w[:, None, None]
        return packet_powers(problem, state, state.reports[0], variance)

    def from_older(problem, state):
        return packet_powers(problem, state, state.reports[-1])

    mine = [by_default, with_variance, from_older]
    report = evaluate(mine, methods=["stale"], **SIZE | OPTIONS | QUIET)
    lost = {name: row["loss_ratio"] for name, row in by_method(report).items()}
    assert lost["by_default"] == pytest.approx(lost["stale"], rel=1e-2)
    assert lost["with_variance"] == pytest.approx(lost["stale"], rel=1e-2)
    assert lost["from_older"] > 1.02 * lost["stale"]
    assert any("not tuned" in notice for notice in report.notices)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda z: [z[0]], "mean has shape"),
        (lambda z: [z * np.nan], "give finite numbers"),
        (lambda z: ["latest"], "not an array of numbers"),
        (lambda z: [z, -np.abs(z)], "zero or more"),
        (lambda z: [z, 1.0], "variance has shape"),
    ],
)
def test_a_bad_prediction_is_refused(arguments, message):
    def rule(problem, state):
        return packet_powers(problem, state, *arguments(state.reports[0]))

    with pytest.raises(InputError, match=message):
        evaluate(rule, methods=[], **SIZE | OPTIONS | QUIET)


def test_another_tasks_state_is_refused():
    with pytest.raises(InputError, match="task packets"):
        packet_powers(draw_problems(Scenario(), 1)[0], State(step=0), np.zeros((16, 10, 10)))
