"""A comparison runs methods on cases, and returns a report.

Read the modules in this order: `cases` (the scenarios and their baselines), `user_methods` and
`measuring` (what each method achieves). `evaluation.reports` then makes the tables and plots.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from cfgym.config.files import write_config
from cfgym.support.storage import PathLike
from cfgym_baselines.evaluation.cases.case import Case
from cfgym_baselines.evaluation.continuing import (
    check_saved_results,
    plan_conflict,
    plan_of,
)
from cfgym_baselines.evaluation.jobs import Workers, check_workers, open_folder
from cfgym_baselines.evaluation.measuring import measure
from cfgym_baselines.evaluation.reports.report import Report, make_report


@dataclass(frozen=True)
class Comparison:
    """A comparison whose input has been checked, and which is ready to run.

    Attributes:
        notices: What a reader of the results should know.
    """

    cases: Sequence[Case]
    workers: Workers
    notices: Sequence[str]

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
