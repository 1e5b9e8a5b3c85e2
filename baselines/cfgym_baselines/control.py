"""Controls: the one form in which solvers, rules, agents and users' functions act on a task."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cfgym import InputError, Problem, Task
from cfgym.batch import BUDGET_TOLERANCE, Batch
from cfgym.config.plugins import accepts, checked_answer
from cfgym.problem import answered_links
from cfgym.tasks.state import State
from cfgym_baselines.methods import find_method, solve
from cfgym_baselines.solvers.fast import STATUSES, solve_arrays


class Decision(NamedTuple):
    """Attributes:
    values: Powers or links, (episodes, aps, devices).
    statuses: A solver's, for each episode.
    serving: Other links that a solver's powers are for, where it had a single drop.
    """

    values: np.ndarray
    statuses: Sequence[str] = ()
    serving: np.ndarray | None = None


Control = Callable[[Task], np.ndarray | Decision]


def decide(control: Control, task: Task) -> Decision:
    answer = control(task)
    return answer if isinstance(answer, Decision) else Decision(answer)


class SolverControl:
    """A method of `solve` on the observed channel, solved again only when that changes."""

    def __init__(self, method: str, **options: Any) -> None:
        find_method(method, options)
        if method == "random":
            options = {"seed": np.random.default_rng(options.get("seed", 0))}
        self._method, self._options = method, options
        self._solved: Batch | None = None
        self._decision = Decision(np.empty(0))

    def __call__(self, task: Task) -> Decision:
        if (batch := task.seen.batch) is self._solved:
            return self._decision
        if self._method == "fast" and not self._options:
            power_w, codes = solve_arrays(batch)
            self._decision = Decision(power_w, [STATUSES[code] for code in codes.tolist()])
        else:
            found = [
                solve(task.problem(i), self._method, **self._options) for i in range(task.size)
            ]
            power_w = np.array([each.power_w for each in found])
            self._decision = Decision(power_w, [each.status for each in found], found[0].serving)
        self._solved = batch
        return self._decision


def apply_rule(rule: Callable[..., np.ndarray], options: dict[str, Any], task: Task) -> np.ndarray:
    """A controller for all episodes at once. Like a user's, it never holds the task's secrets."""
    state = State(scenario=task.scenario_of_drops(), **task.state())
    return rule(task.seen.batch, state, **options)


class OwnControl:
    """A user's `controller(problem, state)` or `allocate(problem)`, with its answers checked."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._function, self._source = function, f"The controller {name}"
        self._takes_state = takes_state(name, function)
        self._memories: list[dict[str, Any]] = []

    def __call__(self, task: Task) -> np.ndarray:
        pairs = zip(map(task.problem, range(task.size)), self.answers(task), strict=True)
        if task.decides == "serving":
            return np.array([answered_links(*pair, self._source) for pair in pairs])
        return np.array([self._powers(*pair) for pair in pairs])

    def answers(self, task: Task) -> list[Any]:
        problems = map(task.visible_problem, range(task.size))
        if self._takes_state:
            return list(map(self._function, problems, self._states(task)))
        return list(map(self._function, problems))

    def _states(self, task: Task) -> list[State]:
        if not task.elapsed or len(self._memories) != task.size:
            self._memories = [{} for _ in range(task.size)]
        arrays = {"observation": task.observe(), **task.state()}
        return [
            State(step=task.elapsed, memory=memory, **{k: v[i].copy() for k, v in arrays.items()})
            for i, memory in enumerate(self._memories)
        ]

    def _powers(self, problem: Problem, answer: Any) -> np.ndarray:
        wanted = "an (aps, devices) matrix of watts, zero or more"
        if getattr(answer, "serving", None) is not None and hasattr(answer, "power_w"):
            raise InputError(
                f"{self._source} returned powers for other links: add keep_links=True."
            )
        is_mask, answer = looks_like_links(answer), getattr(answer, "power_w", answer)
        if is_mask and (isinstance(answer, Problem) or (problem.budget_w < 1).all()):
            raise InputError(
                f"{self._source} returned links, but this task needs powers. To evaluate a choice "
                "of links, use the task links."
            )
        power_w = checked_answer(answer, problem.serving.shape, self._source, wanted)
        if power_w.min() < 0:
            raise InputError(f"{self._source} returned {power_w.min():g}: return {wanted}.")
        power_w = np.minimum(power_w, 1e30) * problem.serving
        used = power_w.sum(axis=1) / problem.budget_w
        if self._takes_state and used[m := used.argmax()] > 1 + BUDGET_TOLERANCE:
            raise InputError(
                f"{self._source} gives AP {problem.ap_labels[m]} {power_w[m].sum():.6g} W, over "
                f"its budget of {problem.budget_w[m]:g} W. Keep within problem.budget_w."
            )
        return power_w


def looks_like_links(answer: Any) -> bool:
    """Whether it is a problem, or a matrix of True and False or of ones and zeros."""
    if isinstance(answer, Problem):
        return True
    try:
        values = np.asarray(answer)
    except ValueError:
        return False
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        return False
    return values.dtype == bool or bool(
        values.max(initial=0) == 1 and np.isin(values, (0, 1)).all()
    )


def takes_state(name: str, function: Callable[..., Any]) -> bool:
    if accepts(function, 1):
        try:
            return list(inspect.signature(function).parameters)[1:2] == ["state"]
        except ValueError:
            return False
    if accepts(function, 2):
        return True
    raise InputError(
        f"The controller {name} must take the arguments (problem, state) or (problem)."
    )
