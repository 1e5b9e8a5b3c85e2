"""Pictures of an allocation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cfgym.fading.packet_errors import Reliability
from cfgym.objectives import SUM_RATE
from cfgym.output.style import COLOURS, PAGE_WIDTH, new_figure, styled
from cfgym.problem import Problem, meets_requirement
from cfgym.propagation.geometry import offsets_m
from cfgym.radio.pilots import any_shared
from cfgym.support.arrays import FloatArray
from cfgym.support.storage import printable

RANGE_DB = 40
MAX_LABELS = 32
MET, SHORT = COLOURS[0], COLOURS[1]
_ABOVE: Any = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}


@styled
def draw_allocation(
    problem: Problem,
    power_w: FloatArray | None,
    needed_rate: FloatArray | None = None,
    true_errors: Reliability | None = None,
) -> Figure:
    """Draw the links by power, beside each device's rate.

    Args:
        power_w: Without powers, the serving links are drawn alike.
        true_errors: Adds a panel with each device's packet error against its rate.
    """
    figure = new_figure(PAGE_WIDTH, 3.6 if true_errors is None else 6.4)
    panels = [["links", "rates"]] + ([] if true_errors is None else [["errors", "errors"]])
    grid = figure.subplot_mosaic(panels, width_ratios=(3, 2))  # type: ignore[arg-type]
    left, right = grid["links"], grid["rates"]
    if true_errors is not None and power_w is not None:
        _draw_errors(grid["errors"], problem, power_w, true_errors)
    needed = problem.required_rate if needed_rate is None else needed_rate
    rates = 0 * needed if power_w is None else problem.evaluate(power_w).rates
    short = ~meets_requirement(rates, needed) & (power_w is not None)
    shown = draw_links(left, problem, power_w, short)
    figure.colorbar(shown, ax=left, label="Link power (dBm)", extend="min", shrink=0.8)

    rows = np.arange(len(rates))
    right.barh(rows, rates, color=np.where(short, SHORT, MET))
    marks = right.vlines(needed, rows - 0.45, rows + 0.45, color="black", label="required")
    right.set(xlabel="Rate (bit/s/Hz)", ylabel="Device", ylim=(len(rows) - 0.4, -0.6))
    right.set_xlim(left=0)
    right.grid(visible=False, axis="y")
    _label(right.yaxis, _device_labels(problem))
    handles = [Patch(color=MET, label="met"), Patch(color=SHORT, label="short"), marks]
    right.legend(handles=handles, ncols=3, **_ABOVE)
    return figure


def top_of_scale_w(problem: Problem, power_w: FloatArray | None) -> float:
    """The largest budget; or if saving power may keep all links far below it, the largest link."""
    if problem.batch.objective.counts_consumption and power_w is not None and power_w.any():
        return power_w.max()
    return problem.budget_w.max()


def draw_links(
    axes: Axes,
    problem: Problem,
    power_w: FloatArray | None,
    short: np.ndarray | bool = False,
    top_w: float | None = None,
) -> Any:
    """Draw the floor, or a heat map if positions are unknown. Returns the colour bar's mappable.

    Args:
        top_w: The top of the colour scale. By default `top_of_scale_w`.
    """
    top_dbm = 10 * np.log10(top_w or top_of_scale_w(problem, power_w)) + 30
    scale: Any = {"norm": Normalize(top_dbm - RANGE_DB, top_dbm), "cmap": "viridis_r"}
    sent = problem.serving * (1e-30 if power_w is None else np.maximum(power_w, 1e-30))
    dbm = np.ma.log10(sent) * 10 + 30
    aps, devices = problem.layout.ap_positions_m, problem.layout.device_positions_m
    asleep = ~problem.awake & (problem.scenario.objective != SUM_RATE)
    axes.grid(visible=False)
    if aps is None or devices is None:
        axes.set(xlabel="Device", ylabel="AP")
        _label(axes.xaxis, _device_labels(problem), rotation=90)
        _label(axes.yaxis, problem.ap_labels)
        for row in np.flatnonzero(asleep).tolist():
            axes.axhspan(row - 0.5, row + 0.5, color="0.92", linewidth=0)
            axes.set_ylabel("AP (grey: asleep)")
        return axes.imshow(dbm, aspect="auto", interpolation="nearest", **scale)

    m, k = np.nonzero(sent)
    order = np.argsort(sent[m, k])
    m, k = m[order], k[order]
    segments: Any = np.stack([aps[m], devices[k]], axis=1)
    floor = problem.scenario.floor_width_m, problem.scenario.floor_length_m
    if problem.scenario.wrap_around:  # a link leaves at one edge, and enters at the opposite one
        offsets = offsets_m(problem.scenario, aps, devices[None])[0, m, k]
        ends = [aps[m], aps[m] + offsets, devices[k] - offsets, devices[k]]
        segments, m, k = np.stack(ends, axis=1).reshape(-1, 2, 2), m.repeat(2), k.repeat(2)
        corners = np.concatenate([aps, devices, [(0, 0), floor]])
        margin = 0.03 * np.ptp(corners, axis=0)
        low, high = corners.min(axis=0) - margin, corners.max(axis=0) + margin
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    widths = 0.3 + 1.9 * scale["norm"](dbm[m, k], clip=True)
    links = LineCollection(segments, array=dbm[m, k], linewidths=widths, **scale)
    if power_w is None:
        links.set(array=None, color="0.55", linewidth=0.8)
    axes.add_collection(links)
    triangle: Any = {"marker": "^", "s": 30, "zorder": 3}
    axes.scatter(*aps[~asleep].T, color="black", label="AP", **triangle)
    if asleep.any():
        axes.scatter(*aps[asleep].T, color="white", edgecolors="grey", label="asleep", **triangle)
    colours = np.where(short, SHORT, MET).tolist()
    is_shared = any_shared(problem.pilots)
    size, label = (62, "device, with its pilot") if is_shared else (26, "device")
    x_m, y_m = devices.T
    axes.scatter(x_m, y_m, s=size, color=colours, edgecolors="white", label=label, zorder=4)
    if is_shared and len(devices) <= 4 * MAX_LABELS:
        centred: Any = {"ha": "center", "va": "center_baseline"}
        for pilot, (x, y) in zip(problem.pilots, devices, strict=True):
            axes.text(x, y, pilot, color="white", size=5, zorder=5, **centred)
    if len(devices) <= MAX_LABELS:
        _name_devices(axes, problem.device_labels, devices)
    if min(aps.min(), devices.min()) >= 0:
        axes.update_datalim([(0, 0), floor])
    axes.margins(0.03)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.legend(ncols=3, columnspacing=1, handletextpad=0.2, **_ABOVE)
    return links


def _draw_errors(
    axes: Axes, problem: Problem, power_w: FloatArray, true_errors: Reliability
) -> None:
    targets = np.full(len(true_errors.rates), problem.scenario.error_probability)
    colours = np.where(true_errors.meets_target, MET, SHORT).tolist()
    for rates, curve, colour in zip(true_errors.rates, true_errors.errors, colours, strict=True):
        axes.plot(rates, np.maximum(curve, 1e-30), color=colour, linewidth=0.8)
    for k, label in enumerate(problem.device_labels if len(targets) <= MAX_LABELS else ()):
        end = true_errors.rates[k, -1], true_errors.errors[k, -1]
        axes.annotate(_shortened(label), end, (1, 1), textcoords="offset points", fontsize=6)
    nominal, reliable = problem.evaluate(power_w).rates, true_errors.reliable_rates
    dark: Any = {"color": "black", "s": 14, "zorder": 3}
    marks = [
        axes.scatter(
            nominal, true_errors.at_nominal_rate, marker="o", label="nominal rate", **dark
        ),
        axes.scatter(reliable, targets, marker="s", label="reliable rate", **dark),
        axes.scatter(problem.required_rate, targets, marker="x", label="requirement", **dark),
    ]
    axes.set(yscale="log", ylim=(targets.min() / 1e3, 4), xlim=(0, None))
    axes.set(xlabel="Rate (bit/s/Hz)", ylabel="Packet error probability")
    axes.yaxis.set_major_formatter("{x:.0e}")
    handles = [Patch(color=MET, label="meets it"), Patch(color=SHORT, label="misses it")]
    axes.legend(handles=[*marks, *handles], ncols=5, **_ABOVE)


def _device_labels(problem: Problem) -> Sequence[str]:
    if not any_shared(problem.pilots):
        return problem.device_labels
    pairs = zip(problem.device_labels, problem.pilots, strict=True)
    return [f"{label[:7]} (p{pilot})" for label, pilot in pairs]


def _name_devices(axes: Axes, labels: Sequence[str], places_m: FloatArray) -> None:
    """Each name goes on the side away from the nearest other device."""
    gaps = np.linalg.norm(places_m[:, None] - places_m, axis=2) + np.diag([np.inf] * len(labels))
    for label, place, nearest in zip(labels, places_m, places_m[gaps.argmin(axis=1)], strict=True):
        offset = (0, 7 if place[1] >= nearest[1] else -7)
        style: Any = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 7}
        axes.annotate(_shortened(label), place, offset, zorder=5, **style)


def _shortened(label: str) -> str:
    text = printable(label)
    return text if len(text) <= 14 else text[:13] + "…"


def _label(axis: Any, labels: Sequence[str], **style: Any) -> None:
    step = -(-len(labels) // MAX_LABELS)
    size = 8 if len(labels) <= 16 else 6
    texts = [_shortened(label) for label in labels[::step]]
    axis.set_ticks(range(0, len(labels), step), texts, fontsize=size, **style)
