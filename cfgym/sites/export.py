"""An allocation with its results, as CSV, JSON, NumPy or MATLAB files."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfgym.arrays import FloatArray
from cfgym.checks import InputError
from cfgym.fading.packet_errors import Reliability
from cfgym.problem import Problem, meets_requirement
from cfgym.radio.pilots import any_shared
from cfgym.storage import FORMAT, write_arrays, write_bytes, write_csv, write_json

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


def check_destination(path: Path | None, kinds: Sequence[str]) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    if path is None:
        return
    if path.suffix.lower() not in kinds or path.is_dir():
        raise InputError(f"{path} cannot be written: name a file that ends in {', '.join(kinds)}.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}: make it, or choose another path.")
    if path.is_file() and (old := path.read_bytes()):
        is_allocation = all(word in old for word in (b"power_w", b"sinr", b"met"))
        if not (is_allocation or (b"matplotlib" in old.lower() and not _in_run(path))):
            raise InputError(f"{path} exists and is no earlier result: choose another name.")


def _in_run(path: Path) -> bool:
    return path.with_name("plan.json").exists()


def describe_allocation(
    problem: Problem,
    power_w: FloatArray,
    facts: Mapping[str, Any],
    truth: Reliability | None = None,
) -> dict[str, Any]:
    result, errors = problem.evaluate(power_w), {}
    if truth is not None:
        errors = {
            "packet_error": truth.at_required_rate.probability,
            "packet_error_low": truth.at_required_rate.low,
            "packet_error_high": truth.at_required_rate.high,
            "packet_error_resolved": truth.at_required_rate.resolved,
            "meets_error_target": truth.meets_target,
            "credited_error": truth.at_credited_rate,
            "reliable_rate": truth.reliable_rates,
            "reliable_sum_rate": problem.weights @ truth.reliable_rates,
        }
    return {
        **facts,
        "precoder": problem.scenario.precoder,
        **vars(result),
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


def write_allocation(path: Path, content: dict[str, Any]) -> None:
    """Write what `describe_allocation` gave. A CSV has a row for each device."""
    kind = path.suffix.lower()
    if kind == ".json":
        write_json(path, content)
    elif kind == ".npz":
        write_arrays(path, content)
    elif kind == ".mat":
        from scipy.io import savemat

        cells = {name: np.array(content[name], object) for name in ("ap_labels", "device_labels")}
        savemat(buffer := io.BytesIO(), {"format": FORMAT} | content | cells)
        write_bytes(path, buffer.getvalue())
    else:
        columns = {heading: content[name] for heading, name in _COLUMNS.items()}
        columns |= {name: content[name] for name in _ERROR_COLUMNS if name in content}
        columns |= {
            f"power_w:{ap}": row
            for ap, row in zip(content["ap_labels"], content["power_w"], strict=True)
        }
        if any_shared(content["pilots"]):
            columns = {"device": content["device_labels"], "pilot": content["pilots"]} | columns
        devices = range(len(content["weights"]))
        write_csv(path, [{name: values[k] for name, values in columns.items()} for k in devices])
