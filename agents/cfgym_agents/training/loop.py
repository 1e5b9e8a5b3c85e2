"""Train a run's agent from its last checkpoint to the end."""

import math
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout
from rich.markup import escape
from rich.progress import Progress
from stable_baselines3.common.callbacks import BaseCallback

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.support.storage import damaged, read_arrays, write_arrays, write_bytes, write_json
from cfgym.tasks.metrics import Score, signed_value
from cfgym_agents.agent import torch_defaults
from cfgym_agents.learning.models import build_model
from cfgym_agents.learning.saving import model_state, reseed, restore_model, to_zip
from cfgym_agents.loading.agents import agent_json
from cfgym_agents.loading.methods import AgentMethod
from cfgym_agents.loading.sb3_models import agent_of, preserved_random_state
from cfgym_agents.runs.folders import is_finished
from cfgym_agents.runs.settings import Training
from cfgym_agents.training.dashboard import Dashboard, training_progress
from cfgym_agents.training.validation import Validation
from cfgym_baselines.evaluation.episodes import count_failures
from cfgym_baselines.evaluation.jobs import Arrays
from cfgym_baselines.evaluation.progress import progress_bar

_ONE_AT_A_TIME = threading.Lock()
"""Training draws from the random generators of torch and NumPy, which a process's threads share."""


def run_to_end(folder: Path, setup: Setup, training: Training, progress: bool) -> Arrays:
    """Train a run unless it is finished. The empty result is what `run_jobs` expects."""
    try:
        with _ONE_AT_A_TIME, FileLock(folder / ".lock", timeout=3), torch_defaults():
            if not is_finished(folder):
                with progress_bar(progress) as bar:
                    _Trainer(folder, setup, training, bar).run()
    except Timeout as error:
        raise InputError(f"Another process is training {folder}: stop it, or wait.") from error
    return {}


class _Trainer(BaseCallback):
    """Between rollouts, when a checkpoint is due: validate, log, save and reseed."""

    def __init__(self, folder: Path, setup: Setup, training: Training, bar: Progress) -> None:
        super().__init__()
        self._folder, self._bar = folder, bar
        self._setup, self._training = setup, training
        self._line = bar.add_task("Solving the validation drops", total=training.steps)
        self.model = build_model(setup, training)
        self._agent = agent_of(self.model, setup, training)
        self._method = AgentMethod(name="agent", agent=self._agent)
        self._best: dict[str, float] = {}
        self._saved_at, self._seconds = -1, 0.0
        if (folder / "checkpoint.npz").exists():
            self._restore(folder / "checkpoint.npz")
        write_json(folder / "agent.json", agent_json(setup, training))
        self._validation = Validation(setup, training.validation_drops, folder)
        self._dashboard = Dashboard(folder, self._validation, self._saved_at + 1)
        self._started = time.monotonic() - self._seconds

    def run(self) -> None:
        model, training = self.model, self._training
        torch.set_flush_denormal(True)  # shares of faded links are tiny, and denormals are slow
        try:
            if (left := training.steps - model.num_timesteps) > 0:
                model.learn(left, self, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
                self._checkpoint()
            metrics = {k: v for k, v in self._best.items() if k not in ("merit", "step")}
            settings = training.as_dict() | {"task": self._setup.task}
            settings |= self._setup.settings.as_dict() | self._setup.scenario.as_dict()
            self._dashboard.finish(model.num_timesteps, settings, metrics)
        finally:
            torch.set_flush_denormal(False)
            self._dashboard.close()
        result = {"steps": model.num_timesteps, "best_step": int(self._best["step"])}
        result["reward_evaluations"] = model.num_timesteps * training.rewards_per_step
        result["fast_failures"] = count_failures(self._validation.baseline_records["fast"])
        write_json(self._folder / "result.json", result | {"seconds": self._seconds, **metrics})

    def _on_step(self) -> bool:
        self._bar.update(self._line, completed=min(self.model.num_timesteps, self._training.steps))
        return True

    def _on_rollout_start(self) -> None:
        step, every = self.model.num_timesteps, self._training.checkpoint_steps
        if step // every > self._saved_at // every:
            self._checkpoint()
        if step == self._saved_at:
            reseed(self.model, self._training.seed)

    def _checkpoint(self) -> None:
        """Validate, log and save. checkpoint.npz goes last, so a crash only repeats work."""
        model, step = self.model, self.model.num_timesteps
        record = self._validation.run(self._method)
        metrics = self._validation.metrics(record)
        spent = training_progress(model, self._training.rewards_per_step)
        self._dashboard.log(step, record, self._method, dict(model.logger.name_to_value) | spent)
        reached = signed_value(metric := self._setup.metrics[0], record)
        if not self._best or reached > self._best["merit"]:
            self._best = metrics | {"merit": reached, "step": step}
            self._save_agent("best")
        self._save_agent("last")
        self._seconds = time.monotonic() - self._started
        state = model_state(model, with_replay=step < self._training.steps)
        state |= {f"best/{name}": value for name, value in self._best.items()}
        write_arrays(self._folder / "checkpoint.npz", state | {"seconds": self._seconds})
        self._saved_at = step
        share = metrics["share_of_fast"]
        status = "no drop is feasible" if math.isnan(share) else f"{share:.2%} of fast"
        if not isinstance(metric, Score):
            status = escape(f"{metric.label} {metrics[metric.name]:.4g}")
        self._bar.update(self._line, description=f"Training: {status}")

    def _save_agent(self, name: str) -> None:
        weights: dict[str, Any] = self._agent.network.state_dict()
        write_arrays(self._folder / f"{name}.npz", {k: v.numpy() for k, v in weights.items()})
        write_bytes(self._folder / f"{name}.zip", to_zip(self.model))

    def _restore(self, path: Path) -> None:
        state = read_arrays(path)
        try:
            restore_model(self.model, state)
        except (AttributeError, KeyError, RuntimeError, ValueError) as error:
            raise damaged(path) from error
        self._best = {k[5:]: float(v) for k, v in state.items() if k.startswith("best/")}
        self._saved_at, self._seconds = self.model.num_timesteps, float(state["seconds"])


@torch_defaults()
def try_plugins(setup: Setup, training: Training) -> None:
    """Build the model and take a step, to refuse a faulty plug-in before a folder is made."""
    with preserved_random_state():
        agent = agent_of(build_model(setup, training), setup, training)
    task, rng = setup.build(2, "train"), np.random.default_rng(0)
    task.reset(rng)
    task.step(agent.control(task), rng)
