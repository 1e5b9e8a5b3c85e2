"""A user's function from channel estimates to beams."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfgym.radio.antennas.transmitters import AccessPoint, SimulatedPrecoder
from cfgym.radio.antennas.vectors import Vectors, from_complex, to_complex
from cfgym.radio.forms import Moments
from cfgym.support.arrays import IntArray, read_only
from cfgym.support.checks import InputError
from cfgym.support.plugins import checked_output, name_of

ARGUMENTS = ("estimates", "served")


class CustomBeams(SimulatedPrecoder):
    """Calls `function(estimates, served)` for one AP and many fades at a time."""

    forms = (Moments,)
    depends_on_links = True
    is_symmetric = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def vectors(self, estimates: Vectors, ap: AccessPoint, streams: IntArray) -> Vectors:
        if not ap.served.any():
            return np.zeros_like(estimates[streams])
        given = np.ascontiguousarray(to_complex(estimates))
        output = self._function(given, read_only(ap.served))
        source = f"The precoder {name_of(self._function)}"
        wanted = "beams in the shape of the estimates, (fades, antennas, devices)"
        parts = (np.real(output), np.imag(output)) if np.iscomplexobj(output) else (output,)
        for part in parts:
            checked_output(part, given.shape, source, wanted)
        beams = np.asarray(output, complex)[:, :, streams]
        if (largest := np.abs(beams).max()) and not 1e-100 < largest < 1e100:
            raise InputError(f"{source} returned entries of size {largest:.0e}: scale them near 1.")
        return from_complex(beams)
