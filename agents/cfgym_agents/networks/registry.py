"""The networks that serve any number of APs and devices, by name."""

from collections.abc import Sequence

from cfgym.config.checks import one_of
from cfgym.tasks.actions import LINKS
from cfgym_agents.networks.dense import DenseActor, LoopedActor
from cfgym_agents.networks.graph import GraphActor
from cfgym_agents.networks.links import LinkActor

Actor = GraphActor | LinkActor
_NETWORKS = {"graph": GraphActor, "dense": DenseActor, "looped": LoopedActor}


def make_actor(
    network: str,
    task_features: Sequence[str],
    action_mode: str,
    width: int,
    rounds: int,
    noise: float = 0.5,
) -> Actor:
    if action_mode == LINKS:
        return LinkActor(width, rounds, noise)
    kind = _NETWORKS[one_of(*_NETWORKS)("network", network)]
    return kind(tuple(task_features), action_mode, width, rounds, noise)
