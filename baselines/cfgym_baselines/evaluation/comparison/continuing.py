"""Whether a folder's saved results are still those of the comparison that is asked for."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfgym import Scenario
from cfgym.config.storage import plain, read_arrays
from cfgym.tasks.base import is_built_in
from cfgym_baselines.evaluation.comparison.cases import Case
from cfgym_baselines.evaluation.comparison.measuring import method_jobs
from cfgym_baselines.evaluation.fingerprints import code_digest
from cfgym_baselines.evaluation.jobs import Arrays, other_work, saved_path


def describe(case: Case) -> dict[str, Any]:
    return {"point": case.point, "settings": case.setup.describe(), "sample": case.sample.as_dict()}


def plan_of(cases: Sequence[Case]) -> dict[str, Any]:
    of_methods = [
        part for case in cases for each in case.methods for part in each.origin.custom_code
    ]
    of_cases = [part for case in cases for part in _own_parts(case)]
    parts = {id(part): part for part in [*of_cases, *of_methods]}.values()
    return {
        "cases": [describe(case) for case in cases],
        "methods": {each.name: each.origin.fingerprint for case in cases for each in case.methods},
        "parts": {plain(part): code_digest(part) for part in parts},
    }


def plan_conflict(stored: dict[str, Any], plan: dict[str, Any]) -> str | None:
    """Why a plan does not continue the stored one, or None if it does.

    A plan may add methods. A setting that the stored plan lacks had its default.
    """
    defaults = plain(Scenario().as_dict())
    old, new = (
        [case | {"settings": defaults | case["settings"]} for case in each["cases"]]
        for each in (stored, plan)
    )
    if old != new:
        return "its settings differ"
    for kind in ("methods", "parts"):
        for name, fingerprint in stored.get(kind, {}).items():
            if name not in plan[kind]:
                return f"it has results for {name}"
            if plan[kind][name] != fingerprint:
                return f"{name} has changed, or cannot be shown to be the same"
    return None


def check_saved_results(cases: Sequence[Case], folder: Path) -> None:
    """Run saved jobs again where a user's code is involved, since that may read files and more."""
    checked = set()
    for i, case in enumerate(cases):
        for method in case.methods:
            tests_the_case = method.name == "fast" and _own_parts(case)
            if not (tests_the_case or (method.runs_custom_code and method.name not in checked)):
                continue
            for key, job in method_jobs(i, case, method, {}).items():
                if (path := saved_path(folder, key)).exists():
                    if not _agree(read_arrays(path), job()):
                        raise other_work(folder, f"{method.name} now gives other results")
                    checked.add(method.name)
                    break


def _agree(saved: Arrays, fresh: Arrays) -> bool:
    return all(
        saved[key].shape == fresh[key].shape
        and np.allclose(saved[key], fresh[key], rtol=1e-6, equal_nan=True)
        for key in saved.keys() & fresh.keys()
        if not key.startswith("seconds")
    )


def _own_parts(case: Case) -> list[Any]:
    """The user's functions and classes among a case's settings, including a registered task."""
    task = case.setup.task_type
    options = case.setup.as_layer() | {"task": None if is_built_in(task) else task}
    return [value for value in options.values() if callable(value)]
