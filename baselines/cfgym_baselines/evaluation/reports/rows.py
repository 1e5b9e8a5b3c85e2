"""Rows of result tables, shared by comparisons, the paper's figures and the benchmark."""

from collections.abc import Sequence
from typing import Any

from cfgym_baselines.evaluation.reports.statistics import Estimate

Row = dict[str, Any]


def interval_columns(name: str, estimate: Estimate) -> Row:
    """The columns `name`, `name_low` and `name_high`."""
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))


def select(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    """The rows that have these values."""
    return [row for row in rows if all(row.get(name) == value for name, value in wanted.items())]
