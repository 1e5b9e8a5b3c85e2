"""The multilayer perceptron, which is tied to one number of APs and devices."""

from itertools import pairwise
from typing import Any, ClassVar

from torch import nn

from cfgym.config.setup import Setup
from cfgym.radio.precoders import FORMS
from cfgym_agents.networks.base import Defaults, Network
from cfgym_baselines.packets.task import PacketTask

_SIZE: Defaults = {"width": 256, "depth": 2}
_ON_PACKETS: Defaults = {"steps": 100_000, "num_envs": 32, "noise": 3.0}


class Mlp(Network):
    """Only its declarations, since Stable-Baselines3 builds it."""

    decides = ("power_w", "serving")
    forms = FORMS
    is_graph = False
    with_ppo: ClassVar = {"steps": 600_000, "num_envs": 256, "branches": 16} | _SIZE
    off_policy: ClassVar = {"steps": 400_000, "learning_rate": 3e-4, "noise": 0.7} | _SIZE
    with_backprop: ClassVar = {"learning_rate": 1e-3}

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        return "this algorithm can train no other on this task"

    @classmethod
    def training_defaults(cls, setup: Setup, algorithm: Any) -> Defaults:
        defaults = super().training_defaults(setup, algorithm)
        return defaults | _ON_PACKETS if issubclass(setup.task_type, PacketTask) else defaults


def mlp_keywords(width: int, depth: int) -> dict[str, Any]:
    """The MLP's architecture, as the keywords from which SB3's `MlpPolicy` builds it."""
    return {"net_arch": [width] * depth, "activation_fn": nn.ReLU}


def mlp_layers(inputs: int, outputs: int, width: int, depth: int) -> list[nn.Module]:
    """The layers of that policy's actor, for loading its weights without SB3."""
    architecture, layers = mlp_keywords(width, depth), []
    for sizes in pairwise([inputs, *architecture["net_arch"]]):
        layers += [nn.Linear(*sizes), architecture["activation_fn"]()]
    return [*layers, nn.Linear(width, outputs)]
