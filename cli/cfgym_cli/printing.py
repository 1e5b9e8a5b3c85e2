"""Tables and messages. Users' text is never read as markup or as terminal control."""

import codecs
import io
import sys
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cfgym import Metric
from cfgym.objectives import OBJECTIVES, SUM_RATE
from cfgym.radio.pilots import any_shared
from cfgym.support.checks import join_names
from cfgym.support.storage import printable
from cfgym.tasks.metrics import Complement, RareRate, Score, TimeBetween
from cfgym_baselines.evaluation.cases.case import Case
from cfgym_baselines.evaluation.reports import columns
from cfgym_baselines.evaluation.reports.columns import (
    IQM_COLUMN,
    Column,
    extra_columns,
)
from cfgym_baselines.evaluation.reports.report import Report
from cfgym_baselines.evaluation.reports.rows import Row

_IN_ASCII = str.maketrans({"ε": "eps", "±": "+/-", "µ": "u", "\N{MULTIPLICATION SIGN}": "x"})


def allow_any_encoding() -> None:
    """Spell out our symbols, and escape other characters, where the output cannot encode them."""

    def spell(error: Any) -> tuple[str, int]:
        text = error.object[error.start : error.end].translate(_IN_ASCII)
        return text.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("cfgym", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cfgym")


def say(*lines: str, err: bool = False) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr if err else sys.stdout, flush=True)


def show_rows(rows: Sequence[Mapping[str, Any]], title: str = "", numeric: bool = False) -> None:
    """Print a table that wraps its cells and never cuts them. `numeric` aligns them right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    for i, name in enumerate(rows[0]):
        heading = Text(name[0].upper() + name[1:])
        table.add_column(heading, overflow="fold", justify="right" if numeric and i else "left")
    for row in rows:
        table.add_row(*(Text(printable(value)) for value in row.values()))
    say("", *([title] if title else []))
    Console(width=None if sys.stdout.isatty() else 150).print(table)


def _show_columns(rows: list[Row], names: list[str], shown: list[Column], title: str = "") -> None:
    if rows and shown:
        cells = [
            {n: row[n] for n in names} | {c.heading: c.text(row) for c in shown} for row in rows
        ]
        show_rows(cells, title, numeric=True)


def show_report(report: Report, cases: Sequence[Case]) -> None:
    """Print a sweep as one table, and any other scenario as separate tables with details."""
    fields = list(cases[0].point)
    is_sweep = bool(cases[0].varied)
    if is_sweep:
        shown = columns.headline_columns(report.rows, columns.shared_metrics(cases))
        _show_columns(report.rows, ["method", *fields], shown + extra_columns(report.rows))
    remaining = iter(cases)
    for point, group in groupby(report.rows, lambda row: [f"{n}={row[n]}" for n in fields]):
        rows, place = list(group), f"{', '.join(point)}: " if point else ""
        if not is_sweep:
            _show_scenario(rows, next(remaining), place)
        say(*(place + line for line in _footnotes(rows, in_full=not is_sweep)))
    _show_columns(report.overall, ["method"], [IQM_COLUMN], "Over all scenarios")


def _show_scenario(rows: list[Row], case: Case, place: str) -> None:
    metrics, what = case.setup.metrics, "episodes" if case.setup.over_time else "drops"
    count = len(case.drop_numbers)
    title = place + (f"{count:,} {what}, with 95% intervals" if count > 1 else f"One {what[:-1]}")
    _show_columns(rows, ["method"], columns.headline_columns(rows, metrics), title)
    _show_columns(rows, ["method"], columns.detail_columns(rows, metrics))
    _show_columns(rows, ["method"], extra_columns(rows))
    _show_columns([row for row in rows if IQM_COLUMN.key in row], ["method"], [IQM_COLUMN])
    say("")


def _footnotes(rows: list[Row], in_full: bool) -> list[str]:
    failures = [f"{row['method']} {n}" for row in rows if (n := row["solver_failures"])]
    fullest = max(rows, key=lambda row: row["drops"])
    drops, infeasible = fullest["drops"], fullest["infeasible_drops"]
    partial = [row for row in rows if in_full and row["drops"] < drops]
    lines = [f"{row['method']} ran on {row['drops']} drops." for row in partial]
    if "violations" not in rows[0]:  # a task over time
        return lines + ([f"Solver failures: {', '.join(failures)}."] if failures else [])
    if in_full or infeasible or failures:
        lines.append(
            "Drops that no allocation satisfies: "
            + ("unknown" if infeasible is None else f"{infeasible} of {drops}")
            + (" (they score zero, and count as no violation)" if infeasible else "")
            + f". Solver failures: {', '.join(failures) or 'none'}."
        )
    return lines


def show_training(run: Path, result: Mapping[str, Any], metrics: Sequence[Metric]) -> None:
    names = {"share_of_fast": "of fast", "violation_rate": "violations"}
    names = {} if isinstance(metrics[0], RareRate) else names
    phrases = [f"{result[k]:.2%} {name}" for k, name in names.items() if result.get(k) is not None]
    for metric in metrics:
        if not isinstance(metric, Score | Complement | TimeBetween):
            phrases.append(f"{metric.label} {result[metric.name]:{columns.form_of(metric)}}")
    best = f"Best on the validation drops: {', '.join(phrases)}."
    if count := result.get("fast_failures"):
        best += f" fast did not converge in {count} of its solves, so that share may be too high."
    if result["share_of_fast"] is None:
        best = "No allocation meets the required rates on any validation drop."
    say(f"{run}: {result['steps']:,} steps in {result['seconds']:.0f} s. {best}")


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
    if any_shared(content["pilots"]):
        for row, pilot in zip(rows, content["pilots"], strict=True):
            row["pilot"] = pilot
    show_rows(rows, numeric=True)
    if "packet_error" in content:
        _show_errors(content)
    method, status = content["method"], content["status"]
    if status == "optimal" and method.rpartition(" ")[2] not in ("gp", "fast", "slsqp"):
        status = "meets every requirement"
    unit = OBJECTIVES[content.get("objective", SUM_RATE)].unit
    say("", f"{method}: {status}. Score: {content['score']:.4f} {unit}.")
    if "awake" in content:
        awake, labels = content["awake"], content["ap_labels"]
        asleep = [label for label, is_awake in zip(labels, awake, strict=True) if not is_awake]
        say(
            f"The APs send {content['power_w'].sum():.4g} W and consume "
            f"{content['consumed_power_w']:.4g} W, with {awake.sum()} of {len(awake)} awake."
            + (f" Asleep: {join_names(asleep, 20)}." if asleep else "")
        )


def _show_errors(content: Mapping[str, Any]) -> None:
    rows = []
    for k, label in enumerate(content["device_labels"]):
        value, low, high = (content[f"packet_error{end}"][k] for end in ("", "_low", "_high"))
        is_resolved = content["packet_error_resolved"][k]
        error = f"{value:.1e} [{low:.1e}, {high:.1e}]" if is_resolved else f"below {high:.0e}"
        row = {"device": label, "error at required rate": error}
        row["meets ε"] = "yes" if content["meets_error_target"][k] else "NO"
        row["error at nominal rate"] = f"{content['credited_error'][k]:.2g}"
        rows.append(row | {"reliable rate": f"{content['reliable_rate'][k]:.3f}"})
    title = f"True packet errors. Reliable sum rate: {content['reliable_sum_rate']:.3f} bit/s/Hz."
    if "availability" in content:
        title += f" Availability: {content['availability']:.1%}."
    show_rows(rows, title, numeric=True)


def show_benchmark(rows: Sequence[Row]) -> None:
    for section, group in groupby(rows, lambda row: row["part"]):
        cells = [
            {
                "what": row["what"],
                "measured": f"{row['value']:,.{7 if row['unit'] == '%' else 4}g} {row['unit']}",
                "target": row["target"],
                "met": {None: "", True: "yes", False: "NO"}[row["met"]],
            }
            for row in group
        ]
        show_rows(cells, section, numeric=True)
