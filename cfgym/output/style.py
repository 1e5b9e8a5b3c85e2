"""The one style of all figures. Importing this imports matplotlib, but never a window system."""

import io
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cfgym.support.results import write_result

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#000000")
"""Okabe and Ito's palette, which stays distinct for colour-blind readers."""

MARKERS = "osD^v<>P"
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16
"""Inches across one column of an IEEE page, and across both."""

_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 9,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # users' labels are text
    "axes.formatter.use_mathtext": False,
}

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def styled(draw: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Apply the style while a function runs, and leave the user's own settings alone."""

    @wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        with matplotlib.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return wrapper


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=125, layout="constrained")


@styled
def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The content of a file of this kind, such as ".png"."""
    figure.savefig(buffer := io.BytesIO(), format=kind[1:])
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    write_result(path, figure_bytes(figure, path.suffix.lower()))


@styled
def to_rgb_array(figure: Figure) -> np.ndarray:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
