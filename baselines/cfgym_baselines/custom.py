"""A user's function as a method, with its outputs checked."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cfgym import InputError, Problem
from cfgym.aids.interface import episode_observation
from cfgym.batch import BUDGET_TOLERANCE
from cfgym.config.setup import Setup
from cfgym.problem import checked_power, returned_links
from cfgym.radio.forms import Streams
from cfgym.support.plugins import accepts, as_array, checked_output
from cfgym.tasks.base import BaseTask
from cfgym.tasks.state import MissingStateError, State
from cfgym_baselines.method import Decision, Method
from cfgym_baselines.solvers.solution import Solution, Status


@dataclass(kw_only=True, eq=False)
class CustomFunction(Method):
    """A function `controller(problem, state)` or `allocate(problem)`, called for each episode."""

    function: Callable[..., Any]
    _memories: list[dict[str, Any]] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self._source = f"The controller {self.name}"
        self._takes_state = takes_state(self.name, self.function)

    def decide(self, task: BaseTask) -> Decision:
        on_own_views = getattr(self.function, "_on_own_views", None)  # from a `parallel_env`
        if on_own_views and (power_w := on_own_views(task)) is not None:
            return Decision(power_w)
        outputs = self._outputs(task)
        pairs = zip(map(task.problem, range(task.size)), outputs, strict=True)
        if task.decides == "serving":
            serving = np.array([returned_links(*pair, self._source) for pair in pairs])
            return Decision(serving=serving)
        power_w = np.array([self._powers(*pair) for pair in pairs])
        return Decision(power_w, statuses=_statuses(outputs))

    def fits(self, setup: Setup) -> bool:
        """Try it on one drop, to see if it finds its state and returns what the task needs."""
        task = setup.build(1, "train")
        task.reset(np.random.default_rng(0))
        if hasattr(self.function, "_fits_task"):  # the controller of a `parallel_env`
            return self.function._fits_task(task)
        try:
            (output,) = self._outputs(task)
        except MissingStateError:
            return False
        return looks_like_links(output) == (task.decides == "serving")

    @property
    def runs_custom_code(self) -> bool:
        return True

    def _outputs(self, task: BaseTask) -> list[Any]:
        problems = map(task.visible_problem, range(task.size))
        if self._takes_state:
            return list(map(self.function, problems, self._states(task)))
        return list(map(self.function, problems))

    def _states(self, task: BaseTask) -> list[State]:
        if not task.elapsed or len(self._memories) != task.size:
            self._memories = [{} for _ in range(task.size)]
        arrays = {"observation": task.observe(), **task.state()}
        return [
            State(
                step=task.elapsed,
                memory=memory,
                **{name: episode_observation(each, i) for name, each in arrays.items()},
                **task._private_state(i),
            )
            for i, memory in enumerate(self._memories)
        ]

    def _powers(self, problem: Problem, output: Any) -> np.ndarray:
        wanted = "an (aps, devices) matrix of watts, zero or more"
        if getattr(output, "serving", None) is not None and hasattr(output, "power_w"):
            raise InputError(
                f"{self._source} returned a solution that changed the links. Call solve with "
                "keep_links=True."
            )
        is_mask, output = looks_like_links(output), getattr(output, "power_w", output)
        if is_mask and (isinstance(output, Problem) or (problem.budget_w < 1).all()):
            raise InputError(
                f"{self._source} returned links, but this task needs powers. To evaluate a choice "
                "of links, use the task links."
            )
        shape = problem.serving.shape
        if isinstance(problem.batch.form, Streams):
            wanted = "a vector of watts for the devices, or problem.beam_shares times that"
            shape = shape if as_array(output).ndim == 2 else shape[1:]
        power_w = checked_output(output, shape, self._source, wanted)
        if power_w.min() < 0:
            raise InputError(f"{self._source} returned {power_w.min():g}: return {wanted}.")
        try:
            power_w = checked_power(problem, np.minimum(power_w, 1e29))
        except InputError as error:
            raise InputError(
                f"{self._source} returned powers that cannot be sent. {error}"
            ) from None
        used = power_w.sum(axis=1) / problem.budget_w
        if self._takes_state and used[m := used.argmax()] > 1 + BUDGET_TOLERANCE:
            raise InputError(
                f"{self._source} gives AP {problem.ap_labels[m]} {power_w[m].sum():.6g} W, over "
                f"its budget of {problem.budget_w[m]:g} W. Keep within problem.budget_w."
            )
        return power_w


def looks_like_links(output: Any) -> bool:
    """Whether it is a problem, or a matrix of True and False or of ones and zeros."""
    if isinstance(output, Problem):
        return True
    values = as_array(output)
    if values.ndim != 2 or values.dtype.kind not in "biuf":
        return False
    is_binary = values.max(initial=0) == 1 and np.isin(values, (0, 1)).all()
    return values.dtype == bool or bool(is_binary)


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


def _statuses(outputs: list[Any]) -> list[Status]:
    """One for each episode, if any output is a solution. Plain powers count as converged."""
    if not any(isinstance(each, Solution) for each in outputs):
        return []
    return [each.status if isinstance(each, Solution) else "optimal" for each in outputs]
