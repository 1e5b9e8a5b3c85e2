"""A trained agent, and how it is stored: weights in .npz and a versioned description in JSON."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import nn

import cfgym_baselines
from cfgym import InputError, Problem
from cfgym.arrays import Float32Array, FloatArray
from cfgym.checks import one_of
from cfgym.envs import actions
from cfgym.envs.observation import DEVICE_FEATURES, observation_space, observe, unpack
from cfgym.envs.setup import TASKS, Setup
from cfgym.envs.task import Task
from cfgym.problem import as_floats, refuse_any
from cfgym.storage import PathLike, damaged, read_arrays, read_json
from cfgym_agents.learning.networks import GraphActor
from cfgym_agents.runs import find_run
from cfgym_agents.settings import Training


@contextmanager
def one_thread() -> Iterator[None]:
    """These networks are too small to gain from more, and results then fit any machine's cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Agent:
    """A deterministic policy. Get one from `load`.

    Attributes:
        task: "static", "mobile" or "traffic".
        action_mode: That of the environments whose actions `predict` gives.
        run: The folder that it was loaded from.
    """

    run: Path | None = None

    def __init__(
        self, network: nn.Module, task: str, action_mode: str, size: tuple[int, int] | None = None
    ) -> None:
        """Args:
        size: The M and K that the network is tied to, if any.
        """
        self.network, self.task, self.action_mode, self._size = network, task, action_mode, size

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, None]:
        """The action for one observation or a batch, as a Stable-Baselines3 model gives it."""
        given = as_floats("observation", observation)
        refuse_any("observation", given, ~np.isfinite(given), "pass it as the environment gave it")
        rows = np.atleast_2d(given).astype(np.float32)
        parts = unpack(rows)
        _, aps, devices = parts.signal.shape
        self._check(aps, devices, parts.devices.shape[-2] - DEVICE_FEATURES)
        with torch.no_grad(), one_thread():
            chosen = self.network(torch.from_numpy(rows)).clamp(-1, 1).numpy()
        return chosen[0] if given.ndim == 1 else chosen, None

    def allocate(self, problem: Problem, repair: bool = False) -> FloatArray:
        """Powers in W. With `repair` they meet every required rate whenever any powers can."""
        action = self.predict(observe(problem.batch))[0].astype(float)
        power_w = actions.decode(self.action_mode, problem.batch, action)[0]
        return cfgym_baselines.repair(problem, power_w).power_w if repair else power_w

    def control(self, task: Task) -> FloatArray:
        """Powers for a batch of episodes, whatever action mode their environment has."""
        action = self.predict(task.observe())[0].astype(float)
        return actions.decode(self.action_mode, task.seen.batch, action)

    def check_fit(self, setup: Setup) -> None:
        scenario = setup.scenario
        self._check(scenario.num_aps, scenario.num_devices, TASKS[setup.task].task_features)

    def _check(self, aps: int, devices: int, task_features: int) -> None:
        if task_features != TASKS[self.task].task_features:
            raise InputError(
                f"This agent was trained for the {self.task} task and cannot read this one's "
                "observations. Use it on its own task, or train one for this."
            )
        if self._size not in (None, (aps, devices)):
            raise InputError(
                f"This agent fits only {self._size} APs and devices, not {(aps, devices)}. "
                "Use that size, or train with the graph policy, which serves any."
            )


class Predictor(nn.Module):
    """Any Stable-Baselines3 policy as an `Agent`'s network."""

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        return torch.from_numpy(self.policy.predict(observation.numpy(), deterministic=True)[0])


def describe(setup: Setup, training: Training) -> dict[str, Any]:
    """The content of agent.json: all that `load` needs to rebuild the network."""
    return {
        "task": setup.task,
        "action_mode": setup.settings.action_mode,
        "num_aps": setup.scenario.num_aps,
        "num_devices": setup.scenario.num_devices,
        **{name: getattr(training, name) for name in ("algorithm", "policy", "width", "depth")},
    }


def load(run: PathLike, checkpoint: str = "best") -> Agent:
    """The agent of a run's folder, or a bundled one by name. No pickle is read.

    Args:
        checkpoint: "best" on the validation drops, or "last".
    """
    folder = find_run(run)
    path = folder / f"{one_of('best', 'last')('checkpoint', checkpoint)}.npz"
    description, weights = read_json(folder / "agent.json"), read_arrays(path)
    try:
        agent = _build(description)
    except (KeyError, TypeError, RuntimeError) as error:
        raise damaged(folder / "agent.json") from error
    _fill(agent.network, weights, path)
    agent.run = folder.resolve()
    return agent


def _build(description: dict[str, Any]) -> Agent:
    task, mode = description["task"], description["action_mode"]
    width, depth, features = description["width"], description["depth"], TASKS[task].task_features
    aps, devices = description["num_aps"], description["num_devices"]
    layers: list[nn.Module] = []
    with torch.device("meta"):  # no memory, and no draw from the user's random numbers
        if description["policy"] == "graph":
            layers.append(GraphActor(features, mode, width, depth))
        else:
            inputs = observation_space(aps, devices, features).shape[0]
            for sizes in pairwise([inputs] + [width] * depth):
                layers += [nn.Linear(*sizes), nn.ReLU()]
            layers.append(nn.Linear(width, actions.action_size(mode, aps, devices)))
    if description["algorithm"] != "ppo":
        layers.append(nn.Tanh())
    size = None if description["policy"] == "graph" else (aps, devices)
    return Agent(nn.Sequential(*layers), task, mode, size)


def _fill(network: nn.Module, weights: dict[str, np.ndarray], path: Path) -> None:
    try:
        tensors = {name: torch.from_numpy(array).float() for name, array in weights.items()}
        network.load_state_dict(tensors, assign=True)
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"{path} does not hold the network that agent.json describes. "
            "Copy both from the same run."
        ) from error
