"""The precoders by name. A new one is a module in this folder and a line in `PRECODERS`."""

from collections.abc import Callable
from typing import Any

from cfgym.radio.precoder import Precoder
from cfgym.radio.precoders import central, custom, fzf, lzf, mrt, regularised

PRECODERS: dict[str, Precoder] = {
    "mrt": mrt.MaximumRatio(),
    "fzf": fzf.FullZeroForcing(),
    "lzf": lzf.LocalZeroForcing(),
    "rzf": regularised.RegularisedZeroForcing(),
    "mmse": regularised.LocalMmse(),
    "lp_mmse": regularised.LocalPartialMmse(),
    "central_mmse": central.CentralMmse(),
    "p_mmse": central.PartialMmse(),
    "p_rzf": central.PartialRegularisedZeroForcing(),
}
PAPER_PRECODERS = ("mrt", "fzf", "lzf")

FORMS = tuple(dict.fromkeys(form for each in PRECODERS.values() for form in each.forms))

CUSTOM, CUSTOM_MOMENTS, CUSTOM_STREAMS = "custom", "custom_moments", "custom_streams"
WITHOUT_MODEL = {
    CUSTOM: PRECODERS["mrt"],
    CUSTOM_MOMENTS: mrt.SimulatedMaximumRatio(),
    CUSTOM_STREAMS: PRECODERS["central_mmse"],
}
"""The precoders of `from_gains`, `from_moments` and `from_streams`, with their stand-ins."""


def custom_notice(precoder: Any) -> str:
    stand_in = "central MMSE" if precoder == CUSTOM_STREAMS else "MRT"
    return f"The scenario has no model of your precoder, so new drops use {stand_in}."


def find_precoder(precoder: str | Callable[..., Any]) -> Precoder:
    """The precoder of a name or a function."""
    if callable(precoder):
        return custom.CustomBeams(precoder)
    return PRECODERS.get(precoder) or WITHOUT_MODEL[precoder]
