"""Tables and messages. Users' text is never read as markup or as terminal control."""

import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cfgym.storage import printable
from cfgym_baselines.study.comparison import Report
from cfgym_baselines.study.summary import Row

Column = tuple[str, str, Callable[[Row, str], str]]
"""A heading, the key of its figure, and how that is written."""


def say(*lines: str, err: bool = False) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr if err else sys.stdout, flush=True)


def show_rows(rows: Sequence[Mapping[str, Any]], title: str = "", figures: bool = False) -> None:
    """A table that folds its cells and never cuts them. `figures` align to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for i, name in enumerate(rows[0]):
        heading = Text(name[0].upper() + name[1:])
        table.add_column(heading, overflow="fold", justify="right" if figures and i else "left")
    for row in rows:
        table.add_row(*(Text(printable(value)) for value in row.values()))
    say("", *([title] if title else []))
    Console(width=None if sys.stdout.isatty() else 150).print(table)


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.{0 if seconds * scale >= 10 else 1}f} {unit}"


def _plain(form: str) -> Callable[[Row, str], str]:
    return lambda row, key: format(row[key], form)


def _give_or_take(form: str) -> Callable[[Row, str], str]:
    def write(row: Row, key: str) -> str:
        high = row[f"{key}_high"]
        spread = "" if high is None else f" ± {high - row[key]:{form.lstrip('+')}}"
        return f"{row[key]:{form}}{spread}"

    return write


def _between(form: str) -> Callable[[Row, str], str]:
    def write(row: Row, key: str) -> str:
        low, high = row[f"{key}_low"], row[f"{key}_high"]
        return f"{row[key]:{form}}" + ("" if low is None else f" [{low:{form}}, {high:{form}}]")

    return write


_HEADLINE: tuple[Column, ...] = (
    ("score", "score", _give_or_take(".3f")),
    ("of gp", "share_of_gp", _plain(".2%")),
    ("of fast", "share_of_fast", _plain(".2%")),
    ("violations", "violation_rate", _plain(".2%")),
    ("missed", "miss_ratio", _between(".2%")),
    ("decision", "seconds_per_decision", lambda row, key: duration(row[key])),
)
_DETAIL: tuple[Column, ...] = (
    ("score less {reference}", "score_difference", _give_or_take("+.3f")),
    ("violations", "violation_rate", _between(".2%")),
    ("5% rate", "rate_p5", _plain(".2f")),
    ("ergodic sum rate", "ergodic_sum_rate", _give_or_take(".3f")),
)
_TRAFFIC_DETAIL: tuple[Column, ...] = (
    ("missed less {reference}", "miss_ratio_difference", _between("+.2%")),
    *((f"{p}% latency (ms)", f"latency_p{p}_ms", _plain(".2f")) for p in (50, 95, 99)),
)
_POOLED: tuple[Column, ...] = (
    ("interquartile mean, of fast", "iqm_share_of_fast", _between(".2%")),
)


def _show_columns(rows: list[Row], names: list[str], columns: Sequence[Column], title: str) -> None:
    shown = [each for each in columns if any(row.get(each[1]) is not None for row in rows)]
    cells = [
        {name: row[name] for name in names}
        | {
            heading.format_map(rows[0]): "" if row.get(key) is None else write(row, key)
            for heading, key, write in shown
        }
        for row in rows
    ]
    show_rows(cells, title, figures=True)


def show_report(report: Report, fields: list[str]) -> None:
    """A sweep is one table; every other scenario gets its own, with details."""
    is_sweep = fields not in ([], ["suite"])
    if is_sweep:
        _show_columns(report.rows, ["method", *fields], (*_HEADLINE, _DETAIL[-1]), "")
    for point, group in groupby(report.rows, lambda row: [f"{n}={row[n]}" for n in fields]):
        rows, place = list(group), ", ".join(point) + ": " * bool(point)
        if not is_sweep:
            _show_scenario(rows, place)
        say(*(place + line for line in _counts(rows, always=not is_sweep)))
    if report.overall:
        _show_columns(report.overall, ["method"], _POOLED, "Over all scenarios")


def _show_scenario(rows: list[Row], place: str) -> None:
    count = max(row["drops"] for row in rows)
    what = "drops" if "solver_failures" in rows[0] else "episodes"
    title = f"{place}{count:,} {what}; scores in bit/s/Hz, with 95% intervals"
    _show_columns(rows, ["method"], _HEADLINE, title)
    _show_columns(rows, ["method"], _TRAFFIC_DETAIL if "miss_ratio" in rows[0] else _DETAIL, "")
    if pooled := [row for row in rows if "iqm_share_of_fast" in row]:
        _show_columns(pooled, ["method"], _POOLED, "")
    say("")


def _counts(rows: list[Row], always: bool) -> list[str]:
    if "solver_failures" not in rows[0]:
        return []
    drops, infeasible = (max(row[key] for row in rows) for key in ("drops", "infeasible_drops"))
    failures = [f"{row['method']} {n}" for row in rows if (n := row["solver_failures"])]
    lines = [
        f"{r['method']} ran on {r['drops']} drops." for r in rows if always and r["drops"] < drops
    ]
    if always or infeasible or failures:
        lines.append(
            f"Drops that no allocation satisfies: {infeasible} of {drops}"
            + (" (they score zero, and count as no violation)" if infeasible else "")
            + f". Solver failures: {', '.join(failures) or 'none'}."
        )
    return lines


def show_training(run: Path, result: Mapping[str, Any]) -> None:
    names = {"share_of_fast": "of fast", "violation_rate": "violations", "miss_ratio": "missed"}
    figures = [f"{result[k]:.2%} {name}" for k, name in names.items() if result.get(k) is not None]
    if result["share_of_fast"] is None:
        figures = ["nothing, as no allocation meets the required rates on any of them"]
    say(
        f"{run}: {result['steps']:,} steps in {result['seconds']:.0f} s. "
        f"Best on the validation drops: {', '.join(figures)}."
    )


def show_allocation(content: Mapping[str, Any]) -> None:
    rows = [
        {
            "device": label,
            "weight": f"{content['weights'][k]:.3g}",
            "APs": content["serving"][:, k].sum(),
            "power (mW)": f"{1e3 * content['power_w'][:, k].sum():.4g}",
            "SINR": f"{content['sinr'][k]:.4g}",
            "rate": f"{content['rates'][k]:.3f}",
            "required": f"{content['required_rate'][k]:.3f}",
            "met": "yes" if content["met"][k] else "NO",
        }
        for k, label in enumerate(content["device_labels"])
    ]
    show_rows(rows, figures=True)
    method, status = content["method"], content["status"]
    if status == "optimal" and method not in ("gp", "fast", "slsqp"):
        status = "meets every requirement"
    say("", f"{method}: {status}. Score: {content['score']:.4f} bit/s/Hz.")


def show_benchmark(rows: Sequence[Row]) -> None:
    for part, group in groupby(rows, lambda row: row["part"]):
        cells = [
            {
                "what": row["what"],
                "measured": f"{row['value']:,.{7 if row['unit'] == '%' else 4}g} {row['unit']}",
                "target": row["target"],
                "met": {None: "", True: "yes", False: "NO"}[row["met"]],
            }
            for row in group
        ]
        show_rows(cells, part, figures=True)
