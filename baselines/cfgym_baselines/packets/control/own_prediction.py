"""The baselines' optimiser, for a user's prediction of the fade."""

import numpy as np
from numpy.typing import ArrayLike

from cfgym import InputError, Problem
from cfgym.problem import check_problem
from cfgym.support.arrays import FloatArray
from cfgym.support.inputs import as_floats, check_entries
from cfgym.support.plugins import as_array
from cfgym.tasks.state import MissingStateError, State
from cfgym_baselines.packets.control.allocation import allocate
from cfgym_baselines.packets.control.prediction import stale_variance
from cfgym_baselines.packets.view import Prediction

LARGEST = 1e15
"""Above this a mean's square would overflow single precision. Real ones are below 1e6."""


def packet_powers(
    problem: Problem, state: State, mean: ArrayLike, variance: ArrayLike | None = None
) -> FloatArray:
    """The powers in W that lose the fewest packets, if the next fade is as you predict.

    This is the optimiser of the baselines `stale` and `predicted`. Call it in a controller of the
    packets task.

    Args:
        problem: The controller's first argument.
        state: Its second.
        mean: The prediction of z, complex and in 1/√W, in the shape of `state.reports[0]`.
        variance: That of its errors, in 1/W and in the same shape. By default it is that of
            the latest report, as in `stale`.
    """
    check_problem(problem)
    if (known := getattr(state, "_statistics", None)) is None:
        raise MissingStateError(
            "packet_powers needs the state of a controller on the task packets."
        )
    budget_w, mean = problem.budget_w[:, None, None], as_array(mean)
    if mean.dtype.kind not in "cfi":
        raise InputError("mean is not an array of numbers: give one like state.reports[0].")
    _check_shape("mean", mean, known.mean.shape)
    check_entries("mean", mean, ~(np.abs(mean) < LARGEST), "give finite numbers in 1/√W")
    if variance is None:
        variance = stale_variance(known)
    else:
        _check_shape("variance", variance := as_floats("variance", variance), mean.shape)
        is_bad = ~((variance >= 0) & (variance < LARGEST**2))
        check_entries("variance", variance, is_bad, "give finite numbers in 1/W, zero or more")
        variance = variance * budget_w
    shares = allocate(known, Prediction(mean * np.sqrt(budget_w), variance)) ** 2
    return problem.batch.form.powers(shares[None], problem.batch.budget_w)[0]


def _check_shape(name: str, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}: give {shape}, like state.reports[0].")
