"""The networks by name. A new one is a module and a line here. This imports no torch."""

from collections.abc import Sequence
from typing import Any

from cfgym.support.checks import InputError, one_of
from cfgym.support.plugins import import_plugin
from cfgym.tasks.actions import PER_DEVICE
from cfgym.tasks.observation import forms_of
from cfgym_baselines.links.task import LINKS

NETWORKS = {
    "admission": "cfgym_agents.networks.hybrid.admission:AdmissionActor",
    "predictor": "cfgym_agents.networks.hybrid.predictor:PredictorActor",
    "unrolled": "cfgym_agents.networks.unrolled:UnrolledActor",
    "links": "cfgym_agents.networks.links:LinkActor",
    "central": "cfgym_agents.networks.central:CentralActor",
    "moments": "cfgym_agents.networks.moments:MomentActor",
    "fair": "cfgym_agents.networks.dense:FairActor",
    "looped": "cfgym_agents.networks.dense:LoopedActor",
    "dense": "cfgym_agents.networks.dense:DenseActor",
    "graph": "cfgym_agents.networks.graph:GraphActor",
    "mlp": "cfgym_agents.networks.mlp:Mlp",
}
"""The default is the first that gives a reason in `why_default`."""

_NAMES_FOR_LINKS = ("graph", "dense", "looped", "fair", "moments")
"""On the links task, these names in stored runs and in programs stand for the network "links"."""


def built_network(policy: Any, action_mode: str) -> Any:
    """The name of the network that a policy builds. A custom policy stays as it is."""
    return "links" if action_mode == LINKS and policy in _NAMES_FOR_LINKS else policy


def find_network(policy: Any) -> Any:
    """The `Network` of a name. A custom policy has the declarations of the MLP."""
    name = "mlp" if callable(policy) else one_of(*NETWORKS)("network", policy)
    return import_plugin(NETWORKS[name])


def make_actor(
    network: str,
    task_features: Sequence[str],
    action_mode: str,
    width: int,
    rounds: int,
    noise: float = 0.5,
) -> Any:
    kind = find_network(built_network(network, action_mode))
    check_decision(network, kind, action_mode)
    return kind(task_features, action_mode, width, rounds, noise)


def check_decision(name: str, network: Any, action_mode: str) -> None:
    if set(network.forms).isdisjoint(forms_of(action_mode)):
        kind = "central" if action_mode == PER_DEVICE else "local"
        raise InputError(f"The policy {name} is not for {kind} beams: leave out the policy.")
    if action_mode == LINKS and "serving" not in network.decides:
        raise InputError(f"The policy {name} sets powers: use another task, or the policy links.")
    if action_mode != LINKS and "power_w" not in network.decides:
        raise InputError(f"The policy {name} chooses links: use the links task, or another policy.")
