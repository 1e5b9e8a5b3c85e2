"""A comparison from start to finish: measure, summarise and write."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cfgym import InputError
from cfgym.config import write_config
from cfgym.storage import PathLike, plain, write_csv, write_json
from cfgym_baselines.controllers import controller
from cfgym_baselines.study.episodes import Record
from cfgym_baselines.study.jobs import Workers, check_workers, open_folder
from cfgym_baselines.study.measuring import Case, Contender, measure
from cfgym_baselines.study.statistics import iqm_interval
from cfgym_baselines.study.summary import (
    Row,
    columns,
    satisfiable,
    seed_groups,
    shares_of_fast,
    summarise,
)

DEFAULT_METHODS = {
    "static": ("gp", "fast", "equal", "proportional", "fractional", "random"),
    "mobile": ("genie", "fast", "margin", "equal"),
    "traffic": ("gp", "fast", "backlogged", "max_weight", "urgency"),
}


@dataclass(frozen=True, eq=False)
class Report:
    """Attributes:
    rows: One dictionary for each scenario and method, as in summary.csv.
    overall: For several scenarios, each agent's interquartile mean over them all.
    notices: What a reader of the figures should know.
    folder: Where the files are, if any were written.
    """

    rows: list[Row]
    overall: list[Row]
    notices: list[str]
    folder: Path | None


def baselines(names: Sequence[str] | None, task: str) -> list[Contender]:
    """The named baselines, with `fast` in any case: it tells which drops are feasible."""
    chosen = dict.fromkeys([*(DEFAULT_METHODS[task] if names is None else names), "fast"])
    for name in chosen:
        controller(name, task)
    return [Contender(name) for name in dict.fromkeys(map(str.lower, chosen))]


def begin(
    kind: str,
    cases: Sequence[Case],
    contenders: Sequence[Contender],
    out: PathLike | None,
    where: Workers,
) -> Path:
    """The folder for a comparison: a new one, or `out` if this same comparison began there."""
    check_workers(where)
    plan = {
        "cases": [_describe(case) for case in cases],
        "methods": {each.name: each.fingerprint for each in contenders},
    }
    folder = open_folder(out, kind, plan)
    write_config(folder, cases[0].setup, evaluation=cases[0].sample.as_dict())
    return folder


def compare(
    cases: Sequence[Case],
    contenders: Sequence[Contender],
    folder: Path | None,
    where: Workers,
    notices: Sequence[str] = (),
) -> Report:
    if len({each.name for each in contenders}) < len(contenders):
        raise InputError("Two methods have the same name: give them as a dictionary of names.")
    records, tuned = measure(cases, contenders, folder, where)
    rows = [
        plain(row)
        for case, own in zip(cases, records, strict=True)
        for row in summarise(case, contenders, own)
    ]
    overall = _overall(contenders, records) if len(cases) > 1 else []
    if folder is not None:
        summary = {
            "cfgym": version("cfgym"),
            "cases": [_describe(c) | {"tuned": t} for c, t in zip(cases, tuned, strict=True)],
            "notices": notices,
            "rows": rows,
            "overall": overall,
        }
        write_csv(folder / "drops.csv", _drop_rows(cases, records))
        write_csv(folder / "summary.csv", rows)
        write_json(folder / "summary.json", summary)
        _draw(folder, cases, records, rows)
    return Report(rows, overall, list(notices), folder)


def _describe(case: Case) -> dict[str, Any]:
    options = case.setup.options()
    if site := options.pop("site", None):
        data = b"".join(name.encode() + part.tobytes() for name, part in site.arrays().items())
        options["site_sha256"] = hashlib.sha256(data).hexdigest()
    return {"point": case.point, "settings": options, "sample": case.sample.as_dict()}


def _overall(contenders: Sequence[Contender], records: list[dict[str, Record]]) -> list[Row]:
    groups = seed_groups(contenders, records[0])
    pooled = {name for members in groups.values() for name in members}
    skipped = pooled | {each.name for each in contenders if each.allocate is None}
    rows = []
    for name, members in ({n: [n] for n in records[0] if n not in skipped} | groups).items():
        estimate = iqm_interval([shares_of_fast(own, members) for own in records])
        rows.append(plain({"method": name, **columns("iqm_share_of_fast", estimate)}))
    return rows


def _drop_rows(cases: Sequence[Case], records: list[dict[str, Record]]) -> list[Row]:
    rows = []
    for case, own in zip(cases, records, strict=True):
        possible = satisfiable(own)
        for name, record in own.items():
            flat = {key: values for key, values in record.items() if values.ndim == 1}
            flat["min_rate"] = record["rates"].min(axis=1)
            flat.pop("called_infeasible", None)
            for i in range(len(record["score"])):
                head = {**case.point, "method": name, "drop": i, "satisfiable": possible[i]}
                rows.append(head | {key: values[i] for key, values in flat.items()})
    return rows


def _draw(
    folder: Path, cases: Sequence[Case], records: list[dict[str, Record]], rows: list[Row]
) -> None:
    from cfgym.style import save_figure
    from cfgym_baselines.study.plots import draw_cdfs, draw_sweep

    if fields := [name for name in cases[0].point if name != "suite"]:
        numeric = [{k: float("nan") if v is None else v for k, v in row.items()} for row in rows]
        save_figure(draw_sweep(numeric, fields), folder / "sweep.png")
        return
    for case, own in zip(cases, records, strict=True):
        suffix = "".join(f"-{name.replace(':', '-')}" for name in case.point.values())
        save_figure(draw_cdfs(own), folder / f"cdf{suffix}.png")
