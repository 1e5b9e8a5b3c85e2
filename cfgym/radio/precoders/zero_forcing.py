"""What full-pilot and local zero forcing share."""

import numpy as np

from cfgym.radio.forms import CLOSED_FORMS
from cfgym.radio.precoder import ClosedFormPrecoder
from cfgym.support.arrays import BoolArray, ComplexArray


class ZeroForcing(ClosedFormPrecoder):
    """Beams from the pseudo-inverse of the nulled pilots' estimates."""

    forms = CLOSED_FORMS
    nulls_served = True
    fading = "zero_forcing"

    def beams(self, estimates: ComplexArray, nulled: BoolArray) -> ComplexArray:
        beams, columns = np.zeros_like(estimates), estimates[..., nulled]
        beams[..., nulled] = columns @ np.linalg.inv(columns.conj().mT @ columns)
        return beams
