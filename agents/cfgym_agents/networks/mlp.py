"""The multilayer perceptron, which is tied to one number of APs and devices."""

from itertools import pairwise
from typing import Any

from torch import nn


def mlp_keywords(width: int, depth: int) -> dict[str, Any]:
    """The MLP's architecture, as the keywords from which SB3's `MlpPolicy` builds it."""
    return {"net_arch": [width] * depth, "activation_fn": nn.ReLU}


def mlp_layers(inputs: int, outputs: int, width: int, depth: int) -> list[nn.Module]:
    """The layers of that policy's actor, for loading its weights without SB3."""
    architecture, layers = mlp_keywords(width, depth), []
    for sizes in pairwise([inputs, *architecture["net_arch"]]):
        layers += [nn.Linear(*sizes), architecture["activation_fn"]()]
    return [*layers, nn.Linear(width, outputs)]
