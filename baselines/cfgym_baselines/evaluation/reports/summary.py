"""Turn records into the rows of a comparison. docs/evaluation.md defines each column."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from cfgym import Metric
from cfgym.support.arrays import BoolArray, FloatArray
from cfgym.support.storage import jsonable
from cfgym.tasks.metrics import (
    Complement,
    RareRate,
    Record,
    Score,
    TimeBetween,
    is_share,
    numerator_and_denominator,
    signed_value,
)
from cfgym_baselines.evaluation.cases.case import REPAIRED, Case
from cfgym_baselines.evaluation.cases.user_methods import pooled_name
from cfgym_baselines.evaluation.episodes import count_failures
from cfgym_baselines.evaluation.measuring import Records
from cfgym_baselines.evaluation.reports import statistics
from cfgym_baselines.evaluation.reports.rows import Row, interval_columns
from cfgym_baselines.evaluation.reports.statistics import UNKNOWN, crossed_interval, iqm_interval


def satisfiable(case: Case, records: Records) -> BoolArray:
    """The drops that the optimiser has not proved infeasible. Every episode over time counts."""
    optimal = records[case.optimiser]
    return ~optimal.get("called_infeasible", np.zeros(len(optimal["score"]), bool))


def feasibility_is_known(case: Case, records: Records) -> BoolArray:
    """For each drop, whether `satisfiable` is known to be right.

    Only `fast` on the static task can prove that a drop is infeasible. On other tasks different
    links or powers might still work, so a drop is known only if some method meets its requirements.
    """
    is_proved = case.setup.sets_powers_once or "violated" not in records[case.optimiser]
    known = np.full(len(case.drop_numbers), is_proved)
    for record in records.values():
        if "violated" in record:
            known[: len(record["violated"])] |= record["violated"] == 0
    return known


def summarise(case: Case, records: Records) -> list[Row]:
    """A row for each method of a case, and one for each group of training seeds."""
    reference = case.reference or _best_baseline(case, records)
    task, rows = case.setup.build(1, "all"), []
    for name, members in ({name: [name] for name in records} | _seed_groups(case, records)).items():
        seeds = [records[member] for member in members]
        stacked = {key: np.stack([each[key] for each in seeds]) for key in seeds[0]}
        row = {**case.point, "method": name, **_common_columns(case, stacked, records, reference)}
        if len(members) > 1 and case.has_telling_score:
            shares = _shares_of_optimum(case, records, members)
            row |= interval_columns("iqm_share_of_fast", iqm_interval([shares]))
        for metric in case.setup.metrics:
            if not isinstance(metric, Score):
                row |= _metric_columns(metric, stacked, records[reference])
        pooled = {key: np.concatenate(values) for key, values in stacked.items()}
        rows.append(jsonable(row | task.extra_columns(pooled)))
    return rows


def summarise_overall(cases: Sequence[Case], records: Sequence[Records]) -> list[Row]:
    """A row for each of the user's methods, over all cases that it ran in."""
    strata, failures = defaultdict(list), Counter[str]()
    for case, case_records in zip(cases, records, strict=True):
        groups = _seed_groups(case, case_records)
        skipped = {name for members in groups.values() for name in members}
        skipped |= {each.name for each in case.methods if each.is_baseline}
        for name, members in ({n: [n] for n in case_records if n not in skipped} | groups).items():
            strata[name].append(_shares_of_optimum(case, case_records, members))
            failures[name] += count_failures(case_records[case.optimiser])
    return [
        jsonable({"method": name, **interval_columns("iqm_share_of_fast", iqm_interval(shares))})
        | {"fast_failures": failures[name]}
        for name, shares in strata.items()
    ]


def _best_baseline(case: Case, records: Records) -> str:
    rivals = [each.name for each in case.methods if each.is_baseline and not each.is_privileged]
    complete = [name for name in rivals if len(records[name]["score"]) == len(case.drop_numbers)]
    merits = np.array([signed_value(case.setup.metrics[0], records[name]) for name in complete])
    is_best = np.isclose(merits, merits.max(), rtol=1e-9, atol=0)  # rounding must not break a tie
    return complete[is_best.argmax()]


def _seed_groups(case: Case, records: Records) -> dict[str, list[str]]:
    """The names of the rows that pool several training seeds, and their members."""
    members: dict[str, list[str]] = defaultdict(list)
    for each in case.methods:
        members[each.origin.group].append(each.name)
    return {
        pooled_name(group, len(names)) + suffix: [name + suffix for name in names]
        for group, names in members.items()
        for suffix in ("", REPAIRED)
        if group and len(names) > 1 and names[0] + suffix in records
    }


def _shares_of_optimum(case: Case, records: Records, names: Sequence[str]) -> FloatArray:
    """Each drop's score over the optimiser's, (seeds, drops); NaN where that is zero."""
    best = records[case.optimiser]["score"]
    return np.array([records[name]["score"] / np.where(best > 0, best, np.nan) for name in names])


def _common_columns(case: Case, results: Record, records: Records, reference: str) -> Row:
    """The columns of every task, for one method's record with a first axis of training seeds."""
    score = results["score"]
    drops = score.shape[1]
    is_satisfiable = satisfiable(case, records)[:drops]
    is_known = feasibility_is_known(case, records)[:drops].all()
    row: Row = {"drops": drops, "infeasible_drops": (~is_satisfiable).sum() if is_known else None}
    row |= interval_columns("score", crossed_interval(score))
    for name in case.yardsticks:
        mine, theirs = _paired(score, records[name]["score"])
        row[f"share_of_{name}"] = mine.mean() / theirs.mean() if theirs.any() else np.nan
    row["fast_failures"] = count_failures(records[case.optimiser], drops)
    row["reference"] = reference
    difference = np.subtract(*_paired(score, records[reference]["score"]))
    row |= interval_columns("score_difference", crossed_interval(difference))
    row["solver_failures"] = count_failures(results)
    if "failed" in results:
        violated = results.get("violated", 0 * results["failed"])[:, is_satisfiable]
        row["violations"] = int(violated.sum())
        row |= interval_columns("violation_rate", statistics.share_interval(violated))
    elif "violated" in results:  # steps of an episode are not independent trials
        estimate = statistics.step_share_interval(results["violated"])
        row |= interval_columns("violation_rate", _as_share(estimate))
    if "ergodic_sum_rate" in results:
        row |= interval_columns("ergodic_sum_rate", crossed_interval(results["ergodic_sum_rate"]))
    if "packet_error" in results:
        nominal = results["credited_error"][~np.isnan(results["credited_error"])]
        row["packet_error"] = np.median(results["packet_error"])
        row["credited_error"] = np.median(nominal) if len(nominal) else np.nan
        row |= interval_columns("reliable_share", statistics.share_interval(results["reliable"]))
        row |= interval_columns("reliable_sum_rate", crossed_interval(results["reliable_sum_rate"]))
        if "availability" in results:
            row |= _availability_columns(results["availability"])
    if "rates" in results:
        rates = results["rates"][:, is_satisfiable]
        row["rate_p5"] = np.percentile(rates, 5) if rates.size else np.nan
    if "power_used" in results:
        row["power_used"] = results["power_used"].mean()
        row["seconds_per_decision"] = np.median(results["seconds"])
    return row


def _availability_columns(shares: FloatArray) -> Row:
    """Drops are the independent trials. Those in which no device requires a rate do not count."""
    counted = shares[:, ~np.isnan(shares[0])]
    if not counted.size:
        return {}
    estimate = statistics.step_share_interval(1 - counted, least_worst=1)
    missed, least, most = np.clip(estimate, 0, 1).tolist()
    return interval_columns("availability", (1 - missed, 1 - most, 1 - least))


def _metric_columns(metric: Metric, results: Record, reference: Record) -> Row:
    numerators, denominators = numerator_and_denominator(metric, results)
    if isinstance(metric, Complement | TimeBetween):
        return interval_columns(metric.name, _from_rate(metric, numerators, denominators))
    common = min(numerators.shape[1], len(reference["score"]))
    paired = numerators[:, :common], denominators[:, :common]
    subtracted = tuple(each[:common] for each in numerator_and_denominator(metric, reference))
    if isinstance(metric, RareRate):
        rate, low, high = statistics.rare_interval(numerators, denominators)
        value = rate, low, float(np.minimum(high, 1))
        is_resolved = max(paired[0].sum(axis=1).mean(), subtracted[0].sum()) >= 1
        change = statistics.ratio_interval(*paired, subtracted) if is_resolved else UNKNOWN
    elif metric.out_of:
        value = statistics.ratio_interval(numerators, denominators)
        change = statistics.ratio_interval(*paired, subtracted)
        value = _as_share(value) if is_share(metric) else value
    else:
        value, change = crossed_interval(numerators), crossed_interval(paired[0] - subtracted[0])
    name = metric.name
    return interval_columns(name, value) | interval_columns(f"{name}_difference", change)


def _from_rate(metric: RareRate, events: FloatArray, exposure: FloatArray) -> statistics.Estimate:
    """A metric that falls as events get more frequent. If they are too rare, only its lower end."""
    rate, low, high = statistics.rare_interval(events, exposure)
    value, most, least = (max(metric.from_rate(each), 0.0) for each in (rate, low, high))
    return (value, least, most) if events.sum(axis=1).mean() >= 1 else (np.nan, least, np.nan)


def _as_share(estimate: statistics.Estimate) -> statistics.Estimate:
    """Clip an estimate to [0, 1]. If the event was never seen, its interval is unknown."""
    share, low, high = np.clip(estimate, 0, 1).tolist()
    return (share, low, high) if share else (0.0, np.nan, np.nan)


def _paired(seeds: FloatArray, other: FloatArray) -> tuple[FloatArray, FloatArray]:
    return seeds[:, : len(other)], other[: seeds.shape[1]]
