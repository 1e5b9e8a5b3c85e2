"""How an agent is stored and loaded: weights in .npz, and a versioned description in JSON."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.radio.forms import PaperForm
from cfgym.support.checks import one_of
from cfgym.support.plugins import is_import_path
from cfgym.support.storage import PathLike, damaged, read_arrays, read_json
from cfgym.tasks import actions
from cfgym.tasks.observation import ObservationLayout
from cfgym.tasks.registry import find_task
from cfgym_agents.agent import Agent, torch_defaults
from cfgym_agents.loading.packets import for_its_task
from cfgym_agents.networks.mlp import mlp_layers
from cfgym_agents.networks.registry import NETWORKS, find_network, make_actor
from cfgym_agents.runs.folders import find_run
from cfgym_agents.runs.settings import Training, read_settings


def agent_json(setup: Setup, training: Training) -> dict[str, Any]:
    """The content of agent.json: all that `load` needs to rebuild the network."""
    return {
        "task": setup.task,
        "features": setup.features,
        "action_mode": setup.action_mode,
        "observation_size": setup.observation_space.shape[0],
        "action_size": setup.action_space.shape[0],
        "num_aps": setup.scenario.num_aps,
        "num_devices": setup.scenario.num_devices,
    } | {name: getattr(training, name) for name in ("algorithm", "policy", "width", "depth")}


@torch_defaults()
def load(run: PathLike, checkpoint: str = "best", *, trust: bool = False, **parts: Any) -> Agent:
    """Load the agent of a run's folder, or a bundled one by name. No pickle is read.

    Args:
        run: A run's folder; or "mrt", "fzf", "lzf", "hall", "urban", "links", "mobile",
            "traffic" or "packets".
        checkpoint: "best" on the validation drops, or "last".
        trust: Import the run's custom policy or algorithm class, if it has one.
        parts: Those classes, if you would rather pass them yourself: `policy=MyPolicy`.
    """
    folder = find_run(run)
    if Path(run).is_file():
        checkpoint = Path(run).stem
    path = folder / f"{one_of('best', 'last')('checkpoint', checkpoint)}.npz"
    weights = read_arrays(path)
    with torch.device("meta"):  # no memory, and no draw from the user's random numbers
        agent = _agent_from_json(folder)
    agent = agent or _as_built_for_training(folder, trust, parts)
    _load_weights(agent.network, weights, path)
    agent.run, agent._loaded_with = folder.resolve(), parts | {"trust": trust}
    return agent


@torch_defaults()
def untrained(folder: Path, trust: bool = False, **plugins: Any) -> Agent:
    """A run's agent as it was before the first step."""
    policy = read_json(folder / "agent.json").get("policy")
    if policy in list(NETWORKS) and not find_network(policy).starts_at_random:
        with torch.random.fork_rng([]):
            if agent := _agent_from_json(folder):
                return agent
    return _as_built_for_training(folder, trust, plugins)


def _as_built_for_training(folder: Path, trust: bool, plugins: dict[str, Any]) -> Agent:
    """Build the agent through SB3, since agent.json cannot describe a custom class."""
    from cfgym_agents.learning.models import build_model
    from cfgym_agents.loading.sb3_models import agent_of, preserved_random_state

    setup, training = read_settings(folder, trust, plugins)
    training = replace(training, varied_sites=False)  # the first weights don't depend on them
    with preserved_random_state():
        return agent_of(build_model(setup, training), setup, training)


def _agent_from_json(folder: Path) -> Agent | None:
    """The agent that agent.json describes, without its weights; None if it is a custom one."""
    description = read_json(folder / "agent.json")
    try:
        if is_import_path(description["policy"]) or is_import_path(description["algorithm"]):
            return None
        return _build(description)
    except (KeyError, TypeError, RuntimeError) as error:
        raise damaged(folder / "agent.json") from error


def _build(description: dict[str, Any]) -> Agent:
    task, mode, policy = description["task"], description["action_mode"], description["policy"]
    width, depth = description["width"], description["depth"]
    size = description["num_aps"], description["num_devices"]
    if "features" not in description:  # as in the first runs, whose tasks are all built in
        features = find_task(one_of("static", "mobile", "traffic")("task", task)).features
        description = description | {
            "features": features,
            "observation_size": ObservationLayout(*size, len(features), PaperForm).size,
            "action_size": actions.action_size(mode, *size),
        }
    # Always pass the features: without them, `Agent` would import the task to look them up.
    features = tuple(map(str, description["features"]))
    if policy == "mlp":
        sizes = description["observation_size"], description["action_size"]
        layers = mlp_layers(*sizes, width, depth)
    else:
        layers = [make_actor(policy, features, mode, width, depth)]
    if description["algorithm"] in ("sac", "td3"):
        layers.append(nn.Tanh())
    agent = Agent(nn.Sequential(*layers), task, mode, size if policy == "mlp" else None, features)
    shapes = (description["observation_size"],), (description["action_size"],)
    return for_its_task(agent, shapes if policy == "mlp" else None)


def _load_weights(network: nn.Module, weights: dict[str, np.ndarray], path: Path) -> None:
    try:
        tensors = {name: torch.from_numpy(array) for name, array in weights.items()}
        expected = network.state_dict()
        tensors = {k: v.to(expected[k].dtype) if k in expected else v for k, v in tensors.items()}
        network.load_state_dict(tensors, assign=True)
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"{path} does not hold the network that agent.json describes. "
            "Copy both from the same run."
        ) from error
