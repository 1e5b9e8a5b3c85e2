"""The results figures of Peng et al. docs/paper.md gives the settings that they leave open."""

from collections.abc import Sequence
from functools import partial

from cfgym.output.style import save_figure
from cfgym.support.checks import one_of
from cfgym.support.results import write_result
from cfgym.support.storage import PathLike, csv_bytes
from cfgym_baselines.evaluation.jobs import Workers, check_workers, open_folder, run_jobs
from cfgym_baselines.evaluation.paper.claims import CLAIMS
from cfgym_baselines.evaluation.paper.experiments import EXPERIMENTS
from cfgym_baselines.evaluation.paper.figures import draw
from cfgym_baselines.evaluation.reports.rows import Row


class Reproduction:
    """A run of `cfgym paper`. Given the `out` of a stopped one, it does only what is left."""

    def __init__(
        self,
        figures: Sequence[str] | None,
        solver: str,
        quick: bool,
        out: PathLike | None,
        workers: Workers,
    ) -> None:
        known = one_of(*EXPERIMENTS)
        names = [known("figure", name.replace("-", "_")) for name in figures or EXPERIMENTS]
        self._names, self._quick, self._workers = list(dict.fromkeys(names)), quick, workers
        self._solver = one_of("fast", "gp")("solver", solver)
        self.notices = workers.notices()
        if self._solver != "fast" and set(names) <= {"tightness", "convergence"}:
            self.notices.append("solver is ignored because these figures don't use it.")
        check_workers(workers)
        plan = {"figures": self._names, "solver": self._solver, "quick": quick}
        self.folder = open_folder(out, "paper", plan)

    def run(self) -> list[Row]:
        """Write each figure with its numbers, and return the verdicts on the paper's claims."""
        claims = []
        for name in self._names:
            experiment = EXPERIMENTS[name]
            points = experiment.points()
            jobs = {
                f"{name} {point}": partial(experiment.measure, point, self._solver, self._quick)
                for point in points
            }
            results = run_jobs(jobs, self.folder, self._workers, f"{name:11}").values()
            pairs = zip(points, results, strict=True)
            rows = [row for point, result in pairs for row in experiment.rows(point, result)]
            write_result(self.folder / f"{name}.csv", csv_bytes(rows))
            figure = draw(name, rows)
            for kind in ("png", "pdf"):
                save_figure(figure, self.folder / f"{name}.{kind}")
            claims += [
                {"claim": claim, "measured": measured, "verdict": "agrees" if holds else "differs"}
                for claim, measured, holds in CLAIMS[name](rows)
            ]
        write_result(self.folder / "claims.csv", csv_bytes(claims))
        return claims
