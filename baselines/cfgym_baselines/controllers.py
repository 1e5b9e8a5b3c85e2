"""Baselines that act on a whole batch of episodes: any method, and those for tasks over time."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cfgym import InputError
from cfgym.arrays import FloatArray
from cfgym.batch import Batch
from cfgym.checks import check_names, one_of, real
from cfgym.envs.queues import urgent_messages
from cfgym.envs.task import Task
from cfgym.envs.traffic import TrafficTask
from cfgym.problem import Problem
from cfgym.radio.rate import rate_from_sinr
from cfgym_baselines.fast import OPTIMAL, solve_arrays
from cfgym_baselines.methods import METHODS, find_method, solve

Controller = Callable[[Task], FloatArray]
"""From a task's present state to powers, (episodes, aps, devices)."""


def genie(task: Task) -> FloatArray:
    """The optimiser on the true channel, under the AP selection that the observed one gave."""
    return solve_arrays(task.truth.batch)[0]


def margin(task: Task, *, rate_margin: float = 1.75) -> FloatArray:
    """The optimiser on the observed channel, asked for `rate_margin` more for every device.

    Where that is infeasible the margin shrinks by quarters, down to none.
    """
    rate_margin = real("[0, 100]")("rate_margin", rate_margin)
    batch = task.seen.batch
    power_w, open_drops = np.empty(batch.signal.shape), np.arange(len(batch))
    for extra in np.linspace(rate_margin, 0, 5):
        part = batch[open_drops]
        asked = part.asking(required_rate=part.required_rate + extra * (part.required_rate > 0))
        power_w[open_drops], status = solve_arrays(asked)
        open_drops = open_drops[status != OPTIMAL]
    return power_w


def backlogged(task: TrafficTask, *, weight_exponent: float = 0.75) -> FloatArray:
    """The optimiser over the devices that have data."""
    return _serve(task, np.sign(task.queue.sum(axis=2)), weight_exponent)


def max_weight(
    task: TrafficTask, *, exponent: float = 0.5, weight_exponent: float = 0.5
) -> FloatArray:
    """The optimiser with weights that rise with the backlog, to an `exponent`."""
    backlog = task.queue.sum(axis=2)
    return _serve(task, (backlog > 0) * backlog ** _exponent(exponent), weight_exponent)


def urgency(
    task: TrafficTask,
    *,
    exponent: float = 0.75,
    weight_exponent: float = 0.5,
    relative: float = 3.0,
    give_up: float = 1.0,
) -> FloatArray:
    """The optimiser with weights that rise with the rate needed to make the deadlines.

    Args:
        relative: The need is divided by the device's best rate to this power.
        give_up: A message that needs more than this many times the best rate adds no urgency.
    """
    best = _rate_alone(task.seen.batch)[:, None] + 1e-9
    need = urgent_messages(task.queue)[0] / task.blocklength
    hopeful = need * (need <= real("(0, 1e9]")("give_up", give_up) * best)
    claim = (hopeful / best ** _exponent(relative, "relative")).max(axis=1) ** _exponent(exponent)
    return _serve(task, (claim + 1e-9) * task.queue.any(axis=2), weight_exponent)


def _exponent(value: float, name: str = "exponent") -> float:
    return real("[0, 16]")(name, value)


def _serve(task: Task, claim: FloatArray, weight_exponent: float) -> FloatArray:
    batch = task.seen.batch
    weights = claim * batch.weights ** _exponent(weight_exponent, "weight_exponent")
    return solve_arrays(batch.asking(weights=weights, required_rate=0.0))[0]


def _rate_alone(batch: Batch) -> FloatArray:
    """Each device's rate if its APs gave it all their power and the others were silent."""
    budget_w = batch.budget_w[:, :, None]
    noise = 1 + (batch.interference * batch.serving * budget_w).sum(axis=1)
    sinr = np.sqrt(batch.signal * budget_w).sum(axis=1) ** 2 / noise
    return rate_from_sinr(sinr, batch.backoff, batch.payload_share)


class _EachProblem:
    """A method of `solve` on the observed channel, solved again only when that changes."""

    def __init__(self, method: str, options: dict[str, Any]) -> None:
        find_method(method, options)
        if method == "random":
            options = {"seed": np.random.default_rng(options.get("seed", 0))}
        self._method, self._options = method, options
        self._solved: Batch | None = None

    def __call__(self, task: Task) -> FloatArray:
        if (batch := task.seen.batch) is not self._solved:
            if self._method == "fast" and not self._options:
                self._power_w = solve_arrays(batch)[0]
            else:
                self._power_w = np.stack(
                    [self._solve(task.problem(i, task.seen)) for i in range(task.size)]
                )
            self._solved = batch
        return self._power_w

    def _solve(self, problem: Problem) -> FloatArray:
        return solve(problem, self._method, **self._options).power_w


TASK_BASELINES: dict[str, dict[str, Callable[..., FloatArray]]] = {
    "static": {},
    "mobile": {"genie": genie, "margin": margin},
    "traffic": {"backlogged": backlogged, "max_weight": max_weight, "urgency": urgency},
}


def baseline_names(task: str) -> tuple[str, ...]:
    return (*METHODS, *TASK_BASELINES[task])


def controller(name: str, task: str, **options: Any) -> Controller:
    for other, own in TASK_BASELINES.items():
        if name in own and other != task:
            raise InputError(f"{name} is a baseline of the {other} task: use it there.")
    name = one_of(*baseline_names(task))("method", name)
    if name in METHODS:
        return _EachProblem(name, options)
    function = TASK_BASELINES[task][name]
    check_names(options, list(inspect.signature(function).parameters)[1:], f"option of {name}")
    return partial(function, **options)
