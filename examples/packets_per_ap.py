"""Train one policy that every AP runs on its own fresh fade, on the packets task.

Training sees all APs' observations, from which it computes the SINRs and their gradient.
Pass a number of updates to train for more or less than the default: python packets_per_ap.py 500
"""

import math
import sys

import numpy as np
import torch
from torch import nn

import cfgym
import cfgym_agents

WIDTH, BATCH, CYCLES = 32, 16, 10
LOG_THRESHOLD = math.log(2 ** (448 / 126) - 1)  # 56 bytes, in the 126 symbols after the pilots
CODE_WIDTH = 0.085  # a logistic curve of this width in ln SINR is close to the packet's error
EVM, OFFSET = 0.035, 0.01


def unpack(observation):
    """From (..., devices, columns): each device's features, gain and noise, and the report."""
    features, real, imaginary = observation.split([8, *[observation.shape[-2]] * 2], dim=-1)
    gain, noise = 1e6 ** features[..., 1], 1e6 ** features[..., 4]
    return features, gain, noise, torch.complex(real, imaginary) * gain.sqrt()[..., None]


def layers(inputs, outputs):
    network = nn.Sequential(
        *(nn.Linear(inputs, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU()),
        nn.Linear(WIDTH, outputs),
    )
    nn.init.zeros_(network[-1].weight)
    nn.init.zeros_(network[-1].bias)
    return network


class LocalPolicy(nn.Module):
    """Gives each device a price, and sets each beam by its gain and the priced noise it causes."""

    def __init__(self):
        super().__init__()
        self.prices, self.factors = layers(8, 1), layers(9, 1)

    def forward(self, observation):
        """The amplitude of each of the AP's beams, whose square is a share of its budget."""
        features, gain, noise, report = unpack(observation)
        static, signal_share, changes = features[..., 2], features[..., 3], features[..., 5:]
        logs = torch.stack([static, signal_share, gain / noise / 1e3], dim=-1).add(1e-4).log() / 3
        own = report.diagonal(dim1=-2, dim2=-1).real.clamp(min=1e-6)
        strength = (own**2 / noise).log()[..., None] / 3
        inputs = torch.cat([logs, 2 * changes, 4 * signal_share[..., None], strength], dim=-1)
        price = self.prices(inputs).exp()
        leak = (report.real**2 + report.imag**2) * (1 - torch.eye(own.shape[-1]))
        harm = ((leak + EVM**2 * gain[..., None]) * price / noise[..., None]).sum(dim=-2)
        worth = (price[..., 0] * own / noise.sqrt() / (harm * (static + 1e-3))).log()[..., None]
        amplitude = static * self.factors(torch.cat([inputs, worth / 2], dim=-1))[..., 0].exp()
        return amplitude / amplitude.norm(dim=-1, keepdim=True).clamp(min=1)

    @torch.no_grad()
    def act(self, observation):
        """The action for those amplitudes. docs/packets.md defines it."""
        amplitude, static = self(torch.as_tensor(observation)).numpy(), observation[:, 2]
        span = np.log((1 + OFFSET) / (static + OFFSET))
        raised = np.log((amplitude + OFFSET) / (static + OFFSET)) / span
        return np.where(amplitude > static, raised, amplitude / (static + 1e-12) - 1)


def losses(observations, amplitude):
    """About each packet's error probability, from all APs' observations and amplitudes."""
    _, gain, _, report = unpack(observations)
    heard = (report * amplitude[..., None, :]).sum(dim=-3)
    power = heard.real**2 + heard.imag**2
    signal = power.diagonal(dim1=-2, dim2=-1)
    distortion = EVM**2 * (gain * amplitude.square().sum(dim=-1, keepdim=True)).sum(dim=-2)
    sinr = signal / (1 + distortion + power.sum(dim=-1) - signal)
    return torch.sigmoid((LOG_THRESHOLD - sinr.log()) / CODE_WIDTH)


def collect(env, drops):
    """No fade depends on the powers, so any actions will do."""
    seen = []
    for seed in range(drops):
        env.reset(seed=seed)
        for _ in range(CYCLES):
            observations, *_ = env.step({ap: np.zeros(24) for ap in env.agents})
            seen.append(np.stack(list(observations.values())))
    return torch.as_tensor(np.stack(seen))


def train(policy, cycles, updates):
    optimiser = torch.optim.Adam(policy.parameters())
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = 1e-2 * (1 - update / updates)
        batch = cycles[torch.randint(len(cycles), (BATCH,))]
        optimiser.zero_grad()
        losses(batch, policy(batch)).mean().log().backward()
        nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
        optimiser.step()


def main(updates=2000, drops=200, methods=("per_ap",)):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    env = cfgym.parallel_env(task="packets", cycle_s=0.01)  # so that successive fades differ more
    untrained, policy = LocalPolicy(), LocalPolicy()
    train(policy, collect(env, updates // 10), updates)

    agents = {"shared": env.controller(policy.act), "untrained": env.controller(untrained.act)}
    report = cfgym_agents.evaluate(agents, task="packets", methods=methods, drops=drops, workers=1)
    for row in report.rows:
        low, high = row["loss_ratio_low"], row["loss_ratio_high"]
        print(f"{row['method']:10} loses {row['loss_ratio']:.2%} [{low:.2%}, {high:.2%}]")
    return report


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
