"""A comparison runs methods on cases, and returns a report.

The steps are the modules `cases` (the scenarios and their methods), `measuring` (what each method
achieves) and `reports` (the tables and plots).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from cfgym import InputError
from cfgym.config.files import write_config
from cfgym.config.layers import Layer
from cfgym.config.setup import setup_keywords
from cfgym.support.checks import check_names
from cfgym.support.storage import PathLike
from cfgym_baselines.evaluation.cases.building import make_cases
from cfgym_baselines.evaluation.cases.case import Case, Sampling
from cfgym_baselines.evaluation.cases.user_methods import with_user_methods
from cfgym_baselines.evaluation.continuing import check_saved_results, plan_conflict, plan_of
from cfgym_baselines.evaluation.jobs import Workers, check_workers, open_folder
from cfgym_baselines.evaluation.measuring import measure
from cfgym_baselines.evaluation.reports.report import Report, make_report
from cfgym_baselines.method import Method


@dataclass(frozen=True)
class Comparison:
    """A comparison whose input has been checked, and which is ready to run.

    Attributes:
        notices: What a reader of the results should know.
    """

    cases: Sequence[Case]
    workers: Workers
    notices: Sequence[str]

    @classmethod
    def of(
        cls,
        user_methods: Sequence[Method],
        baselines: Sequence[str] | None,
        options: Mapping[str, Any],
        suite: str | None,
        grid: Mapping[str, Sequence[Any]] | None,
    ) -> Self:
        """Check the settings. The first method that was trained gives their defaults."""
        workers, options = Workers.pick(dict(options)), Layer(options).without(Workers.names())
        setups = (each.origin.trained_on for each in user_methods)
        training_layer = next((each.as_layer() for each in setups if each), Layer({}))
        task = (training_layer | options).get("task", "static")
        check_names(options, [*setup_keywords(task), *Sampling.names()])
        if isinstance(baselines, Mapping):
            raise InputError(
                "methods takes a list of baselines' names, without options. To set an option, "
                "evaluate a function that calls cfgym_baselines.solve with it."
            )
        names = [baselines] if isinstance(baselines, str) else baselines
        cases, case_notices = make_cases(options, training_layer, names, suite, grid)
        cases, method_notices = with_user_methods(cases, user_methods)
        notices = [*case_notices, *workers.notices(), *method_notices]
        return cls(cases, workers, list(dict.fromkeys(notices)))

    def begin(self, kind: str, out: PathLike | None) -> Path:
        """Open the comparison's folder: a new one, or `out` if this comparison started there."""
        check_workers(self.workers)
        folder = open_folder(out, kind, plan_of(self.cases), plan_conflict)
        check_saved_results(self.cases, folder)
        first = self.cases[0]
        write_config(folder, first.setup, evaluation=first.sampling.as_dict())
        return folder

    def run(self, folder: Path | None) -> Report:
        """Measure all methods and summarise them. Files are written only if there is a folder."""
        records, tuned = measure(self.cases, folder, self.workers)
        return make_report(self.cases, records, tuned, self.notices, folder)
