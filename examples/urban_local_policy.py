"""Train one policy that every AP of the urban scenario runs on its own moments, with REINFORCE.

Pass the precoder, and optionally the number of updates: python urban_local_policy.py mrt 500
"""

import sys

import numpy as np
import torch
from torch import nn

import cfgym
import cfgym_agents

WIDTH = 32
ROUNDS = 3
LEARNING_RATE = 3e-3
NOISE = 0.05
NOISE_PAIRS = 16
LOG_SPAN = 6 * np.log(10)  # the observation's scale: 1 is 60 dB


class LocalPolicy(nn.Module):
    """Starts from the rule `local`, and learns to correct each device's price and each share.

    Every round sees what the AP's own powers would leak, which the rule does not.
    """

    def __init__(self, columns):
        super().__init__()
        self.column = {name: i for i, name in enumerate(columns)}
        self.encoders = nn.ModuleList(
            nn.Sequential(nn.Linear(8, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU())
            for _ in range(ROUNDS)
        )
        self.heads = nn.ModuleList(nn.Linear(2 * WIDTH, 3) for _ in range(ROUNDS))
        for parameter in self.heads.parameters():
            nn.init.zeros_(parameter)

    def forward(self, observation):
        """From observations, (..., devices, columns), to log shares of the budget."""
        observation = torch.as_tensor(observation)
        log_signal, log_gain = (
            LOG_SPAN * observation[..., self.column[name]] for name in ("signal", "gain")
        )
        log_total = log_gain - (observation[..., self.column["gain_share"]] + 1e-12).log()
        variance, mean = observation[..., self.column["variance_0"] :].chunk(2, dim=-1)
        crosstalk = torch.exp(LOG_SPAN * (4 * mean.abs() - 1)) * (1 - torch.eye(mean.shape[-1]))
        leaked = torch.exp(LOG_SPAN * variance) + crosstalk  # (..., devices, beams)

        def shares(corrections):
            of_price, of_benefit, of_floor = corrections.unbind(-1)
            price = torch.exp(of_price - 0.55 * nn.functional.softplus(log_total))
            cost = 0.25 * of_floor.exp() + (price[..., None] * leaked).sum(-2)
            log_share = log_signal - 0.6 * log_total + of_benefit - 2 * cost.log()
            return log_share - log_share.logsumexp(-1, keepdim=True).clamp(min=0), cost.log()

        corrections = torch.zeros(*log_total.shape, 3)
        log_share, log_cost = shares(corrections)
        for encoder, head in zip(self.encoders, self.heads, strict=True):
            log_heard = ((leaked * log_share.exp()[..., None, :]).sum(-1) + 1e-6).log()
            logs = [log_signal - log_gain, log_gain - log_total, log_total, log_heard - log_gain]
            logs += [log_share, log_cost, log_share + log_signal - log_total]
            logs.append(log_share.logsumexp(-1, keepdim=True).expand_as(log_share))
            links = encoder(torch.stack(logs, -1).clamp(-15, 15) / 3)
            all_links = links.mean(-2, keepdim=True).expand_as(links)
            corrections = corrections + head(torch.cat([links, all_links], -1))
            log_share, log_cost = shares(corrections)
        return log_share

    def act(self, observation):
        return to_actions(self(observation))


def to_actions(log_share):
    return 2 * np.exp(log_share.detach().numpy() / 2) - 1


def reward_of(env, problem, log_share):
    """The shared reward that all APs' actions get on this drop."""
    env.reset(options={"problem": problem})
    _, rewards, *_ = env.step(dict(zip(env.agents, to_actions(log_share), strict=True)))
    return rewards["ap_0"]


def train(env, policy, updates):
    optimiser = torch.optim.Adam(policy.parameters())
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        # Seed 0 is left for the evaluation.
        (problem,) = cfgym.draw_problems(env.scenario, 1, seed=update + 1)
        observations, _ = env.reset(options={"problem": problem})
        log_share = policy(np.stack(list(observations.values())))

        # Trying each noise with both signs on the same drop removes most of the variance.
        gradient = torch.zeros_like(log_share)
        for noise in NOISE * torch.randn(NOISE_PAIRS, *log_share.shape):
            higher = reward_of(env, problem, log_share + noise)
            lower = reward_of(env, problem, log_share - noise)
            gradient += (higher - lower) * noise

        optimiser.zero_grad()
        log_share.backward(-gradient)
        optimiser.step()


def main(precoder="rzf", updates=6000, drops=500):
    torch.manual_seed(0)
    env = cfgym.parallel_env(preset="urban", precoder=precoder)
    policy = LocalPolicy(env.columns)
    train(env, policy, updates)

    report = cfgym_agents.evaluate(
        {"shared": env.controller(policy.act)},
        methods=["local"],
        preset="urban",
        precoder=precoder,
        drops=drops,
        workers=1,
    )
    for row in report.rows:
        print(f"{row['method']:16} {row['score']:.2f} bit/s/Hz, {row['share_of_fast']:.2%} of fast")


if __name__ == "__main__":
    main(*sys.argv[1:2], *map(int, sys.argv[2:]))
