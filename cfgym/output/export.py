"""An allocation with its results, as CSV, JSON, NumPy or MATLAB files."""

import csv
import io
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfgym.fading.packet_errors import Reliability
from cfgym.objectives import SUM_RATE
from cfgym.output.checksums import FIGURE_SUFFIXES, has_checksum, with_checksum
from cfgym.problem import Problem, meets_requirement
from cfgym.radio.pilots import any_shared
from cfgym.scenario import precoder_name
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import InputError
from cfgym.support.results import check_replaceable, write_result
from cfgym.support.storage import FORMAT, csv_bytes, json_bytes, read_json, write_bytes

ALLOCATION_SUFFIXES = (".csv", ".json", ".npz", ".mat")
_COLUMNS = {
    "device": "device_labels",
    "weight": "weights",
    "sinr": "sinr",
    "rate": "rates",
    "required_rate": "required_rate",
    "met": "met",
}
_ERROR_COLUMNS = (
    *("packet_error", "packet_error_low", "packet_error_high", "packet_error_resolved"),
    *("meets_error_target", "credited_error", "reliable_rate"),
)
_ENTRIES = {
    *("format", "method", "status", "precoder", "sinr", "rates", "weighted_sum_rate", "feasible"),
    *("score", "required_rate", "met", "weights", "ap_labels", "device_labels", "serving"),
    "power_w",
}
_OPTIONAL_ENTRIES = {
    *("pilots", "common_rate", "objective", "consumed_power_w", "awake", "reliable_sum_rate"),
    "availability",
    *_ERROR_COLUMNS,
}


def check_destination(path: Path | None, kinds: Sequence[str]) -> None:
    """Refuse a file that cannot be written, or that is not an earlier result of cfgym's."""
    if path is None:
        return
    if path.suffix.lower() not in kinds or path.is_dir():
        raise InputError(f"{path} cannot be written: name a file that ends in {', '.join(kinds)}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}: make it, or choose another path.")
    check_replaceable(path)
    if path.is_file() and path.stat().st_size and not _is_earlier_result(path):
        raise InputError(
            f"{path} exists, and cfgym solve did not write it or it was edited since. Choose "
            "another name, or delete it."
        )


def _is_earlier_result(path: Path) -> bool:
    kind = path.suffix.lower()
    if kind in FIGURE_SUFFIXES:
        return has_checksum(path.read_bytes(), kind)
    try:
        if kind == ".csv":
            return _has_our_columns(path)
        return _ENTRIES <= _entries_of(path) <= _ENTRIES | _OPTIONAL_ENTRIES
    except Exception:  # a file that cannot be read, for whatever reason, is not ours
        return False


def _has_our_columns(path: Path) -> bool:
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    named = [name for name in header if name != "pilot" and not name.startswith("power_w:")]
    is_complete = all(len(row) == len(header) and row[-1] for row in rows)
    is_ours = named in ([*_COLUMNS], [*_COLUMNS, *_ERROR_COLUMNS])
    return is_ours and header[-1].startswith("power_w:") and is_complete


def _entries_of(path: Path) -> set[str]:
    if path.suffix.lower() == ".json":
        return {"format", *read_json(path)}
    if path.suffix.lower() == ".npz":
        with zipfile.ZipFile(path) as archive:
            return {name.removesuffix(".npy") for name in archive.namelist()}
    from scipy.io import whosmat

    return {name for name, *_ in whosmat(path)}


def describe_allocation(
    problem: Problem,
    power_w: FloatArray,
    summary: Mapping[str, Any],
    true_errors: Reliability | None = None,
) -> dict[str, Any]:
    """Collect an allocation and its results, as `write_allocation` stores them."""
    result, errors = problem.evaluate(power_w), dict[str, Any]()
    if true_errors is not None:
        found = true_errors.at_required_rate
        values: list[Any] = [found.probability, found.low, found.high, found.resolved]
        values += true_errors.meets_target, true_errors.at_nominal_rate, true_errors.reliable_rates
        errors = dict(zip(_ERROR_COLUMNS, values, strict=True))
        errors["reliable_sum_rate"] = problem.weights @ true_errors.reliable_rates
        if problem.required_rate.any():
            errors["availability"] = true_errors.availability
    of_objective: dict[str, Any] = {}
    if problem.scenario.objective != SUM_RATE:
        of_objective = {
            "objective": problem.scenario.objective,
            "consumed_power_w": problem.consumed_power_w(power_w),
            "awake": problem.awake,
        }
    return {
        **summary,
        "precoder": precoder_name(problem.scenario),
        **vars(result),
        **of_objective,
        "required_rate": problem.required_rate,
        "met": meets_requirement(result.rates, problem.required_rate),
        "weights": problem.weights,
        "ap_labels": problem.ap_labels,
        "device_labels": problem.device_labels,
        "serving": problem.serving,
        "pilots": problem.pilots,
        "power_w": power_w,
        **errors,
    }


def write_picture(path: Path, data: bytes) -> None:
    check_destination(path, FIGURE_SUFFIXES)
    write_bytes(path, with_checksum(data, path.suffix.lower()))


def write_allocation(path: Path, content: dict[str, Any]) -> None:
    """Write what `describe_allocation` gave. A CSV has a row for each device."""
    check_destination(path, ALLOCATION_SUFFIXES)
    kind = path.suffix.lower()
    if kind == ".json":
        write_result(path, json_bytes(content))
    elif kind == ".npz":
        np.savez(buffer := io.BytesIO(), format=FORMAT, **content)
        write_result(path, buffer.getvalue())
    elif kind == ".mat":
        from scipy.io import savemat

        cells = {name: np.array(content[name], object) for name in ("ap_labels", "device_labels")}
        savemat(buffer := io.BytesIO(), {"format": FORMAT} | content | cells)
        write_result(path, buffer.getvalue())
    else:
        columns = {heading: content[name] for heading, name in _COLUMNS.items()}
        columns |= {name: content[name] for name in _ERROR_COLUMNS if name in content}
        for ap, row in zip(content["ap_labels"], content["power_w"], strict=True):
            columns[f"power_w:{ap}"] = row
        if any_shared(content["pilots"]):
            columns = {"device": content["device_labels"], "pilot": content["pilots"]} | columns
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        write_result(path, csv_bytes(rows))
