"""Train plain PPO in the urban scenario, with one small network that all links share.

It ends with a LaTeX table that compares the agent with the optimiser.
Pass the number of steps, and optionally of test drops: python own_ppo_network.py 50000 500
"""

import math
import sys
import tempfile

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

import cfgym_agents

APS, DEVICES = 16, 20
WIDTH = 32
LOG_SPAN = 6 * math.log(10)  # the observation's scale: 1 is 60 dB
EQUAL_POWER = 2 / math.sqrt(DEVICES) - 1  # the action that asks for an equal share of the budget


def link_features(observations):
    """Five features of each link, (batch, aps, devices, 5), from the logarithm of its gain."""
    gain = LOG_SPAN * observations[:, : APS * DEVICES].reshape(-1, APS, DEVICES)
    of_ap = gain.logsumexp(dim=2, keepdim=True).expand_as(gain)
    of_device = gain.logsumexp(dim=1, keepdim=True).expand_as(gain)
    return torch.stack([gain, of_ap, of_device, gain - of_ap, gain - of_device], dim=-1) / 4


def hidden_layers():
    return nn.Sequential(nn.Linear(5, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh())


class LinkNetwork(nn.Module):
    """The actor gives each link's action. The critic gets the mean over all links."""

    latent_dim_pi, latent_dim_vf = APS * DEVICES, WIDTH

    def __init__(self):
        super().__init__()
        self.actor, self.critic, self.head = hidden_layers(), hidden_layers(), nn.Linear(WIDTH, 1)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward_actor(self, observations):
        return EQUAL_POWER + 0.3 * self.head(self.actor(link_features(observations))).flatten(1)

    def forward_critic(self, observations):
        return self.critic(link_features(observations)).mean(dim=(1, 2))

    def forward(self, observations):
        return self.forward_actor(observations), self.forward_critic(observations)


class LinkPolicy(ActorCriticPolicy):
    def __init__(self, *spaces_and_schedule, **options):
        super().__init__(*spaces_and_schedule, **options | {"ortho_init": False})
        self.action_net = nn.Identity()  # SB3's last layer would treat each link separately

    def _build_mlp_extractor(self):  # SB3's hook for a custom network
        self.mlp_extractor = LinkNetwork()


def main(steps=12_000, drops=100):
    torch.set_num_threads(1)
    env = cfgym_agents.BatchedVecEnv(16, preset="urban", centre_rewards=True)
    settings = {"gamma": 0, "n_steps": 8, "n_epochs": 4, "learning_rate": 1e-3, "seed": 0}
    model = PPO(LinkPolicy, env, policy_kwargs={"log_std_init": -2.5}, **settings).learn(steps)

    with tempfile.TemporaryDirectory() as folder:  # give a lasting folder to keep the plots too
        report = cfgym_agents.evaluate(
            {"Shared": model}, methods=["local"], drops=drops, workers=1, out=folder
        )
        print((report.folder / "summary.tex").read_text())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
