"""Train ordinary agents and our own, for the tables and the figure of docs/learning.md.

    python benchmarks/default_agents.py FOLDER [--only REGEX] [--workers N]

Each job is saved in FOLDER when it ends, so the same command continues. All of them take about two
hours on one core. The figure is drawn into FOLDER.
"""

import argparse
import re
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback

from cfgym.aids.settings import V1
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.output.style import COLOURS, PAGE_WIDTH, new_figure, styled
from cfgym_agents import BatchedVecEnv
from cfgym_agents.learning.models import build_model
from cfgym_agents.loading.methods import load_methods
from cfgym_agents.runs.settings import Training
from cfgym_baselines.evaluation.episodes import run_episodes
from cfgym_baselines.evaluation.jobs import Arrays, Workers, run_jobs
from cfgym_baselines.evaluation.reports.statistics import ratio_interval
from cfgym_baselines.registry import find_method

DROPS, SEEDS, ROLLOUT, BATCHED_ENVS = 500, (0, 1, 2), 2048, 64


class Trial(NamedTuple):
    """One row of a table.

    Attributes:
        algorithm: Called as an SB3 class is, or the name of one of `cfgym train`.
        is_batched: Collect PPO's rollouts from many episodes at once. For episodes of one step
            that is the same algorithm, and twice as quick.
    """

    algorithm: Any = PPO
    env_id: str = "PowerAllocation-v1"
    keywords: dict[str, Any] = {}  # noqa: RUF012
    steps: int = 100_000
    is_batched: bool = False


def static(**keywords: Any) -> Trial:
    return Trial(keywords=keywords, is_batched=True)


TRIALS = {
    "PPO on -v1": Trial(),
    "PPO on -v1 with MRT": Trial(keywords={"precoder": "mrt"}),
    "PPO on mobile": Trial(env_id="MobilePowerAllocation-v1"),
    "PPO on traffic": Trial(env_id="DeadlineTraffic-v1"),
    "PPO on links": Trial(env_id="LinkSelection-v1"),
    "max_min": static(objective="max_min"),
    "min_power": static(objective="min_power"),
    "36 APs, 20 devices": static(num_aps=36, num_devices=20),
    "9 APs, 6 devices": static(num_aps=9, num_devices=6),
    "8 dB of shadowing": static(shadowing_db=8),
    "proportional_fair": static(objective="proportional_fair"),
    "energy_efficiency": static(objective="energy_efficiency"),
    "inf_dh": static(preset="inf_dh"),
    "wide actions": static(narrow_actions=False),
    "plain rewards": static(centre_rewards=False),
    "flat observations": static(observation="flat"),
    "PPO on -v0": static(narrow_actions=False, centre_rewards=False, observation="flat"),
    "SAC on -v1": Trial(SAC, steps=10_000),
    "TD3 on -v1": Trial(TD3, steps=10_000),
    "SAC on -v0": Trial(SAC, "PowerAllocation-v0", steps=10_000),
    "TD3 on -v0": Trial(TD3, "PowerAllocation-v0", steps=10_000),
    "our PPO": Trial("ppo", "PowerAllocation-v0", steps=30_000),
    "backprop": Trial("backprop", "PowerAllocation-v0", steps=30_000),
    "backprop in urban": Trial("backprop", "PowerAllocation-v0", {"preset": "urban"}, 4000),
}
PANELS = {
    "Defaults on -v0": ("PPO on -v0", "SAC on -v0", "TD3 on -v0"),
    "Defaults on -v1": ("PPO on -v1", "SAC on -v1", "TD3 on -v1"),
    "cfgym train": ("our PPO", "backprop"),
}


class Scores(BaseCallback):
    """Scores the policy on unseen drops: at first, at doubling intervals, and at the end."""

    def __init__(self, setup: Setup, steps: int) -> None:
        super().__init__()
        self._setup = setup
        is_slow = setup.over_time or setup.action_mode == "per_link"
        self._due = [] if is_slow else [steps >> i for i in (5, 4, 3, 2, 1)]
        self.steps: list[int] = []
        self.scores: list[np.ndarray] = []
        self.seconds = 0.0  # spent on scoring

    def _score(self) -> None:
        started = time.process_time()
        (method,) = load_methods(self.model, False, {})
        record = run_episodes(
            self._setup, method.for_setup(self._setup), DROPS, 0, Stream.EVALUATION
        )
        self.steps.append(self.model.num_timesteps)
        self.scores.append(record["score"])
        self.seconds += time.process_time() - started

    _on_training_start = _on_training_end = _score

    def _on_rollout_start(self) -> None:
        if self._due and self.model.num_timesteps >= self._due[0]:
            self._due.pop(0)
            self._score()

    def _on_step(self) -> bool:
        return True


def run(trial: Trial, seed: int) -> Arrays:
    torch.set_num_threads(1)
    env: Any = gymnasium.make(f"cfgym/{trial.env_id}", **trial.keywords)
    setup, options = env.unwrapped.setup, {}
    if trial.is_batched:
        env = BatchedVecEnv(BATCHED_ENVS, **V1.as_dict() | trial.keywords)
        options["n_steps"] = ROLLOUT // BATCHED_ENVS
    if isinstance(trial.algorithm, str):
        training = Training(algorithm=trial.algorithm, steps=trial.steps, seed=seed)
        model = build_model(setup, training.resolved(setup))
    else:
        model = trial.algorithm("MlpPolicy", env, seed=seed, **options)
    scores, started = Scores(setup, trial.steps), time.process_time()
    model.learn(trial.steps, scores)
    seconds = time.process_time() - started - scores.seconds
    fast = run_episodes(setup, find_method("fast", setup.task_type), DROPS, 0, Stream.EVALUATION)
    arrays = {"steps": scores.steps, "scores": scores.scores, "fast": fast["score"]}
    return {name: np.array(each) for name, each in (arrays | {"seconds": seconds}).items()}


def results(folder: Path, only: str, workers: int | None) -> dict[str, list[Arrays]]:
    """Each chosen trial's results, for each seed."""
    names = [name for name in TRIALS if re.search(only, name)]
    jobs = {f"{name}/{s}": partial(run, TRIALS[name], s) for name in names for s in SEEDS}
    folder.mkdir(parents=True, exist_ok=True)
    done = run_jobs(jobs, folder, Workers(workers=workers), "Training")
    return {name: [done[f"{name}/{seed}"] for seed in SEEDS] for name in names}


def shares(runs: list[Arrays]) -> np.ndarray:
    """In percent of `fast`, (seeds, times)."""
    return np.array([100 * each["scores"].sum(axis=1) / each["fast"].sum() for each in runs])


def table_row(name: str, runs: list[Arrays]) -> str:
    """The intervals are at 95%, and cover both the seeds and the drops."""
    first, last = (np.array([each["scores"][i] for each in runs]) for i in (0, -1))
    fast, of_seeds = np.array([each["fast"] for each in runs]), shares(runs)
    share, gain = ratio_interval(last, fast), ratio_interval(last, fast, (first, fast))
    gap = 100 - of_seeds[:, 0]  # beyond the static task, fast is not the optimum
    closed = (of_seeds[:, -1] - of_seeds[:, 0]) / np.where(gap > 0, gap, np.nan)
    cells = [
        f"{of_seeds[:, 0].mean():.2f}%",
        f"{share[0]:.2%} ± {50 * (share[2] - share[1]):.2f}",
        f"{100 * gain[0]:+.2f} ± {50 * (gain[2] - gain[1]):.2f}",
        f"{of_seeds[:, -1].min():.2f}%",
        f"{closed.min():.0%}",
        f"{np.mean([each.get('seconds', np.nan) for each in runs]):.0f} s",
    ]
    return f"| {' | '.join([name, *cells])} |"


def rewards_per_step(trial: Trial) -> int:
    if isinstance(trial.algorithm, str):
        return Training(algorithm=trial.algorithm).resolved(Setup.parse()).rewards_per_step
    return 1 + trial.keywords.get("centre_rewards", trial.env_id.endswith("v1"))


@styled
def draw(done: dict[str, list[Arrays]], path: Path) -> None:
    """The mean gap to `fast`, and a band from the worst seed to the best."""
    figure = new_figure(PAGE_WIDTH, 2.9)
    panels = figure.subplots(1, len(PANELS), sharex=True, sharey=True)
    colours = dict(zip(("PPO", "SAC", "TD3", "our", "bac"), COLOURS, strict=False))
    for axes, (title, names) in zip(panels, PANELS.items(), strict=True):
        for name in names:
            gaps, colour = 100 - shares(done[name])[:, 1:], colours[name[:3]]
            rewards = done[name][0]["steps"][1:] * rewards_per_step(TRIALS[name])
            label = re.sub(r" on -v.*", "", name)
            axes.plot(rewards, gaps.mean(axis=0), "o-", color=colour, label=label)
            axes.fill_between(
                rewards, gaps.min(axis=0), gaps.max(axis=0), color=colour, alpha=0.2, lw=0
            )
        untrained = 100 - shares(done["PPO on -v1" if "v1" in title else "PPO on -v0"])[:, 0].mean()
        axes.axhline(untrained, color="grey", linestyle=":", label="Untrained PPO")
        axes.set(title=title, xscale="log", yscale="log", xlabel="Reward evaluations")
        axes.yaxis.set_major_formatter("{x:g}%")
        axes.set_xticks([1e3, 1e4, 1e5, 1e6], ["1e3", "1e4", "1e5", "1e6"])
        axes.legend(loc="upper right" if "backprop" in names else "lower left")
    panels[0].set_ylabel("Gap to fast (lower is better)")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    done = results(given.folder, given.only, given.workers)
    print("| Trial | Untrained | Trained | Gain | Worst seed | Least of the gap closed | Time |")
    print(*(table_row(name, runs) for name, runs in done.items()), sep="\n")
    if all(name in done for names in PANELS.values() for name in names):
        draw(done, given.folder / "learning_curves.png")


if __name__ == "__main__":
    main()
