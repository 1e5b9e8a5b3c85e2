"""The figures of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfgym.storage import printable
from cfgym.style import COLOURS, MARKERS, PAGE_WIDTH, new_figure, styled
from cfgym_baselines.study.episodes import Record
from cfgym_baselines.study.summary import Row

DASHES = ("-", "--", "-.", ":")


def line_style(index: int) -> dict[str, Any]:
    """Dashes as well as colours, since good methods lie on top of one another."""
    dash = DASHES[(index + index // len(COLOURS)) % len(DASHES)]
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": dash}


def shared_legend(figure: Figure, labels: Sequence[str], handles: Sequence[Any]) -> None:
    columns = max(1, min(5, 100 // (8 + max(map(len, labels)))))
    figure.legend(handles, map(printable, labels), loc="outside lower center", ncols=columns)


def draw_band(axes: Axes, x: Any, mean: Any, low: Any, high: Any, **style: Any) -> Any:
    axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    return axes.plot(x, mean, **style)[0]


@styled
def draw_cdfs(records: Mapping[str, Record]) -> Figure:
    """Scores beside device rates; for traffic, miss ratios beside latencies."""
    figure, handles = new_figure(PAGE_WIDTH, 3.4), []
    left, right = figure.subplots(1, 2)
    for i, record in enumerate(records.values()):
        if "missed" in record:
            finished = np.maximum(record["missed"] + record["delivered"], 1e-100)
            handles.append(left.ecdf(100 * record["missed"] / finished, **line_style(i)))
            within = np.cumsum(record["latency_counts"].sum(axis=0))
            blocks, share = 1 + np.arange(len(within)), within / max(within[-1], 1)
            right.step(blocks, share, where="post", **line_style(i))
            left.set(xlabel="Miss ratio (%)", ylabel="Share of episodes")
            right.set(xlabel="Latency (blocks)", ylabel="Share of delivered messages")
        else:
            handles.append(left.ecdf(record["score"], **line_style(i)))
            right.ecdf(record["rates"].ravel(), **line_style(i))
            left.set(xlabel="Score (bit/s/Hz)", ylabel="Share of drops")
            right.set(xlabel="Device rate (bit/s/Hz)", ylabel="Share of devices")
    shared_legend(figure, list(records), handles)
    return figure


@styled
def draw_sweep(rows: Sequence[Row], fields: Sequence[str]) -> Figure:
    """The main figure against the first field, in a panel for each setting of the others."""
    metric, label = "score", "Score (bit/s/Hz)"
    if "miss_ratio" in rows[0]:
        metric, label = "miss_ratio", "Miss ratio"
    titles = [", ".join(f"{name}={row[name]}" for name in fields[1:]) for row in rows]
    panels, methods = (
        list(dict.fromkeys(titles))[:12],
        list(dict.fromkeys(r["method"] for r in rows)),
    )
    across, handles = min(3, len(panels)), {}
    down = -(-len(panels) // across)
    figure = new_figure(PAGE_WIDTH, 0.8 + 2.4 * down)
    for place, panel in enumerate(panels):
        axes = figure.add_subplot(down, across, place + 1)
        axes.set(title=printable(panel), xlabel=fields[0], ylabel=label)
        for i, method in enumerate(methods):
            own = [
                r for r, t in zip(rows, titles, strict=True) if (t, r["method"]) == (panel, method)
            ]
            values = (
                [r[name] for r in own] for name in (metric, f"{metric}_low", f"{metric}_high")
            )
            x = [
                r[fields[0]] if isinstance(r[fields[0]], int | float) else str(r[fields[0]])
                for r in own
            ]
            marker = MARKERS[i % len(MARKERS)]
            handles[method] = draw_band(axes, x, *values, marker=marker, **line_style(i))
    shared_legend(figure, list(handles), list(handles.values()))
    return figure
