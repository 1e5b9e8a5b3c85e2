"""The method that makes the error target true."""

import pickle

import gymnasium
import numpy as np
import pytest

from cfgym import InputError, Problem, Scenario, Task, draw_problems, packet_error
from cfgym_agents import evaluate
from cfgym_baselines import METHODS, Solution, policy, repair, solve, solve_batch
from cfgym_baselines.solver import Solver
from cfgym_baselines.solvers.reliable import _with_other_links
from helpers import QUIET, SMALL, STATIC


def test_it_mends_a_drop_on_which_the_optimum_misses_the_target():
    problem = draw_problems(Scenario(), 7)[6]
    fast, found = solve(problem, "fast"), solve(problem, "reliable")
    assert packet_error(problem, fast.power_w).low.max() > 1e-7
    assert (found.status, found.short) == ("optimal", ())
    chosen = found.problem
    np.testing.assert_array_equal(
        chosen.serving, problem.serving if found.serving is None else found.serving
    )
    assert packet_error(chosen, found.power_w, seed=9).probability.max() < 1e-7
    assert chosen.evaluate(found.power_w).score > 0.95 * fast.history[-1]


def test_it_names_the_devices_that_it_cannot_mend():
    scenario = Scenario(precoder="mrt", num_aps=1, num_devices=2, antennas_per_ap=4)
    problem = Problem.from_path_loss([[80, 85]], scenario=scenario)
    found = solve(problem, "reliable")
    assert (found.status, found.short) == ("failed", (0, 1))
    assert problem.evaluate(found.power_w).feasible
    assert np.all(packet_error(problem, found.power_w).low > 1e-7)


def test_it_never_tries_a_link_outside_the_users_mask():
    scenario = Scenario(num_aps=3, num_devices=4, antennas_per_ap=5, required_rate=0.1)
    mask = np.array([[1, 1, 1, 0], [0, 0, 1, 1], [0, 0, 0, 1]], bool)
    problem = Problem.from_path_loss(np.arange(80, 92).reshape(3, 4), None, scenario, mask)
    tried = list(_with_other_links(problem))
    assert len(tried) > 1
    assert not any((each.serving & ~mask).any() for each in tried)


def test_every_solution_names_its_problem():
    (problem,) = draw_problems(Scenario(num_aps=4, num_devices=2, required_rate=0.01), 1)
    found = [solve(problem, name) for name in METHODS if name != "reliable"]
    found += [*solve_batch([problem], workers=1), repair(problem, 0 * problem.gain)]
    assert all(each.problem is problem for each in found)


def test_a_workers_solution_has_the_new_links_and_the_callers_beams():
    scenario = Scenario(
        precoder=lambda estimates, served: estimates, num_aps=4, num_devices=2, antennas_per_ap=2
    )
    (problem,) = draw_problems(scenario, 1, seed=3)
    (found,) = solve_batch([problem], "reliable", workers=2)
    assert found.serving.sum() > problem.serving.sum()
    np.testing.assert_array_equal(found.problem.serving, found.serving)
    assert found.problem.scenario.precoder is scenario.precoder


def test_a_solution_can_be_pickled_whatever_drew_its_problem():
    (problem,) = draw_problems(Scenario(serving=lambda problem: problem.serving), 1)
    solution = pickle.loads(pickle.dumps(solve(problem, "fast")))
    assert solution.problem.evaluate(solution.power_w).score == solution.history[-1]


def test_a_decision_carries_the_links_that_its_powers_are_for():
    problem = Problem.from_path_loss([[80, 85, 120], [120, 85, 80]], serving=np.ones((2, 3)))
    fewer = problem.with_links([[1, 1, 0], [0, 1, 1]])
    power_w = solve(fewer, "fast").power_w

    def solver(given):
        return Solution(power_w, "optimal", serving=fewer.serving, problem=fewer)

    env = gymnasium.make(STATIC, scenario=problem.scenario, action_mode="per_link").unwrapped
    observation, _ = env.reset(options={"problem": problem})
    changing = policy("equal", env)
    changing._method = Solver(name="fewer", function=solver)
    with pytest.raises(InputError, match="changed the links, which no action can"):
        changing.predict(observation)
    _, info = env.task.judge(changing._method.decide(env.task).applied_to(env.task))
    assert info["score"][0] == fewer.evaluate(power_w).score != problem.evaluate(power_w).score


@pytest.mark.slow
def test_a_custom_task_learns_of_the_links_that_reliable_chose():
    class PaysForLinks(Task):
        def reset(self, rng, problems=None):
            super().reset(rng, problems)
            self.links = self.problem(0).serving.sum()

        def respond(self, power_w):
            reward, info = super().respond(power_w)
            return reward, info | {"score": np.array([float(self.links)])}

    options = SMALL | {"antennas_per_ap": 6, "floor_width_m": 300, "floor_length_m": 300}
    reliable, fast = evaluate(
        task=PaysForLinks, methods=["reliable"], drops=4, **options, **QUIET
    ).rows
    assert reliable["score"] < fast["score"]
