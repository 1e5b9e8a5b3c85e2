"""The paper's figures, from their rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfgym.output.style import COLOURS, MARKERS, PAGE_WIDTH, new_figure, styled
from cfgym.radio.precoders import PAPER_PRECODERS
from cfgym.scenario import Scenario
from cfgym_baselines.evaluation.reports.plots import draw_band, line_style, shared_legend
from cfgym_baselines.evaluation.reports.rows import Row, select

SCORE = "Weighted sum rate (bit/s/Hz)"
_AP_COUNTS = (1, 4, 9, 16)

Styler = Callable[[Row], tuple[str, dict[str, Any]]]
"""From a row to its curve's label and style."""


def _marked(index: int) -> dict[str, Any]:
    return line_style(index) | {"marker": MARKERS[index]}


def _by_aps(row: Row) -> tuple[str, dict[str, Any]]:
    return f"M = {row['num_aps']}", _marked(_AP_COUNTS.index(row["num_aps"]))


def _by_aps_and_scheme(row: Row) -> tuple[str, dict[str, Any]]:
    (label, style), is_bound = _by_aps(row), row["scheme"] == "lower bound"
    look = {"linestyle": "-", "marker": ""} if is_bound else {"linestyle": ":"}
    return f"{label}, {row['scheme']}", style | look


def _by_power(row: Row) -> tuple[str, dict[str, Any]]:
    i = 2 * (row["ap_power_w"] == 1) + (row["selection_threshold"] == 1)
    return f"{row['ap_power_w']:g} W, threshold {row['selection_threshold']:g}", _marked(i)


def _by_precoder(row: Row) -> tuple[str, dict[str, Any]]:
    if row["selection_threshold"] == 1:
        return f"{row['precoder'].upper()}, threshold 1", _marked(3)
    return row["precoder"].upper(), _marked(PAPER_PRECODERS.index(row["precoder"]))


def _by_scheme(row: Row) -> tuple[str, dict[str, Any]]:
    schemes = "proposed", "Shannon bound", "proportional", "Shannon powers"
    return row["scheme"], _marked(schemes.index(row["scheme"]))


_LAYOUTS: dict[str, tuple[str, str, Styler]] = {
    "tightness": ("total_antennas", "Total antennas, MN", _by_aps_and_scheme),
    "convergence": ("iteration", "Iteration", _by_power),
    "threshold": ("selection_threshold", "Selection threshold", _by_aps),
    "pilot_power": ("pilot_power_w", "Pilot power (W)", _by_aps),
    "aps": ("num_aps", "APs, M (MN = 144)", _by_precoder),
    "devices": ("num_devices", "Devices, K", _by_scheme),
}


@styled
def draw(name: str, rows: list[Row]) -> Figure:
    """A panel for each precoder, with 95% bands. Rings mark where most drops are scheduled."""
    if name == "packet_error":
        return _draw_errors(rows)
    field, label, styler = _LAYOUTS[name]
    panels: list[list[dict[str, Any]]] = [[{"precoder": each} for each in PAPER_PRECODERS]]
    size = PAGE_WIDTH, 2.7
    if name == "aps":
        panels, size = [[{}]], (PAGE_WIDTH * 0.6, 3.1)
    elif name == "devices":
        panels, size = [[p | {"num_aps": m} for p in panels[0]] for m in (1, 4, 9)], (PAGE_WIDTH, 6)
    figure, handles = new_figure(*size), dict[str, Any]()
    grid = figure.subplots(len(panels), len(panels[0]), squeeze=False, sharex=True)
    for axes, panel in zip(grid.flat, (panel for line in panels for panel in line), strict=True):
        handles |= _draw_curves(axes, select(rows, **panel), field, styler)
        title = panel.get("precoder", "").upper()
        axes.set_title(f"{title}, M = {panel['num_aps']}" if "num_aps" in panel else title)
        _scale(axes, name)
    for axes in grid[-1]:
        axes.set_xlabel(label)
    for axes in grid[:, 0]:
        axes.set_ylabel(SCORE)
    shared_legend(figure, list(handles), list(handles.values()))
    return figure


def _draw_errors(rows: list[Row]) -> Figure:
    figure = new_figure(PAGE_WIDTH * 0.6, 2.9)
    axes, handles = figure.subplots(), {}
    for i, name in enumerate(PAPER_PRECODERS):
        errors = [max(row["credited_error"], 1e-9) for row in select(rows, precoder=name)]
        handles[name.upper()] = axes.ecdf(errors, **line_style(i))
    handles["the paper's ε"] = axes.axvline(Scenario.error_probability, color=COLOURS[-1])  # type: ignore[arg-type]
    axes.set(xscale="log", xlabel="Packet error at the nominal rate", ylabel="Share of devices")
    axes.xaxis.set_major_formatter("{x:.0e}")
    shared_legend(figure, list(handles), list(handles.values()))
    return figure


def _draw_curves(axes: Axes, rows: list[Row], field: str, styler: Styler) -> dict[str, Any]:
    handles = {}
    for label, style in dict(map(styler, rows)).items():
        curve = [row for row in rows if styler(row)[0] == label]
        keys = field, "score", "score_low", "score_high"
        x, mean, low, high = (np.array([row[key] for row in curve]) for key in keys)
        handles[label] = draw_band(axes, x, mean, low.clip(min=0), high, **style)
    shown = [row for row in rows if row.get("scheme") == "proposed"]
    if turns := [row for row in shown if 2 * row["scheduled_drops"] > row["drops"]]:
        x, mean = np.array([(row[field], row["score"]) for row in turns]).T
        ring: Any = {"markersize": 7, "fillstyle": "none", "markeredgewidth": 0.7}
        (handles["with scheduler"],) = axes.plot(x, mean, "o", color=COLOURS[-1], **ring)
    return handles


def _scale(axes: Axes, name: str) -> None:
    if name in ("pilot_power", "aps"):
        ticks = (1, 2, 4, 9, 16, 24, 48) if name == "aps" else (0.001, 0.01, 0.1, 1)
        axes.set_xscale("log")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    elif name != "threshold":
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
