"""Solvers as methods: functions that set the powers of one problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from cfgym import Problem
from cfgym.batch import Batch
from cfgym.config.setup import Setup
from cfgym.drops import DropSampler
from cfgym.objectives import SUM_RATE
from cfgym.radio.forms import Moments
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import check_options
from cfgym.support.plugins import import_plugin
from cfgym.tasks.base import BaseTask
from cfgym_baselines.method import Decision, Method
from cfgym_baselines.solvers.fast import STATUSES, solve_arrays, solve_fast
from cfgym_baselines.solvers.solution import Solution, require_sum_rate, solution_of


@dataclass(kw_only=True, eq=False)
class Solver(Method):
    """A function `solver(problem, *, options)` that returns a `Solution`, or just powers.

    Attributes:
        function: The function, or its module:name if importing it is slow.
        is_for_sum_rate: It refuses every other objective.
        size_check: The module:name of `check(links, aps, devices)`, for drops with moments.
    """

    function: Callable[..., Solution | FloatArray] | str
    is_for_sum_rate: bool = False
    size_check: str | None = None
    _last: tuple[Batch, Decision] | None = field(default=None, init=False)

    def solve(self, problem: Problem, options: Mapping[str, Any]) -> Solution:
        output = self._loaded()(problem, **options)
        if not isinstance(output, Solution):
            return solution_of(problem, output)
        return replace(output, problem=problem) if output.problem is None else output

    def decide(self, task: BaseTask) -> Decision:
        """Solve the observed problems, unless they are still those of the last step."""
        if self._last is None or self._last[0] is not task.seen.batch:
            self._last = task.seen.batch, self._decide_afresh(task)
        return self._last[1]

    def fits(self, setup: Setup) -> bool:
        refuses_objective = self.is_for_sum_rate and setup.scenario.objective != SUM_RATE
        return super().fits(setup) and not refuses_objective

    def for_setup(self, setup: Setup) -> Self:
        if self.is_for_sum_rate:
            require_sum_rate(self.name, setup.scenario)
        return self

    def check_size(self, drops: DropSampler, seed: int) -> None:
        scenario = drops.scenario
        if self.size_check and drops.form is Moments and not callable(scenario.serving):
            serving = drops.first_links(seed)
            import_plugin(self.size_check)(int(serving.sum()), *serving.shape)

    def with_options(self, **options: Any) -> Self:
        if self.is_seeded:  # one generator for all steps, so that they differ
            options["seed"] = np.random.default_rng(options.get("seed", 0))
        self._loaded()  # now, and not inside the first timed decision
        return super().with_options(**options)

    def check_options(self, options: Mapping[str, Any]) -> None:
        check_options(self._loaded(), options, self.name)

    def _decide_afresh(self, task: BaseTask) -> Decision:
        if self.function is solve_fast and not self.options:  # it takes a whole batch
            power_w, codes = solve_arrays(task.seen.batch)
            return Decision(power_w, statuses=[STATUSES[code] for code in codes.tolist()])
        solutions = [self.solve(task.problem(i), self.options) for i in range(task.size)]
        power_w = np.array([each.power_w for each in solutions])
        keeps_links = all(each.serving is None for each in solutions)
        serving = None if keeps_links else np.array([each.problem.serving for each in solutions])
        return Decision(power_w, serving, [each.status for each in solutions], solutions)

    def _loaded(self) -> Callable[..., Solution | FloatArray]:
        return import_plugin(self.function) if isinstance(self.function, str) else self.function
