"""Train Stable-Baselines3's algorithms with their defaults, for the tables of docs/learning.md.

    python benchmarks/default_agents.py FOLDER [--only REGEX] [--workers N]

Each job is saved in FOLDER when it ends, so the same command continues.
"""

import argparse
import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise

from cfgym.aids.settings import V1
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym_agents import BatchedVecEnv
from cfgym_agents.loading.methods import load_methods
from cfgym_baselines.evaluation.episodes import run_episodes
from cfgym_baselines.evaluation.jobs import Arrays, Workers, run_jobs
from cfgym_baselines.registry import find_method

DROPS, SEEDS, ROLLOUT, BATCHED_ENVS = 500, (0, 1, 2), 2048, 64


class Trial(NamedTuple):
    """One row of a table.

    Attributes:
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


def noisy_td3(policy: str, env: gymnasium.Env, seed: int) -> TD3:
    zeros = np.zeros(env.action_space.shape or ())
    return TD3(policy, env, action_noise=NormalActionNoise(zeros, zeros + 0.5), seed=seed)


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
    "SAC on -v1, changed": Trial(partial(SAC, ent_coef=0.01), steps=10_000),
    "TD3 on -v1, changed": Trial(noisy_td3, steps=10_000),
}


class Scores(BaseCallback):
    """Scores the policy on unseen drops: at first, at doubling intervals, and at the end."""

    def __init__(self, setup: Setup, steps: int) -> None:
        super().__init__()
        self._setup = setup
        self._due = [] if setup.over_time else [steps >> i for i in (5, 4, 3, 2, 1)]
        self.steps: list[int] = []
        self.scores: list[np.ndarray] = []

    def _score(self) -> None:
        (method,) = load_methods(self.model, False, {})
        record = run_episodes(
            self._setup, method.for_setup(self._setup), DROPS, 0, Stream.EVALUATION
        )
        self.steps.append(self.model.num_timesteps)
        self.scores.append(record["score"])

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
    scores = Scores(setup, trial.steps)
    trial.algorithm("MlpPolicy", env, seed=seed, **options).learn(trial.steps, scores)
    fast = run_episodes(setup, find_method("fast", setup.task_type), DROPS, 0, Stream.EVALUATION)
    return {
        "steps": np.array(scores.steps),
        "scores": np.array(scores.scores),
        "fast": fast["score"],
    }


def results(folder: Path, only: str, workers: int | None) -> dict[str, list[Arrays]]:
    """Each chosen trial's results, for each seed."""
    names = [name for name in TRIALS if re.search(only, name)]
    jobs = {f"{name}/{s}": partial(run, TRIALS[name], s) for name in names for s in SEEDS}
    folder.mkdir(parents=True, exist_ok=True)
    done = run_jobs(jobs, folder, Workers(workers=workers), "Training")
    return {name: [done[f"{name}/{seed}"] for seed in SEEDS] for name in names}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    results(given.folder, given.only, given.workers)


if __name__ == "__main__":
    main()
