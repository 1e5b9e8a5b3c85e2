"""PPO with all of its defaults on the packets task, beside `static`."""

import gymnasium
import torch
import typer
from stable_baselines3 import PPO

import cfgym_agents


def main(seeds: int = 1, steps: int = 200_000, drops: int = 200) -> None:
    torch.set_num_threads(1)
    env = gymnasium.make("cfgym/PacketDelivery-v0")
    models = [PPO("MlpPolicy", env, seed=seed).learn(steps) for seed in range(seeds)]
    report = cfgym_agents.evaluate({"PPO": models}, methods=["static"], drops=drops, workers=1)
    for row in report.rows:
        change = (row[f"loss_ratio_difference{end}"] for end in ("", "_low", "_high"))
        paired = "{:+.2%} [{:+.2%}, {:+.2%}]".format(*change)
        print(
            f"{row['method']:16} loses {row['loss_ratio']:.2%}: {paired} beside {row['reference']}"
        )


if __name__ == "__main__":
    typer.run(main)
