"""How the columns of a comparison are formatted, for the terminal and for LaTeX alike."""

from collections.abc import Sequence
from typing import NamedTuple

from cfgym import Metric
from cfgym.tasks.metrics import Complement, RareRate, Score, TimeBetween, is_share
from cfgym_baselines.evaluation.cases.case import Case
from cfgym_baselines.evaluation.reports.rows import Row


class Column(NamedTuple):
    """One column of a printed table.

    Attributes:
        form: A format for its numbers, or "time".
        interval: How its interval is shown: "±", "[]", or empty for not at all. "bound" is "[]",
            but shows only the bound where events were too rare.
    """

    heading: str
    key: str
    form: str
    interval: str = ""

    def text(self, row: Row) -> str:
        is_in_doubt = self.key.endswith("share_of_fast") and row.get("fast_failures")
        return (numbers := self._numbers(row)) + ("*" if numbers and is_in_doubt else "")

    def _numbers(self, row: Row) -> str:
        value, low, high = (row.get(self.key + end) for end in ("", "_low", "_high"))
        if self.interval == "bound" and value is None and low is not None:
            return f"> {low:{self.form}}"
        if self.interval == "bound" and low == 0 and high is not None:
            return f"< {high:{self.form}}"
        if value is None:
            return ""
        if self.form == "time":
            return duration(value)
        if not self.interval or low is None or high is None:
            return format(value, self.form)
        if self.interval == "±":
            return f"{value:{self.form}} ± {high - value:{self.form.lstrip('+')}}"
        return f"{value:{self.form}} [{low:{self.form}}, {high:{self.form}}]"


def duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.{0 if seconds * scale >= 10 else 1}f} {unit}"


IQM_COLUMN = Column("interquartile mean, of fast", "iqm_share_of_fast", ".2%", "[]")
_ERGODIC = Column("ergodic sum rate", "ergodic_sum_rate", ".3f", "±")
_OF_PACKET_ERRORS = (
    Column("error at nominal rate", "credited_error", ".2g"),
    Column("worst error at required rate", "packet_error", ".1e"),
    Column("drops that meet ε", "reliable_share", ".1%", "[]"),
    Column("availability", "availability", ".1%", "[]"),
    Column("reliable sum rate", "reliable_sum_rate", ".2f", "±"),
)


def extra_columns(rows: Sequence[Row]) -> list[Column]:
    """The columns that are only measured on request."""
    has_errors = any(row.get("packet_error") is not None for row in rows)
    return with_values(rows, _ERGODIC, *(_OF_PACKET_ERRORS if has_errors else ()))


def shared_metrics(cases: Sequence[Case]) -> list[Metric]:
    """The metrics of a table with these cases. Scores of several objectives get no unit."""
    metrics = list(dict.fromkeys(metric for case in cases for metric in case.setup.metrics))
    if sum(isinstance(each, Score) for each in metrics) > 1:
        mixed = Score("score", "Score (in each objective's unit)")
        metrics = [mixed if isinstance(each, Score) else each for each in metrics]
    return list(dict.fromkeys(metrics))


def headline_columns(rows: Sequence[Row], metrics: Sequence[Metric]) -> list[Column]:
    shares = Column("of gp", "share_of_gp", ".2%"), Column("of fast", "share_of_fast", ".2%")
    return with_values(
        rows,
        *(_metric_column(metric, metric.label, metric.name) for metric in metrics),
        *(() if isinstance(metrics[0], RareRate) else shares),  # a rare event hardly moves a score
        Column("violations", "violation_rate", ".2%"),
        Column("decision", "seconds_per_decision", "time"),
    )


def detail_columns(rows: Sequence[Row], metrics: Sequence[Metric]) -> list[Column]:
    first, reference = metrics[0], rows[0]["reference"]
    name = "score" if isinstance(first, Score) else first.label
    difference = _metric_column(first, f"{name} minus {reference}'s", f"{first.name}_difference")
    latencies = [Column(f"{p}% latency (ms)", f"latency_p{p}_ms", ".2f") for p in (50, 95, 99)]
    difference = difference._replace(form=f"+{difference.form}")
    if isinstance(first, RareRate):
        return with_values(rows, difference, Column("mean error probability", first.name, ".1e"))
    return with_values(
        rows,
        difference,
        Column("violations", "violation_rate", ".2%", "[]"),
        *(with_values(rows, *latencies) or [Column("5% rate", "rate_p5", ".2f")]),
    )


def with_values(rows: Sequence[Row], *columns: Column) -> list[Column]:
    return [each for each in columns if any(map(each.text, rows))]


def form_of(metric: Metric) -> str:
    """The format of a metric's value by itself."""
    forms: dict[type, str] = {RareRate: ".1e", Complement: ".4%", TimeBetween: ".3g"}
    return forms.get(type(metric), ".2%" if is_share(metric) else ".4g")


def _metric_column(metric: Metric, heading: str, key: str) -> Column:
    if isinstance(metric, RareRate):
        return Column(heading, key, form_of(metric), "bound" if key == metric.name else "[]")
    if is_share(metric):
        return Column(heading, key, ".2%", "[]")
    return Column(heading, key, ".3f", "[]" if metric.out_of else "±")
