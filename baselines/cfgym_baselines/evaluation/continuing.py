"""Continue a stopped comparison: check that a folder's saved results belong to it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cfgym import Scenario
from cfgym.support.storage import jsonable, read_arrays
from cfgym.tasks.base import is_built_in
from cfgym_baselines.evaluation.cases.case import Case
from cfgym_baselines.evaluation.fingerprints import code_digest
from cfgym_baselines.evaluation.jobs import Arrays, folder_in_use, saved_path
from cfgym_baselines.evaluation.measuring import method_jobs


def describe_case(case: Case) -> dict[str, Any]:
    settings, sample = case.setup.describe(), case.sampling.as_dict()
    return {"point": case.point, "settings": settings, "sample": sample}


def plan_of(cases: Sequence[Case]) -> dict[str, Any]:
    """What plan.json records: the cases, and fingerprints of the user's methods and plug-ins."""
    origins = [method.origin for case in cases for method in case.methods]
    of_methods = [plugin for origin in origins for plugin in origin.custom_code]
    of_cases = [plugin for case in cases for plugin in _custom_plugins(case)]
    plugins = {id(plugin): plugin for plugin in [*of_cases, *of_methods]}.values()
    return {
        "cases": [describe_case(case) for case in cases],
        "methods": {each.name: each.origin.fingerprint for case in cases for each in case.methods},
        "parts": {jsonable(plugin): code_digest(plugin) for plugin in plugins},
    }


def plan_conflict(stored: dict[str, Any], plan: dict[str, Any]) -> str | None:
    """Why a plan does not continue the stored one, or None if it does.

    A plan may add methods. A setting that the stored plan lacks had its default.
    """
    defaults = jsonable(Scenario().as_dict())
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
            is_cfgyms = kind == "parts" and not plan[kind][name]
            if plan[kind][name] != fingerprint and not is_cfgyms:
                return f"{name} has changed, or cannot be shown to be the same"
    return None


def check_saved_results(cases: Sequence[Case], folder: Path) -> None:
    """Rerun one saved job for each custom method or plug-in, and refuse if the result differs.

    Custom code may read files that no digest covers.
    """
    checked = set()
    for i, case in enumerate(cases):
        for method in case.methods:
            checks_case_plugins = method.name == case.optimiser and _custom_plugins(case)
            checks_method = method.runs_custom_code and method.name not in checked
            if not (checks_case_plugins or checks_method):
                continue
            for key, job in method_jobs(i, case, method, {}).items():
                if (path := saved_path(folder, key)).exists():
                    if not _agree(read_arrays(path), job()):
                        raise folder_in_use(folder, f"{method.name} now gives other results")
                    checked.add(method.name)
                    break


def _agree(saved: Arrays, fresh: Arrays) -> bool:
    return all(
        saved[key].shape == fresh[key].shape
        and np.allclose(saved[key], fresh[key], rtol=1e-6, equal_nan=True)
        for key in saved.keys() & fresh.keys()
        if not key.startswith("seconds")
    )


def _custom_plugins(case: Case) -> list[Any]:
    """The user's functions and classes among a case's settings, including a registered task."""
    task = case.setup.task_type
    custom_task = {} if is_built_in(task) else {"task": task}
    return list((custom_task | case.setup.plugins()).values())
