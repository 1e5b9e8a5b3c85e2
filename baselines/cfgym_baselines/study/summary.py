"""From records to the rows of a comparison. docs/evaluation.md defines each column."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from cfgym.arrays import BoolArray, FloatArray
from cfgym_baselines.study.episodes import Record, merit, miss_ratio
from cfgym_baselines.study.measuring import REPAIRED, Case, Contender
from cfgym_baselines.study.statistics import (
    Estimate,
    binomial_interval,
    bootstrap_interval,
    iqm_interval,
    mean_interval,
)

Row = dict[str, Any]


def columns(name: str, estimate: Estimate) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))


def select(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row.get(name) == value for name, value in wanted.items())]


def seed_groups(
    contenders: Sequence[Contender], records: dict[str, Record]
) -> dict[str, list[str]]:
    """The names of the rows that pool several training seeds, and their members."""
    members: dict[str, list[str]] = defaultdict(list)
    for each in contenders:
        members[each.group].append(each.name)
    return {
        f"{group} ({len(names)} seeds){suffix}": [name + suffix for name in names]
        for group, names in members.items()
        for suffix in ("", REPAIRED)
        if group and len(names) > 1 and names[0] + suffix in records
    }


def satisfiable(records: dict[str, Record]) -> BoolArray:
    """The drops that `fast` has not proved infeasible. Every episode over time counts."""
    fast = records["fast"]
    return ~fast.get("called_infeasible", np.zeros(len(fast["score"]), bool))


def shares_of_fast(records: dict[str, Record], names: Sequence[str]) -> FloatArray:
    """(seeds, drops), over the drops on which `fast` scores."""
    best = records["fast"]["score"]
    return np.array([records[name]["score"][best > 0] / best[best > 0] for name in names])


def summarise(case: Case, contenders: Sequence[Contender], records: dict[str, Record]) -> list[Row]:
    baselines = [each.name for each in contenders if each.allocate is None]
    if case.setup.task == "static":
        reference = "gp" if "gp" in baselines else "fast"
    else:
        rivals = (name for name in baselines if name != "genie")
        reference = max(rivals, key=lambda name: merit(records[name]))
    rows = []
    for name, members in (
        {name: [name] for name in records} | seed_groups(contenders, records)
    ).items():
        row = {**case.point, "method": name, **_row(records, members, reference)}
        if len(members) > 1:
            row |= columns("iqm_share_of_fast", iqm_interval([shares_of_fast(records, members)]))
        if case.setup.task == "traffic":
            row |= _traffic_columns(case, [records[each] for each in members], records[reference])
        rows.append(row)
    return rows


def _row(records: dict[str, Record], members: list[str], reference: str) -> Row:
    """The figures of one method, whose `members` are its training seeds."""
    own = {key: np.stack([records[name][key] for name in members]) for key in records[members[0]]}
    score = own["score"].mean(axis=0)
    counted = satisfiable(records)[: len(score)]
    row: Row = {"drops": len(score), "infeasible_drops": int((~counted).sum())}
    row |= columns("score", mean_interval(score))
    for name in ("gp", "fast"):
        if name in records:
            mine, theirs = _paired(score, records[name]["score"])
            row[f"share_of_{name}"] = mine.sum() / theirs.sum() if theirs.any() else np.nan
    row["reference"] = reference
    difference = np.subtract(*_paired(score, records[reference]["score"]))
    row |= columns("score_difference", mean_interval(difference))
    if "failed" in own:
        violated = own["violated"][:, counted]
        row |= {"solver_failures": int(own["failed"].sum()), "violations": int(violated.sum())}
        row |= columns("violation_rate", binomial_interval(row["violations"], violated.size))
    elif "violated" in own:  # steps of an episode are not independent trials
        rate, low, high = np.clip(mean_interval(own["violated"].mean(axis=0)), 0, 1)
        row |= columns("violation_rate", _of_events((rate, low, high)))
    if "ergodic_sum_rate" in own:
        row |= columns("ergodic_sum_rate", mean_interval(own["ergodic_sum_rate"].mean(axis=0)))
    return row | {
        "rate_p5": np.percentile(own["rates"][:, counted], 5) if counted.any() else np.nan,
        "power_used": own["power_used"].mean(),
        "seconds_per_decision": np.median(own["seconds"]),
    }


def _of_events(estimate: Estimate) -> Estimate:
    """Where nothing was seen to happen, the spread of zero says nothing about the rate."""
    return estimate if estimate[0] else (0.0, np.nan, np.nan)


def _paired(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    return first[: len(second)], second[: len(first)]


def _traffic_columns(case: Case, seeds: list[Record], reference: Record) -> Row:
    own = {
        key: sum(each[key] for each in seeds) for key in ("missed", "delivered", "latency_counts")
    }

    def ratio(record: dict[str, Any], rows: np.ndarray) -> float:
        return miss_ratio({key: record[key][rows] for key in ("missed", "delivered")})

    count = len(reference["missed"])
    difference = bootstrap_interval(lambda rows: ratio(own, rows) - ratio(reference, rows), count)
    row = columns("miss_ratio", _of_events(bootstrap_interval(partial(ratio, own), count)))
    row |= columns("miss_ratio_difference", difference)
    within = np.cumsum(np.sum(own["latency_counts"], axis=0))
    for percent in (50, 95, 99):
        blocks = 1 + np.searchsorted(within, within[-1] * percent / 100) if within[-1] else np.nan
        row[f"latency_p{percent}_ms"] = blocks * case.setup.scenario.block_duration_s * 1e3
    return row
