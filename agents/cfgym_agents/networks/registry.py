"""The networks that serve any number of APs and devices. This imports no torch.

A new one is a module in this folder and a line in `NETWORKS`. Its class takes the arguments of
`GraphActor`, and has its `forward` and `distribution`.
"""

from collections.abc import Sequence
from typing import Any

from cfgym.support.checks import InputError, one_of
from cfgym.support.plugins import import_plugin
from cfgym_baselines.links.task import LINKS

NETWORKS = {
    "graph": "cfgym_agents.networks.graph:GraphActor",
    "dense": "cfgym_agents.networks.dense:DenseActor",
    "looped": "cfgym_agents.networks.dense:LoopedActor",
    "fair": "cfgym_agents.networks.fair:FairActor",
    "moments": "cfgym_agents.networks.moments:MomentActor",
    "unrolled": "cfgym_agents.networks.unrolled:UnrolledActor",
}
_FOR_LINKS = "cfgym_agents.networks.links:LinkActor"


def make_actor(
    network: str,
    task_features: Sequence[str],
    action_mode: str,
    width: int,
    rounds: int,
    noise: float = 0.5,
) -> Any:
    """Build the named network. On the links task, every name but "unrolled" gives the same one."""
    if action_mode == LINKS:
        path = NETWORKS[network] if network == "unrolled" else _FOR_LINKS
        return import_plugin(path)(width, rounds, noise)
    if network == "unrolled":
        raise InputError(
            "The policy unrolled chooses links: use the links task, or another policy."
        )
    actor_type = import_plugin(NETWORKS[one_of(*NETWORKS)("network", network)])
    return actor_type(tuple(task_features), action_mode, width, rounds, noise)
