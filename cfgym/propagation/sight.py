"""The Rician factor κ of each link: the power in its line of sight over the scattered power."""

from collections.abc import Callable

import numpy as np

from cfgym.radio.halls import RICIAN_DEVIATION_DB, RICIAN_MEAN_DB
from cfgym.scenario import Scenario
from cfgym.support.arrays import BoolArray, Float32Array, FloatArray


def rician_factors(
    scenario: Scenario,
    shape: tuple[int, ...],
    in_sight: BoolArray | None,
    normal_field: Callable[[], Float32Array],
) -> FloatArray:
    """The scenario's factor, or else the standard's. It is zero on links that are out of sight.

    Args:
        in_sight: None if the channel does not know, and then every link is.
        normal_field: Gives a standard normal number for each link.
    """
    if scenario.rician_factor is not None:
        return np.full(shape, scenario.rician_factor) * (1 if in_sight is None else in_sight)
    assert in_sight is not None
    factor_db = RICIAN_MEAN_DB + RICIAN_DEVIATION_DB * normal_field().astype(float)
    return in_sight * 10 ** (factor_db / 10)
