"""One policy that every AP runs on its own view, by REINFORCE. An argument sets the updates."""

import sys

import numpy as np
import torch
from torch import nn

import cfgym
import cfgym_agents

torch.manual_seed(0)
env = cfgym.parallel_env(task="static", shortfall_margin=0.3)
read = nn.Sequential(nn.Linear(len(env.columns), 32), nn.SiLU(), nn.Linear(32, 32), nn.SiLU())
judge = nn.Sequential(nn.Linear(64, 32), nn.SiLU(), nn.Linear(32, 1))


def logits(view):  # (..., devices, columns): each link is judged beside the sum of the AP's links
    links = read(4 * (view := torch.as_tensor(view))) * view[..., :1]
    return judge(torch.cat([links, links.sum(-2, keepdim=True).expand_as(links)], -1))[..., 0]


def reward(seed, actions):
    env.reset(seed=seed)  # the same drop for every try, which removes most of the variance
    return env.step(dict(zip(env.agents, actions.tanh().numpy(), strict=True)))[1]["ap_0"]


updates = int(sys.argv[1]) if sys.argv[1:] else 15_000
optimiser = torch.optim.Adam([*read.parameters(), *judge.parameters()])
for seed in range(updates):
    optimiser.param_groups[0]["lr"] = 3e-3 * (1 - seed / updates)
    mean = logits(np.stack(list(env.reset(seed=seed)[0].values())))
    noises, fixed = 0.1 * torch.randn(6, *mean.shape), mean.detach()
    slope = sum((reward(seed, fixed + n) - reward(seed, fixed - n)) * n for n in noises)
    mean.backward(-slope)
    optimiser.step()
    optimiser.zero_grad()
shared = env.controller(lambda view: logits(view).detach().tanh().numpy())
for row in cfgym_agents.evaluate({"shared": shared}, methods=["local"], drops=500, workers=1).rows:
    print(f"{row['method']:16} {row['share_of_fast']:.2%} of fast, {row['violations']} violations")
