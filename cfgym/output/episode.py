"""A picture of an episode: each device's SINR over time, with its lost packets."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfgym.output.style import COLUMN_WIDTH, PAGE_WIDTH, new_figure, styled
from cfgym.support.storage import printable

LOWEST_DB, HIGHEST_DB, MAX_PANELS = -3, 8, 12
MAX_HEIGHT = 8.6
"""In inches, so that the panels fit on a page."""


@styled
def draw_episodes(
    episodes: Mapping[str, tuple[np.ndarray, np.ndarray]],
    width: float = PAGE_WIDTH,
    first_cycle: int = 0,
) -> Figure:
    """A panel for each name, from its SINRs over the threshold in dB and its losses.

    Both arrays are (cycles, devices).
    """
    count = min(len(episodes), MAX_PANELS)
    across = min(count, 3) if width > COLUMN_WIDTH else 1
    down = -(-count // across)
    figure = new_figure(width, 0.6 + min(down * (2.8 if count == 1 else 1.6), MAX_HEIGHT))
    panels = [figure.add_subplot(down, across, i + 1) for i in range(count)]
    for axes, (name, (margin_db, lost)) in zip(panels, episodes.items(), strict=False):
        cycles, devices = margin_db.shape
        extent = first_cycle - 0.5, first_cycle + max(cycles, 1) - 0.5, -0.5, devices - 0.5
        shown = axes.imshow(
            margin_db.T if cycles else np.full((devices, 1), np.nan),
            cmap="RdBu",
            norm=TwoSlopeNorm(0, LOWEST_DB, HIGHEST_DB),
            aspect="auto",
            origin="lower",
            extent=extent,
            interpolation="nearest",
        )
        when, whom = np.nonzero(lost)
        axes.plot(first_cycle + when, whom, "kx", markersize=3, markeredgewidth=0.6)
        losses = f"{len(when)} lost (\N{MULTIPLICATION SIGN})"
        axes.set(xlabel="Cycle", ylabel="Device", xlim=extent[:2], ylim=extent[2:])
        axes.set_title(f"{printable(name)}: {losses}" if name else losses)
        axes.grid(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    label = "SINR over the packet's threshold (dB)"
    figure.colorbar(shown, ax=panels, label=label, extend="both", ticks=[-3, 0, 4, 8], aspect=30)
    return figure
