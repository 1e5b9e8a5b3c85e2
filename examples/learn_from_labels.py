"""Train the network of graph_network.py to imitate the optimiser's powers.

cfgym dataset --drops 4000 --out drops.npz
python examples/learn_from_labels.py drops.npz
"""

import sys

import torch
from graph_network import GraphNetwork, show

import cfgym_agents

torch.set_num_threads(1)
torch.manual_seed(0)
network = GraphNetwork()
show("untrained", network)

dataset = cfgym_agents.Dataset(sys.argv[1])
optimiser = torch.optim.Adam(network.parameters(), 3e-3)
for _ in range(3):
    for items in torch.utils.data.DataLoader(dataset, batch_size=32, shuffle=True):
        power_w = dataset.batch(items["index"]).decode(network(items["observation"]))
        # Amplitudes add up at a device, so they are a better target than powers.
        amplitude, wanted = (power_w + 1e-9).sqrt(), items["power_w"]["fast"].sqrt()
        loss = (amplitude - wanted).square().sum((1, 2)).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
show("trained", network)
