"""How much of the optimum narrow actions can reach, and what the compact observation gives away.

The reach is a lower bound: it is the best action that gradient ascent finds for each drop,
from the optimum cut to the ranges. On the links task it is the best of a random search.
"""

import warnings
from typing import Any

import gymnasium
import numpy as np
import torch

from cfgym import Problem, Scenario, draw_problems
from cfgym_agents import Actor, TensorBatch, evaluate
from cfgym_baselines import select_links, solve

SCENARIOS = {
    "the paper's": Scenario(),
    "MRT": Scenario(precoder="mrt"),
    "36 APs, 20 devices": Scenario(num_aps=36, num_devices=20),
    "9 APs, 6 devices": Scenario(num_aps=9, num_devices=6),
    "8 dB of shadowing": Scenario(shadowing_db=8),
    "5 pilots": Scenario(num_pilots=5),
    "max_min": Scenario(objective="max_min"),
    "proportional_fair": Scenario(objective="proportional_fair"),
    "energy_efficiency": Scenario(objective="energy_efficiency"),
    "min_power": Scenario(objective="min_power"),
    "inf_dh": Scenario.preset("inf_dh"),
    "urban": Scenario.preset("urban"),
}


def optimum(problems: list[Problem]) -> float:
    return sum(each.evaluate(solve(each, "fast").power_w).score for each in problems)


def reach(scenario: Scenario, drops: int = 100, steps: int = 600) -> float:
    problems = draw_problems(scenario, drops)
    batch, best = TensorBatch(problems), torch.zeros(drops)
    env: Any = gymnasium.make_vec("cfgym/PowerAllocation-v1", drops, scenario=scenario)
    env.reset(options={"problems": problems})
    with warnings.catch_warnings(action="ignore"):  # that the powers are cut to the ranges
        start = env.encode([solve(each, "fast").power_w for each in problems])
    action = torch.tensor(start, requires_grad=True)
    optimiser = torch.optim.Adam([action], betas=(0.9, 0.95))
    for step in range(steps):
        outcomes = batch.evaluate(batch.decode(action))
        best = torch.maximum(best, outcomes.score.detach())
        lacking = torch.relu(batch.required_rate + 0.01 - outcomes.rates) * (
            batch.required_rate > 0
        )
        optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / steps) ** 2
        optimiser.zero_grad()
        (3 * lacking.sum() - outcomes.objective.sum()).backward()
        optimiser.step()
        action.data.clamp_(-1, 1)
    return best.sum().item() / optimum(problems)


def reach_of_links(drops: int = 50, steps: int = 1500) -> float:
    """As a share of `relaxed`."""
    problems, rng = draw_problems(Scenario(), drops), np.random.default_rng(0)
    env = gymnasium.make_vec("cfgym/LinkSelection-v1", drops, centre_rewards=False)
    action, best = np.zeros(env.action_space.shape or ()), np.zeros(drops)
    for _ in range(steps):
        is_changed = rng.random(action.shape) < 0.08
        trial = np.where(is_changed, rng.uniform(-1, 1, action.shape), action)
        env.reset(options={"problems": problems})
        score = env.step(trial)[-1]["score"]
        action[score >= best], best = trial[score >= best], np.maximum(best, score)
    return best.sum() / optimum([select_links(each) for each in problems])


def copying_rule(precoder: str) -> float:
    """The share of `fast` of the best scaled copy of the observation that a grid found."""
    env = gymnasium.make("cfgym/PowerAllocation-v1", precoder=precoder)
    scale = np.repeat([1, 0.4], [Scenario.num_devices, Scenario.num_aps])
    report = evaluate(
        Actor(lambda observation: scale * observation, env),
        methods=[],
        drops=500,
        workers=1,
        progress=False,
    )
    return report.rows[0]["share_of_fast"]


if __name__ == "__main__":
    torch.set_num_threads(1)
    for name, scenario in SCENARIOS.items():
        print(f"{name}: {reach(scenario):.2%}", flush=True)
    print(f"links: {reach_of_links():.2%}")
    for precoder in ("lzf", "mrt"):
        print(f"copying the observation, {precoder}: {copying_rule(precoder):.2%}")
