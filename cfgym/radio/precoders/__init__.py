"""The precoders by name. A new one is a module in this folder and a line in `PRECODERS`."""

from collections.abc import Callable
from typing import Any

from cfgym.radio.precoder import Precoder
from cfgym.radio.precoders import custom, fzf, lzf, mrt, regularised

PRECODERS: dict[str, Precoder] = {
    "mrt": mrt.MaximumRatio(),
    "fzf": fzf.FullZeroForcing(),
    "lzf": lzf.LocalZeroForcing(),
    "rzf": regularised.RegularisedZeroForcing(),
    "mmse": regularised.LocalMmse(),
    "lp_mmse": regularised.LocalPartialMmse(),
}
PAPER_PRECODERS = ("mrt", "fzf", "lzf")

FORMS = tuple(dict.fromkeys(form for each in PRECODERS.values() for form in each.forms))

CUSTOM, CUSTOM_MOMENTS = "custom", "custom_moments"
WITHOUT_MODEL = {CUSTOM: PRECODERS["mrt"], CUSTOM_MOMENTS: mrt.SimulatedMaximumRatio()}
"""The precoders of `from_gains` and `from_moments`. New drops use MRT, which limits no network."""

CUSTOM_NOTICE = "The scenario has no model of your precoder, so new drops use MRT."


def find_precoder(precoder: str | Callable[..., Any]) -> Precoder:
    """The precoder of a name or a function."""
    if callable(precoder):
        return custom.CustomBeams(precoder)
    return PRECODERS.get(precoder) or WITHOUT_MODEL[precoder]
