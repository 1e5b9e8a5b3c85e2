"""Train a small graph network by the gradient of the weighted sum rate.

It reads the named arrays of observation="dict", and works for any number of APs and devices.
"""

import gymnasium
import torch
from torch import nn

import cfgym
import cfgym_agents


class GraphNetwork(nn.Module):
    """Each link has a state, which it mixes with the states of its AP's and its device's links."""

    def __init__(self, width=24, rounds=2):
        super().__init__()
        self.embed = nn.Linear(4, width)
        self.rounds = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(rounds))
        self.priority, self.level = nn.Linear(width, 1), nn.Linear(width, 1)

    def forward(self, observation):
        """The action for one observation, or for a batch of them."""
        seen = {name: torch.as_tensor(part) for name, part in observation.items()}
        serving = seen["serving"]  # (..., aps, devices)
        weight = seen["weight"].unsqueeze(-2).expand_as(serving)
        inputs = [4 * seen["signal"] * serving, 4 * seen["interference"], serving, 4 * weight - 2]
        links, served = self.embed(torch.stack(inputs, -1)).relu(), serving[..., None]
        for layer in self.rounds:
            of_ap, of_device = links.mean(-2, keepdim=True), (links * served).mean(-3, keepdim=True)
            links = (
                links
                + layer(torch.cat(torch.broadcast_tensors(links, of_ap, of_device), -1)).relu()
            )
        priorities, levels = self.priority(links.mean(-3)), self.level(links.mean(-2))
        return torch.cat([priorities, levels], -2)[..., 0].tanh()


def show(name, network):
    """Print the network's share of the optimiser's score, on unseen drops."""
    env = gymnasium.make("cfgym/PowerAllocation-v1", observation="dict")
    actor = cfgym_agents.Actor(network, env)
    report = cfgym_agents.evaluate({name: actor}, methods=[], drops=200, progress=False)
    print(f"{name} {100 * report.rows[0]['share_of_fast']:.2f}% of fast")


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    network = GraphNetwork()
    show("untrained", network)

    drops = cfgym_agents.TensorBatch(cfgym.draw_problems(cfgym.Scenario(), 4000, split="train"))
    optimiser = torch.optim.Adam(network.parameters(), 3e-3)
    for _ in range(400):
        batch = drops[torch.randint(len(drops), (32,))]
        outcomes = batch.evaluate(batch.decode(network(batch.observation())))
        loss = (10 * outcomes.shortfall.sum(1) - outcomes.objective).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    show("trained", network)
