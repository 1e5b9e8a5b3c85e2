"""The precoders by name. A new one is a module in this folder and a line in `PRECODERS`."""

from collections.abc import Callable
from typing import Any

from cfgym.radio.precoders import custom, fzf, lzf, mrt, regularised
from cfgym.radio.precoders.base import Precoder

PRECODERS: dict[str, Precoder] = {
    "mrt": mrt.MaximumRatio(),
    "fzf": fzf.FullZeroForcing(),
    "lzf": lzf.LocalZeroForcing(),
    "rzf": regularised.RegularisedZeroForcing(),
    "mmse": regularised.LocalMmse(),
    "lp_mmse": regularised.LocalPartialMmse(),
}
PAPER_PRECODERS = ("mrt", "fzf", "lzf")

CUSTOM = "custom"
"""The precoder of a problem made by `from_gains` or `from_moments`, whose beams are not known."""

CUSTOM_NOTICE = "The scenario has no model of your precoder, so new drops use MRT."


def find_precoder(precoder: str | Callable[..., Any]) -> Precoder:
    """The precoder of a name or a function. For `CUSTOM` it is MRT, which limits no network."""
    if callable(precoder):
        return custom.CustomBeams(precoder)
    return PRECODERS["mrt" if precoder == CUSTOM else precoder]
