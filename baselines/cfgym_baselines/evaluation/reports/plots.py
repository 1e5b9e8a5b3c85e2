"""The plots of a comparison: a PNG for the screen, and a PDF as wide as a paper's column."""

import textwrap
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FuncFormatter,
    LogFormatter,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)

from cfgym import Metric
from cfgym.config.setup import Setup
from cfgym.objectives import OBJECTIVES
from cfgym.output import style
from cfgym.output.episode import draw_episodes
from cfgym.output.style import COLOURS, COLUMN_WIDTH, MARKERS, PAGE_WIDTH, new_figure, styled
from cfgym.support.storage import jsonable, printable
from cfgym.tasks.metrics import SCORE, RareRate, is_share
from cfgym_baselines.evaluation.cases.case import REPAIRED, Case
from cfgym_baselines.evaluation.episodes import TRACE
from cfgym_baselines.evaluation.measuring import Records
from cfgym_baselines.evaluation.reports.columns import duration, shared_metrics
from cfgym_baselines.evaluation.reports.rows import Row

DASHES = ("-", "--", "-.", ":")
MAX_PANELS = 12


def save_plots(
    folder: Path, cases: Sequence[Case], records: Sequence[Records], rows: Sequence[list[Row]]
) -> None:
    plots = {}
    if fields := cases[0].varied:
        every = [row for case_rows in rows for row in case_rows]
        plots["sweep"] = partial(draw_sweep, every, fields, shared_metrics(cases)[0])
    else:
        for case, case_records, case_rows in zip(cases, records, rows, strict=True):
            suffix = "".join(f"-{name.replace(':', '-')}" for name in case.point.values())
            plots[f"cdf{suffix}"] = partial(draw_cdfs, _repairs_last(case_records), case.setup)
            pooled_last = sorted(case_rows, key=lambda row: row["method"] not in case_records)
            plots[f"time{suffix}"] = partial(draw_times, pooled_last, case.setup.metrics[0])
            if traces := case.setup.task_type._traces:
                shown = {
                    k: tuple(v[TRACE + key][0] for key in traces) for k, v in case_records.items()
                }
                plots[f"episode{suffix}"] = partial(draw_episodes, shown)
    for name, draw in plots.items():
        style.save_figure(draw(PAGE_WIDTH), folder / f"{name}.png")
        style.save_figure(draw(COLUMN_WIDTH), folder / f"{name}.pdf")


def _repairs_last(records: Records) -> Records:
    """Methods then have the same colours in all plots. A repair that did nothing is left out."""
    repairs = {name + REPAIRED: name for name in records if name + REPAIRED in records}
    shown = {name: each for name, each in records.items() if name not in repairs}
    for repaired, name in repairs.items():
        if not np.array_equal(records[repaired]["score"], records[name]["score"]):
            shown[repaired] = records[repaired]
    return shown


def line_style(index: int) -> dict[str, Any]:
    """Dashes as well as colours, since good methods lie on top of one another."""
    dash = DASHES[(index + index // len(COLOURS)) % len(DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dash}


def shared_legend(figure: Figure, labels: Sequence[str], handles: Sequence[Any]) -> None:
    """Add a legend below the panels. The figure grows if it takes more than two lines."""
    letters = int(14 * figure.get_figwidth())
    texts = [textwrap.fill(printable(label), letters - 8) for label in labels]
    columns = max(1, min(5, letters // (6 + max(map(len, texts)))))
    figure.legend(handles, texts, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.16 * max(-(-len(texts) // columns) - 2, 0))


def draw_band(axes: Axes, x: Any, mean: Any, low: Any, high: Any, **look: Any) -> Any:
    axes.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
    return axes.plot(x, mean, **look)[0]


@styled
def draw_cdfs(records: Records, setup: Setup, width: float = PAGE_WIDTH) -> Figure:
    """The task's distributions, a panel for each."""
    curves = [setup.task_type.distributions(record) for record in records.values()]
    relabelled = {SCORE.label: OBJECTIVES[setup.scenario.objective].label}
    figure, panels = _panels(len(curves[0]), width)
    handles = []
    for i, distributions in enumerate(curves):
        for axes, curve in zip(panels, distributions, strict=True):
            line = axes.ecdf(curve.values, curve.weights, **line_style(i))
            label = relabelled.get(curve.label, curve.label)
            axes.set(xlabel=printable(label), ylabel=f"Share of {curve.population}")
        handles.append(line)
    shared_legend(figure, list(records), handles)
    return figure


@styled
def draw_times(rows: Sequence[Row], metric: Metric, width: float) -> Figure:
    """Plot each method's metric against the time that it takes to decide."""
    figure, (axes,) = _panels(1, min(width, 0.7 * PAGE_WIDTH))
    handles, repaired = {}, {row["method"] + REPAIRED for row in rows}
    for i, row in enumerate(row for row in rows if row["method"] not in repaired):
        value, low, high = (each[0] for each in _estimates([row], metric))
        colour, marker = COLOURS[i % len(COLOURS)], MARKERS[(i + i // len(COLOURS)) % len(MARKERS)]
        if (seconds := row.get("seconds_per_decision")) is None:
            handles[row["method"]] = axes.axhline(value, color=colour, linestyle=":")
        else:
            axes.vlines(seconds, low, high, color=colour, linewidth=0.8)
            (point,) = axes.plot(seconds, value, marker, color=colour, markersize=5)
            handles[row["method"]] = point
            _mark_bounds(axes, [seconds], [row], metric, colour)
    axes.set(xscale="log", xlabel="Time for a decision")
    low, high = axes.get_xlim()
    axes.set_xlim(min(low, high / 120), max(high, low * 1.5))  # so that two ticks give a scale
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: duration(x).replace(".0", "")))
    axes.xaxis.set_minor_formatter(NullFormatter())
    _label_metric(axes, metric)
    shared_legend(figure, list(handles), list(handles.values()))
    return figure


@styled
def draw_sweep(rows: Sequence[Row], fields: Sequence[str], metric: Metric, width: float) -> Figure:
    """The metric against the first field, in a panel for each setting of the others."""
    panels: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        title = ", ".join(f"{name}={row[name]}" for name in fields[1:])
        panels.setdefault(title, {}).setdefault(row["method"], []).append(row)
    methods, handles = list(dict.fromkeys(row["method"] for row in rows)), {}
    figure, grid = _panels(min(len(panels), MAX_PANELS), width)
    for axes, (title, curves) in zip(grid, panels.items(), strict=False):
        axes.set(title=textwrap.fill(printable(title), 26), xlabel=fields[0])
        _label_metric(axes, metric)
        for method, curve in curves.items():
            x = [jsonable(row[fields[0]]) for row in curve]
            if not all(isinstance(each, int | float) for each in x):
                x = list(map(printable, x))
            elif all(isinstance(each, int) for each in x):
                axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            i = methods.index(method)
            look = line_style(i) | {"marker": MARKERS[i % len(MARKERS)]}
            handles[method] = draw_band(axes, x, *_estimates(curve, metric), **look)
            _mark_bounds(axes, x, curve, metric, look["color"])
    shared_legend(figure, list(handles), list(handles.values()))
    return figure


def _panels(count: int, width: float) -> tuple[Figure, list[Axes]]:
    across = min(count, 3) if width > COLUMN_WIDTH else 1
    down = -(-count // across)
    figure = new_figure(width, 0.8 + down * (2.4 if width > COLUMN_WIDTH else 1.8))
    return figure, [figure.add_subplot(down, across, i + 1) for i in range(count)]


def _estimates(rows: Sequence[Row], metric: Metric) -> np.ndarray:
    """Values, lower ends and upper ends. An event that is too rare stands at its upper bound."""
    keys = metric.name, f"{metric.name}_low", f"{metric.name}_high"
    value, low, high = np.array([[row[key] for row in rows] for key in keys], float)
    if isinstance(metric, RareRate):
        value, low = np.where(low == 0, high, value), np.where(low == 0, high / 10, low)
    return np.array([value, low, high])


def _mark_bounds(axes: Axes, x: Any, rows: Sequence[Row], metric: Metric, colour: str) -> None:
    """Draw an arrow down from each value that is only an upper bound."""
    for at, row in zip(x, rows, strict=True):
        if isinstance(metric, RareRate) and row[f"{metric.name}_low"] == 0:
            bound = row[f"{metric.name}_high"]
            axes.errorbar([at], [bound], [0.9 * bound], uplims=True, color=colour, linewidth=0.8)


def _label_metric(axes: Axes, metric: Metric) -> None:
    axes.set_ylabel(printable(metric.label))
    if isinstance(metric, RareRate):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:.0e}".replace("e-0", "e-")))
        axes.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    elif is_share(metric):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
