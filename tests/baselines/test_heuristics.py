"""The fixed rules."""

import numpy as np

from cfgym import Scenario, draw_problems
from cfgym_baselines import solve


def score(problem, method, **options):
    return problem.evaluate(solve(problem, method, **options).power_w).score


def test_the_rules_share_the_budget_as_they_say():
    (problem,) = draw_problems(Scenario(selection_threshold=1, precoder="mrt"), 1)
    claims = {"equal": problem.serving, "proportional": problem.estimate_variance}
    for method, claim in (claims | {"fractional": problem.gain**0.5}).items():
        expected = 0.2 * claim / claim.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(solve(problem, method).power_w, expected)


def test_shannon_bounds_the_optimum_and_can_violate():
    problems = draw_problems(Scenario(precoder="mrt"), 20)
    results = [each.evaluate(solve(each, "shannon").power_w) for each in problems]
    for problem, result in zip(problems, results, strict=True):
        bound = problem.weights @ np.log2(1 + result.sinr) * 0.98
        assert result.score <= score(problem, "fast") * (1 + 1e-6) < bound
    assert not all(result.feasible for result in results)


def test_local_is_close_to_the_optimum():
    problems = draw_problems(Scenario(), 1000)
    assert sum(score(p, "local") for p in problems) >= 0.985 * sum(
        score(p, "fast") for p in problems
    )
