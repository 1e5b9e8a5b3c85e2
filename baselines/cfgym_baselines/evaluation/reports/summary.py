"""From records to the rows of a comparison. docs/evaluation.md defines each column."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cfgym import Metric
from cfgym.arrays import BoolArray, FloatArray
from cfgym.config.storage import plain
from cfgym.tasks.metrics import SCORE, Record, fraction, is_share, merit
from cfgym_baselines.evaluation.comparison.cases import Case
from cfgym_baselines.evaluation.comparison.measuring import REPAIRED, Records
from cfgym_baselines.evaluation.reports.rows import Row, interval_columns
from cfgym_baselines.evaluation.reports.statistics import (
    Estimate,
    crossed_interval,
    iqm_interval,
    ratio_interval,
    share_interval,
    step_share_interval,
)


def satisfiable(records: Records) -> BoolArray:
    """The drops that `fast` has not proved infeasible. Every episode over time counts."""
    fast = records["fast"]
    return ~fast.get("called_infeasible", np.zeros(len(fast["score"]), bool))


def feasibility_is_known(case: Case, records: Records) -> BoolArray:
    """For each drop, whether `satisfiable` is proved.

    Only `fast` on the static task proves that nothing meets the requirements. Other links, or
    other powers over time, might; so there a drop is known only if some method meets them.
    """
    is_decided = case.setup.task_type.decides == "power_w" and not case.setup.over_time
    known = np.full(len(case.drop_numbers), is_decided or "violated" not in records["fast"])
    for record in records.values():
        if "violated" in record:
            known[: len(record["violated"])] |= record["violated"] == 0
    return known


def summarise(case: Case, records: Records) -> list[Row]:
    reference, task, rows = _reference(case, records), case.setup.build(1, "all"), []
    decided = feasibility_is_known(case, records)
    for name, members in ({name: [name] for name in records} | _seed_groups(case, records)).items():
        seeds = [records[member] for member in members]
        own = {key: np.stack([each[key] for each in seeds]) for key in seeds[0]}
        row = {**case.point, "method": name, **_common_columns(own, records, reference, decided)}
        if len(members) > 1:
            row |= interval_columns(
                "iqm_share_of_fast", iqm_interval([_shares_of_fast(records, members)])
            )
        for metric in task.metrics:
            if metric is not SCORE:
                row |= _metric_columns(metric, own, records[reference])
        pooled = {key: np.concatenate(values) for key, values in own.items()}
        rows.append(plain(row | task.extra_columns(pooled)))
    return rows


def summarise_overall(cases: Sequence[Case], records: Sequence[Records]) -> list[Row]:
    """A row for each of the user's methods, over all cases that it ran in."""
    strata = defaultdict(list)
    for case, own in zip(cases, records, strict=True):
        groups = _seed_groups(case, own)
        skipped = {name for members in groups.values() for name in members}
        skipped |= {each.name for each in case.methods if each.is_baseline}
        for name, members in ({n: [n] for n in own if n not in skipped} | groups).items():
            strata[name].append(_shares_of_fast(own, members))
    return [
        plain({"method": name, **interval_columns("iqm_share_of_fast", iqm_interval(shares))})
        for name, shares in strata.items()
    ]


def _reference(case: Case, records: Records) -> str:
    """The method that others are compared with: the paper's algorithm, or the best baseline."""
    setup, task = case.setup, case.setup.task_type
    if task.metrics[0] is SCORE and task.decides == "power_w" and not setup.over_time:
        return "gp" if "gp" in records else "fast"
    rivals = [each.name for each in case.methods if each.is_baseline and not each.is_upper_bound]
    complete = [name for name in rivals if len(records[name]["score"]) == len(case.drop_numbers)]
    merits = np.array([merit(task.metrics[0], records[name]) for name in complete])
    is_best = np.isclose(merits, merits.max(), rtol=1e-9, atol=0)  # rounding must not break a tie
    return complete[is_best.argmax()]


def _seed_groups(case: Case, records: Records) -> dict[str, list[str]]:
    """The names of the rows that pool several training seeds, and their members."""
    members: dict[str, list[str]] = defaultdict(list)
    for each in case.methods:
        members[each.origin.group].append(each.name)
    return {
        f"{group} ({len(names)} seeds){suffix}": [name + suffix for name in names]
        for group, names in members.items()
        for suffix in ("", REPAIRED)
        if group and len(names) > 1 and names[0] + suffix in records
    }


def _shares_of_fast(records: Records, names: Sequence[str]) -> FloatArray:
    """(seeds, drops), with NaN where `fast` scores nothing."""
    best = records["fast"]["score"]
    return np.array([records[name]["score"] / np.where(best > 0, best, np.nan) for name in names])


def _common_columns(own: Record, records: Records, reference: str, decided: BoolArray) -> Row:
    """The columns of every task.

    Args:
        own: One method's figures, with a first axis of training seeds.
        decided: The drops of which it is known whether any allocation meets the requirements.
    """
    score = own["score"]
    counted = satisfiable(records)[: score.shape[1]]
    infeasible = int((~counted).sum()) if decided[: len(counted)].all() else None
    row: Row = {"drops": len(counted), "infeasible_drops": infeasible}
    row |= interval_columns("score", crossed_interval(score))
    for name in ("gp", "fast"):
        if name in records:
            mine, theirs = _paired(score, records[name]["score"])
            row[f"share_of_{name}"] = mine.mean() / theirs.mean() if theirs.any() else np.nan
    row["reference"] = reference
    difference = np.subtract(*_paired(score, records[reference]["score"]))
    row |= interval_columns("score_difference", crossed_interval(difference))
    if "failed" in own:
        violated = own.get("violated", 0 * own["failed"])[:, counted]
        row |= {"solver_failures": int(own["failed"].sum()), "violations": int(violated.sum())}
        row |= interval_columns("violation_rate", share_interval(violated))
    elif "violated" in own:  # steps of an episode are not independent trials
        row |= interval_columns("violation_rate", _as_share(step_share_interval(own["violated"])))
    if "ergodic_sum_rate" in own:
        row |= interval_columns("ergodic_sum_rate", crossed_interval(own["ergodic_sum_rate"]))
    if "packet_error" in own:
        credited = own["credited_error"][~np.isnan(own["credited_error"])]
        row["packet_error"] = np.median(own["packet_error"])
        row["credited_error"] = np.median(credited) if len(credited) else np.nan
        row |= interval_columns("reliable_share", share_interval(own["reliable"]))
        row |= interval_columns("reliable_sum_rate", crossed_interval(own["reliable_sum_rate"]))
    if "rates" in own:
        row["rate_p5"] = np.percentile(own["rates"][:, counted], 5) if counted.any() else np.nan
    if "power_used" in own:
        row["power_used"] = own["power_used"].mean()
        row["seconds_per_decision"] = np.median(own["seconds"])
    return row


def _metric_columns(metric: Metric, own: Record, reference: Record) -> Row:
    tops, bottoms = fraction(metric, own)
    common = min(tops.shape[1], len(reference["score"]))
    paired = tops[:, :common], bottoms[:, :common]
    less = tuple(part[:common] for part in fraction(metric, reference))
    if metric.out_of:
        value, difference = ratio_interval(tops, bottoms), ratio_interval(*paired, less)
        value = _as_share(value) if is_share(metric) else value
    else:
        value, difference = crossed_interval(tops), crossed_interval(paired[0] - less[0])
    return interval_columns(metric.name, value) | interval_columns(
        f"{metric.name}_difference", difference
    )


def _as_share(estimate: Estimate) -> Estimate:
    """Clip an estimate to [0, 1]. If the event was never seen, its interval is unknown."""
    share, low, high = np.clip(estimate, 0, 1).tolist()
    return (share, low, high) if share else (0.0, np.nan, np.nan)


def _paired(seeds: FloatArray, other: FloatArray) -> tuple[FloatArray, FloatArray]:
    return seeds[:, : len(other)], other[: seeds.shape[1]]
