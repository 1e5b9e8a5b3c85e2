"""Train one policy that every AP runs on its local observation, with REINFORCE.

Pass a number of updates to train for more or less than the default: python one_agent_per_ap.py 500
"""

import sys

import numpy as np
import torch
from torch import nn

import cfgym
import cfgym_agents

WIDTH = 32
LEARNING_RATE = 3e-3
NOISE = 0.1
NOISE_PAIRS = 6


class LocalPolicy(nn.Module):
    """Scores each of an AP's links, given that link and the sum over all the AP's links."""

    def __init__(self, num_columns):
        super().__init__()
        self.encoder = nn.Sequential(
            nn.Linear(num_columns, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU()
        )
        self.head = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 1))

    def forward(self, observation):
        """From observations, (..., devices, columns), to actions before tanh, (..., devices)."""
        observation = torch.as_tensor(observation)
        is_served = observation[..., :1]
        links = self.encoder(4 * observation) * is_served
        all_links = links.sum(dim=-2, keepdim=True).expand_as(links)
        return self.head(torch.cat([links, all_links], dim=-1))[..., 0]

    def act(self, observation):
        return self(observation).detach().tanh().numpy()


def reward_of(env, seed, logits):
    """The shared reward that all APs' actions get on the drop of this seed."""
    env.reset(seed=seed)
    actions = dict(zip(env.agents, logits.tanh().numpy(), strict=True))
    _, rewards, *_ = env.step(actions)
    return rewards["ap_0"]


def train(env, policy, updates):
    optimiser = torch.optim.Adam(policy.parameters())
    for seed in range(updates):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - seed / updates)
        observations, _ = env.reset(seed=seed)
        logits = policy(np.stack(list(observations.values())))

        # Trying each noise with both signs on the same drop removes most of the variance.
        gradient = torch.zeros_like(logits)
        for noise in NOISE * torch.randn(NOISE_PAIRS, *logits.shape):
            higher = reward_of(env, seed, logits.detach() + noise)
            lower = reward_of(env, seed, logits.detach() - noise)
            gradient += (higher - lower) * noise

        optimiser.zero_grad()
        logits.backward(-gradient)
        optimiser.step()


def main(updates=15_000):
    torch.manual_seed(0)
    env = cfgym.parallel_env(task="static", shortfall_margin=0.3)
    policy = LocalPolicy(len(env.columns))
    train(env, policy, updates)

    agents = {"shared": env.controller(policy.act)}
    report = cfgym_agents.evaluate(agents, methods=["local"], drops=500, workers=1)
    for row in report.rows:
        share, violations = row["share_of_fast"], row["violations"]
        print(f"{row['method']:16} {share:.2%} of fast, {violations} violations")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
