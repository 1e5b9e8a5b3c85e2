"""A trained agent, and how it is stored: weights in .npz and a versioned description in JSON."""

from collections.abc import Iterator, Sequence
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
from cfgym.config.checks import one_of
from cfgym.config.plugins import is_reference
from cfgym.config.storage import PathLike, damaged, read_arrays, read_json
from cfgym.problem import as_floats, check_problem, refuse_any, require_channel, with_batch
from cfgym.tasks import actions
from cfgym.tasks.observation import observation_space, observe, unpack
from cfgym.tasks.registry import find_task
from cfgym.tasks.setup import Setup
from cfgym.tasks.static import Task
from cfgym_agents.loading.runs import find_run, read_settings
from cfgym_agents.networks.admission import AdmissionActor
from cfgym_agents.networks.registry import make_actor
from cfgym_agents.training.settings import GRAPH_POLICIES, Training
from cfgym_baselines.links.task import observe_links


@contextmanager
def torch_defaults() -> Iterator[None]:
    """One thread and float32, whatever the user's program has chosen.

    These networks are too small to gain from more threads, and results then fit any machine.
    """
    threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
    torch.set_num_threads(1)
    torch.set_default_dtype(torch.float32)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.set_default_dtype(dtype)


class Agent:
    """A deterministic policy. Get one from `load`.

    Attributes:
        task: The name of the task that it was trained for.
        action_mode: That of the environments whose actions `predict` gives.
        run: The folder that it was loaded from.
    """

    run: Path | None = None
    _parts: dict[str, Any] | None = None  # what `load` was given
    _state: Any = None  # a recurrent network's, between the steps of `control`

    def __init__(
        self,
        network: nn.Module,
        task: str,
        action_mode: str,
        size: tuple[int, int] | None = None,
        features: Sequence[str] | None = None,
    ) -> None:
        """Args:
        size: The M and K that the network is tied to, if any.
        features: The task's own, if it is not known by name.
        """
        self.network, self.task, self.action_mode, self._size = network, task, action_mode, size
        self._features = tuple(find_task(task).features if features is None else features)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, Any]:
        """The action for one observation or a batch, as a Stable-Baselines3 model gives it."""
        given = as_floats("observation", observation)
        refuse_any("observation", given, ~np.isfinite(given), "pass it as the environment gave it")
        rows = np.atleast_2d(given).astype(np.float32)
        self._check_size(*unpack(rows, len(self._features)).signal.shape[1:])
        with torch.inference_mode(), torch_defaults():
            chosen, state = self._act(rows, state, episode_start)
        return chosen[0] if given.ndim == 1 else chosen, state

    def allocate(self, problem: Problem, repair: bool = False) -> FloatArray:
        """Powers in W. With `repair` they meet every required rate whenever any powers can."""
        check_problem(problem)
        if self.action_mode == actions.LINKS:
            raise InputError("This agent chooses links: call select, and solve what it returns.")
        power_w = self._decide(problem, observe(problem.batch))[0]
        return cfgym_baselines.repair(problem, power_w).power_w if repair else power_w

    def select(self, problem: Problem) -> Problem:
        """The same drop with the links that an agent of the links task chooses."""
        require_channel(problem, "Choosing links")
        if self.action_mode != actions.LINKS:
            raise InputError("This agent sets powers: call allocate, or load the agent 'links'.")
        serving = self._decide(problem, observe_links(problem.scenario, problem.batch))
        return with_batch(problem, problem.batch.with_links(problem.scenario, serving))

    def control(self, task: Task) -> FloatArray:
        """Powers or links for a batch of episodes, whatever action mode their environment has."""
        first = next(self.network.children(), None) if isinstance(self.network, nn.Module) else None
        if isinstance(first, AdmissionActor) and task.drops.shares_pilots:
            return first.shares(task.observe()) * task.seen.batch.budget_w[:, :, None]
        action, self._state = self.predict(task.observe(), self._state if task.elapsed else None)
        if task.action_mode == self.action_mode:
            return task.decode(action.astype(float))
        return actions.decode(
            self.action_mode, task.scenario_of_drops(), task.seen.batch, action.astype(float)
        )

    def check_fit(self, setup: Setup) -> None:
        task = setup.build(1, "all")
        if self._features != task.features:
            raise InputError(
                f"This agent was trained for the {self.task} task and cannot read this one's "
                "observations. Use it on its own task, or train one for this."
            )
        self._check_size(setup.scenario.num_aps, setup.scenario.num_devices)

    def _act(self, rows: Float32Array, state: Any, episode_start: Any) -> tuple[Float32Array, Any]:
        first = next(self.network.parameters())
        if self._size is not None and first.shape[1] != rows.shape[1]:
            raise InputError(
                "This agent's observations differ in whether pilots are shared. Use the num_pilots "
                "that it was trained with, or train with a graph policy, which serves any."
            )
        return self.network(torch.from_numpy(rows)).clamp(-1, 1).numpy(), None

    def _decide(self, problem: Problem, observation: Float32Array) -> Any:
        action = self.predict(observation)[0].astype(float)
        return actions.decode(self.action_mode, problem.scenario, problem.batch, action)

    def _check_size(self, aps: int, devices: int) -> None:
        if self._size not in (None, (aps, devices)):
            raise InputError(
                f"This agent fits only {self._size} APs and devices, not {(aps, devices)}. "
                "Use that size, or train with the graph policy, which serves any."
            )


def describe(setup: Setup, training: Training) -> dict[str, Any]:
    """The content of agent.json: all that `load` needs to rebuild the network."""
    task = setup.build(1, "all")
    return {
        "task": setup.task,
        "features": task.features,
        "action_mode": task.action_mode,
        "observation_size": task.observation_space.shape[0],
        "action_size": task.action_space.shape[0],
        "num_aps": setup.scenario.num_aps,
        "num_devices": setup.scenario.num_devices,
        **{name: getattr(training, name) for name in ("algorithm", "policy", "width", "depth")},
    }


@torch_defaults()
def load(run: PathLike, checkpoint: str = "best", *, trust: bool = False, **parts: Any) -> Agent:
    """The agent of a run's folder, or a bundled one by name. No pickle is read.

    Args:
        checkpoint: "best" on the validation drops, or "last".
        trust: Import the run's own policy or algorithm class, if it has one.
        parts: Such classes, to give them yourself: `policy=MyPolicy`.
    """
    folder = find_run(run)
    if Path(run).is_file():
        checkpoint = Path(run).stem
    path = folder / f"{one_of('best', 'last')('checkpoint', checkpoint)}.npz"
    weights = read_arrays(path)
    with torch.device("meta"):  # no memory, and no draw from the user's random numbers
        agent = _described(folder)
    agent = agent or _as_built_for_training(folder, trust, parts)
    _fill(agent.network, weights, path)
    agent.run, agent._parts = folder.resolve(), parts | {"trust": trust}
    return agent


@torch_defaults()
def untrained(folder: Path, trust: bool = False, **parts: Any) -> Agent:
    """A run's agent as it was before the first step."""
    if read_json(folder / "agent.json").get("policy") in (*GRAPH_POLICIES, "admission"):
        with torch.random.fork_rng([]):  # these start from one rule, whatever their seed
            if agent := _described(folder):
                return agent
    return _as_built_for_training(folder, trust, parts)


def _as_built_for_training(folder: Path, trust: bool, parts: dict[str, Any]) -> Agent:
    from cfgym_agents.learning.models import agent_of, build_model, own_random_numbers

    setup, training = read_settings(folder, trust, parts)
    with own_random_numbers():
        return agent_of(build_model(setup, training), setup, training)


def _described(folder: Path) -> Agent | None:
    """The network of agent.json; None if it is the user's own."""
    described = read_json(folder / "agent.json")
    try:
        if is_reference(described["policy"]) or is_reference(described["algorithm"]):
            return None
        return _build(described)
    except (KeyError, TypeError, RuntimeError) as error:
        raise damaged(folder / "agent.json") from error


def _build(described: dict[str, Any]) -> Agent:
    task, mode, policy = described["task"], described["action_mode"], described["policy"]
    width, depth = described["width"], described["depth"]
    size = described["num_aps"], described["num_devices"]
    if "features" not in described:  # as in the first runs, whose tasks are all built in
        features = find_task(one_of("static", "mobile", "traffic")("task", task)).features
        described = described | {
            "features": features,
            "observation_size": observation_space(*size, len(features)).shape[0],
            "action_size": actions.action_size(mode, *size),
        }
    features = tuple(map(str, described["features"]))  # with none, `Agent` would import the task
    if policy == "admission":
        return Agent(nn.Sequential(AdmissionActor(features, mode)), task, mode, None, features)
    layers: list[nn.Module] = []
    if policy in GRAPH_POLICIES:
        layers.append(make_actor(policy, features, mode, width, depth))
    else:
        for sizes in pairwise([described["observation_size"]] + [width] * depth):
            layers += [nn.Linear(*sizes), nn.ReLU()]
        layers.append(nn.Linear(width, described["action_size"]))
    if described["algorithm"] != "ppo":
        layers.append(nn.Tanh())
    tied_to = None if policy in GRAPH_POLICIES else size
    return Agent(nn.Sequential(*layers), task, mode, tied_to, features)


def _fill(network: nn.Module, weights: dict[str, np.ndarray], path: Path) -> None:
    try:
        tensors = {name: torch.from_numpy(array) for name, array in weights.items()}
        own = network.state_dict()
        tensors = {k: v.to(own[k].dtype) if k in own else v for k, v in tensors.items()}
        network.load_state_dict(tensors, assign=True)
    except (RuntimeError, TypeError) as error:
        raise InputError(
            f"{path} does not hold the network that agent.json describes. "
            "Copy both from the same run."
        ) from error
