"""A comparison's report, and its files."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from cfgym.support.results import write_result
from cfgym.support.storage import csv_bytes, json_bytes
from cfgym_baselines.evaluation.cases.case import Case
from cfgym_baselines.evaluation.continuing import describe_case
from cfgym_baselines.evaluation.episodes import FAILED_SOLVES, count_failures
from cfgym_baselines.evaluation.measuring import Records, Tuned
from cfgym_baselines.evaluation.reports import columns, summary
from cfgym_baselines.evaluation.reports.latex import latex_table
from cfgym_baselines.evaluation.reports.rows import Row


@dataclass(frozen=True, eq=False)
class Report:
    """The result of `evaluate` or `sweep`.

    Attributes:
        rows: One dictionary for each scenario and method, as in summary.csv.
        overall: For a sweep or suite v1, each agent's interquartile mean over all scenarios.
        notices: What a reader of the results should know.
        folder: Where the files are, if any were written.
    """

    rows: list[Row]
    overall: list[Row]
    notices: list[str]
    folder: Path | None


def make_report(
    cases: Sequence[Case],
    records: Sequence[Records],
    tuned: Sequence[Tuned],
    notices: Sequence[str],
    folder: Path | None,
) -> Report:
    rows_by_case = list(map(summary.summarise, cases, records))
    rows = [row for case_rows in rows_by_case for row in case_rows]
    # Later suites mix tasks or objectives, so a mean over their scenarios would say nothing.
    can_pool = len(cases) > 1 and cases[0].point.get("suite", "v1").startswith("v1")
    can_pool &= cases[0].has_telling_score
    overall = summary.summarise_overall(cases, records) if can_pool else []
    found = [*dict.fromkeys(_budget_notices(cases, records)), *_failure_notices(cases, records)]
    if any(row.get("loss_ratio_low") == 0 for row in rows):
        found.append(
            "Some methods expect less than one lost packet, so their losses are only bounds, "
            "which do not rank them. To tighten those, raise drops."
        )
    report = Report(rows, overall, [*notices, *found], folder)
    if folder is not None:
        from cfgym_baselines.evaluation.reports.plots import save_plots  # imports matplotlib

        described = [describe_case(c) | {"tuned": t} for c, t in zip(cases, tuned, strict=True)]
        content = {"cfgym": version("cfgym"), "cases": described, "notices": report.notices}
        write_result(folder / "drops.csv", csv_bytes(_drop_rows(cases, records)))
        write_result(folder / "summary.csv", csv_bytes(rows))
        write_result(
            folder / "summary.json", json_bytes(content | {"rows": rows, "overall": overall})
        )
        shown = columns.headline_columns(rows, columns.shared_metrics(cases))
        shown += columns.extra_columns(rows)
        table = latex_table(rows, [*cases[0].point, "method"], shown)
        write_result(folder / "summary.tex", table.encode())
        save_plots(folder, cases, records, rows_by_case)
    return report


def _budget_notices(cases: Sequence[Case], records: Sequence[Records]) -> list[str]:
    return [
        f"{name} exceeds an AP's budget: "
        + ("its powers were scaled down." if case.setup.over_time else "those drops score zero.")
        for case, case_records in zip(cases, records, strict=True)
        for name, record in case_records.items()
        if "over_budget" in record and record["over_budget"].any()
    ]


def _failure_notices(cases: Sequence[Case], records: Sequence[Records]) -> list[str]:
    notices = []
    for case, case_records in zip(cases, records, strict=True):
        if count := count_failures(case_records[case.optimiser]):
            place = "".join(f" with {name}={value}" for name, value in case.point.items())
            notices.append(
                f"fast did not converge in {count} of its solves{place}, so shares of fast may be "
                "too high. The tables mark them with *."
            )
    return notices


def _drop_rows(cases: Sequence[Case], records: Sequence[Records]) -> list[Row]:
    rows = []
    for case, case_records in zip(cases, records, strict=True):
        is_satisfiable = summary.satisfiable(case, case_records).astype(object)
        is_satisfiable[~summary.feasibility_is_known(case, case_records)] = None
        for name, record in case_records.items():
            flat = {key: values for key, values in record.items() if values.ndim == 1}
            if "rates" in record:
                flat["min_rate"] = record["rates"].min(axis=1)
            for key in ("called_infeasible", "over_budget", FAILED_SOLVES):
                flat.pop(key, None)
            for i, number in enumerate(case.drop_numbers[: len(record["score"])]):
                head = {"method": name, "drop": number, "satisfiable": is_satisfiable[i]}
                rows.append({**case.point, **head} | {key: flat[key][i] for key in flat})
    return rows
