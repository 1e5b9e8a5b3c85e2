"""The precoders by name. A new one is a module in this folder and a line in `PRECODERS`."""

from cfgym.radio.precoders import fzf, lzf, mrt
from cfgym.radio.precoders.base import Precoder

PRECODERS: dict[str, Precoder] = {
    "mrt": mrt.MaximumRatio(),
    "fzf": fzf.FullZeroForcing(),
    "lzf": lzf.LocalZeroForcing(),
}
PAPER_PRECODERS = ("mrt", "fzf", "lzf")

CUSTOM = "custom"
"""The precoder of a problem made by `Problem.from_gains`, of which only the gains are known."""

CUSTOM_NOTICE = "The scenario has no model of your precoder, so new drops use MRT."


def find_precoder(name: str) -> Precoder:
    """The precoder of this name. For `CUSTOM` it is MRT, which puts no limit on the network."""
    return PRECODERS["mrt" if name == CUSTOM else name]
