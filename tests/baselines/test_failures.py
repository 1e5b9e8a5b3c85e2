"""A solver that does not converge is never hidden."""

from itertools import count
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from cfgym import Scenario, draw_problems
from cfgym.support.checks import NoticeWarning
from cfgym_agents import evaluate
from cfgym_baselines import Solution, policy, select_links, solve
from cfgym_baselines.solvers import fast
from helpers import LINKS, QUIET, SMALL, STATIC, by_method, read_rows


@pytest.fixture
def failing(monkeypatch):
    """Every solve of `fast` gives up after its first step."""
    solve_objective = fast._solve_objective

    def give_up(batch, warm_w, max_steps, monitor):
        power_w, status = solve_objective(batch, warm_w, 1, monitor)
        return power_w, np.full_like(status, fast.FAILED)

    monkeypatch.setattr(fast, "_solve_objective", give_up)


@pytest.mark.parametrize("method", ["fast", "max_min", "shannon"])
def test_a_method_passes_on_the_status(failing, method):
    assert solve(draw_problems(Scenario(**SMALL), 1)[0], method).status == "failed"


def test_a_share_of_fast_is_marked_where_fast_failed(failing, cli):
    printed = cli("evaluate", "--methods", "equal", "--drops", 3, "--workers", 1, "--out", "a")
    assert "100.00%*" in printed.out and "fast did not converge in 3" in printed.err
    assert "* fast did not converge" in Path("a/summary.tex").read_text()
    counts = [(row["solver_failures"], row["fast_failures"]) for row in read_rows("a/summary.csv")]
    assert counts == [("0", "3"), ("3", "3")]


def test_nothing_is_marked_without_a_failure(cli):
    printed = cli("evaluate", "--methods", "equal", "--drops", 3, "--workers", 1, "--out", "a")
    assert "*" not in printed.out + printed.err + Path("a/summary.tex").read_text()


def test_failures_inside_rules_and_tasks_are_counted(failing):
    mobile = evaluate(
        task="mobile", episode_steps=2, methods=["genie", "equal"], drops=50, **SMALL, **QUIET
    )
    counts = {name: row["solver_failures"] for name, row in by_method(mobile).items()}
    assert counts == {"genie": 100, "equal": 0, "fast": 100}
    links = evaluate(task="links", methods=["weighted"], drops=2, **SMALL, **QUIET)
    assert [row["solver_failures"] for row in links.rows] == [2, 2]


def test_a_users_solver_can_say_that_it_failed():
    def mine(problem):
        return Solution(solve(problem, "equal").power_w, "failed")

    assert evaluate(mine, methods=[], drops=2, **SMALL, **QUIET).rows[0]["solver_failures"] == 2


def test_callers_that_return_no_status_warn(failing):
    env, links = gymnasium.make(STATIC, **SMALL), gymnasium.make(LINKS, **SMALL)
    observation, _ = env.reset(seed=0)
    links.reset(seed=0)
    for call in (
        lambda: policy("fast", env).predict(observation),
        lambda: links.step(links.action_space.high),
        lambda: select_links(env.unwrapped.problem, "weighted"),
    ):
        with pytest.warns(NoticeWarning, match="did not converge"):
            call()


def test_repair_keeps_a_failure(failing, cli):
    printed = cli("solve", "--method", "fast", "--repair", "--json", code=1)
    assert '"status": "failed"' in printed.out


def test_a_repaired_row_keeps_the_failures():
    def mine(problem):
        return Solution(1e-9 * solve(problem, "equal").power_w, "failed")

    rows = by_method(evaluate(mine, methods=[], drops=2, **SMALL, **QUIET))
    assert rows["mine + repair"]["solver_failures"] == 2


def test_only_reported_episodes_count_against_fast(failing):
    report = evaluate(task="mobile", episode_steps=2, methods=[], drops=3, **SMALL, **QUIET)
    assert report.rows[0]["fast_failures"] == 6


@pytest.mark.parametrize("solved", [1, 7])
def test_a_controller_may_return_a_solution_for_some_episodes_only(failing, solved):
    calls = count()

    def mine(problem):
        is_solved = next(calls) % 50 < solved
        return solve(problem, "fast") if is_solved else solve(problem, "equal").power_w

    report = evaluate(mine, task="mobile", episode_steps=2, methods=[], drops=50, **SMALL, **QUIET)
    assert report.rows[0]["solver_failures"] == 2 * solved
