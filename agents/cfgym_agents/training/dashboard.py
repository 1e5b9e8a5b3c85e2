"""A run's TensorBoard events."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from cfgym.drops import Stream
from cfgym.output.allocation import draw_links, top_of_scale_w
from cfgym.output.style import PAGE_WIDTH, new_figure, styled, to_rgb_array
from cfgym.support.storage import jsonable
from cfgym.tasks.metrics import Record
from cfgym_agents.training.validation import Validation
from cfgym_baselines.evaluation.episodes import warm_up
from cfgym_baselines.evaluation.reports.plots import draw_cdfs
from cfgym_baselines.method import Method
from cfgym_baselines.registry import find_method

CHARTS = {
    "share_of_fast": "Score as a share of fast's",
    "violation_rate": "Violation rate",
    "power_used": "Share of the power budget used",
}


class Dashboard:
    def __init__(self, folder: Path, validation: Validation, first_step: int) -> None:
        """Open the writers. Events from `first_step` on, left by a crashed run, are discarded."""
        self._validation, purge_step = validation, first_step or None
        self._writer = SummaryWriter(str(folder), purge_step=purge_step)
        self._baselines = {}  # TensorBoard gives a colour and a name to each folder
        for name, record in validation.baseline_records.items():
            own = str(folder / "baselines" / _folder_name(name))
            self._baselines[SummaryWriter(own, purge_step=purge_step)] = validation.metrics(record)
        if not first_step:
            first = validation.setup.metrics[0]
            titles = {f"log10_{first.name}": f"{first.label}, log10"}
            titles |= {each.name: each.label for each in validation.setup.metrics} | CHARTS
            charts = {
                title: ["Multiline", [f"^validation/{name}$"]]
                for name, title in titles.items()
                if name in validation.metrics(validation.baseline_records["fast"])
            }
            self._writer.add_custom_scalars({"Agent against the baselines": charts})

    def log(self, step: int, record: Record, agent: Method, learning: dict[str, Any]) -> None:
        own = {self._writer: self._validation.metrics(record)}
        for writer, metrics in (own | self._baselines).items():
            for name, value in metrics.items():
                writer.add_scalar(f"validation/{name}", value, step)
            writer.flush()
        for tag, value in learning.items():
            if np.isfinite(value):
                self._writer.add_scalar(tag, value, step)
        baselines = self._validation.baseline_records.items()
        records = {"agent": record} | {name: each for name, each in baselines if len(each) > 1}
        cdfs, allocations = (
            draw_cdfs(records, self._validation.setup),
            self._draw_allocations(agent),
        )
        for name, figure in (("rate_cdf", cdfs), ("allocations", allocations)):
            self._writer.add_image(
                f"pictures/{name}", to_rgb_array(figure), step, dataformats="HWC"
            )
        self._writer.flush()

    def finish(self, step: int, settings: dict[str, Any], metrics: dict[str, float]) -> None:
        """Log the settings with the best checkpoint's metrics, in this run and not a sub-run."""
        final = {f"final/{name}": value for name, value in metrics.items()}
        values = {k: str(v) if isinstance(v, list) else v for k, v in jsonable(settings).items()}
        # TensorBoard would take all runs' columns from the first run that declares its own.
        _columns, *summaries = hparams(values, final)
        for summary in summaries:
            self._writer._get_file_writer().add_summary(summary, step)
        for tag, value in final.items():
            self._writer.add_scalar(tag, value, step)
        self._writer.flush()

    def close(self) -> None:
        for writer in (self._writer, *self._baselines):
            writer.close()

    @styled
    def _draw_allocations(self, agent: Method) -> Figure:
        setup, rng = self._validation.setup, Stream.VALIDATION.generator(0)
        task, optimiser = setup.build(1, "train"), find_method("fast", setup.task_type)
        warm_up(task, agent, rng)
        figure = new_figure(PAGE_WIDTH, 3.5)
        panels = figure.subplots(1, 2)
        decisions = [method.decide(task).applied_to(task) for method in (agent, optimiser)]
        drawn = [(task.answered(d, 0), task.respond(d)[1]["power_w"][0]) for d in decisions]
        top_w = max(top_of_scale_w(*each) for each in drawn)
        for axes, name, (problem, power_w) in zip(panels, ("agent", "fast"), drawn, strict=True):
            shown = draw_links(axes, problem, power_w, top_w=top_w)
            axes.set_title(name, pad=24)  # above the legend
        figure.colorbar(shown, ax=panels, label="Link power (dBm)", extend="min", shrink=0.8)
        return figure


def training_progress(model: Any, rewards_per_step: int) -> dict[str, float]:
    """The rewards computed so far, and the mean reward of a step in the latest episodes."""
    progress = {"train/reward_evaluations": model.num_timesteps * rewards_per_step}
    if episodes := model.ep_info_buffer:
        progress["train/reward"] = np.mean([each["r"] / each["l"] for each in episodes])
    return progress


def _folder_name(baseline: str) -> str:
    """Make a baseline's name safe for a folder. A task's rule may be called "1/2 power"."""
    return re.sub(r"[^\w +-]", "_", baseline)
