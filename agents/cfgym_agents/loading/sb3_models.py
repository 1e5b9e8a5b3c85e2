"""Any Stable-Baselines3 model as an agent, run as it was trained."""

import copy
import inspect
import io
import pickle
import random
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecEnv

from cfgym import InputError
from cfgym.aids.interface import Interface
from cfgym.aids.labels import Label, read_label
from cfgym.aids.settings import Aids
from cfgym.config.setup import Setup
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym.support.plugins import checked_output, name_of
from cfgym.support.storage import damaged
from cfgym.tasks.actions import PER_DEVICE
from cfgym.tasks.base import BaseTask
from cfgym_agents.agent import Agent, torch_defaults
from cfgym_agents.learning.policies import deterministic_actor
from cfgym_agents.loading import wrappers
from cfgym_agents.loading.packets import for_its_task, shapes_of
from cfgym_agents.runs.settings import Training
from cfgym_baselines.packets.task import PacketTask


class ModelAgent(Agent):
    """An agent whose `network` is anything with SB3's `predict`."""

    normalise: Callable[[np.ndarray], np.ndarray] | None = None
    rescales = False

    def _act(
        self, rows: Float32Array, layout: Any, state: Any, episode_start: Any
    ) -> tuple[Float32Array, Any]:
        policy: Any = self.network
        seen = rows if self.normalise is None else self.normalise(rows)
        if episode_start is None:
            episode_start = np.full(len(rows), state is None)
        if accepts_state(policy):
            output, state = policy.predict(seen, state, episode_start, deterministic=True)
        else:
            output, state = policy.predict(seen, deterministic=True)
        source = f"The policy {name_of(type(policy))}"
        shape = len(episode_start), *policy.action_space.shape
        actions = checked_output(output, shape, source, "an action for each observation")
        if self.rescales:
            space = policy.action_space
            actions = 2 * (actions - space.low) / (space.high - space.low) - 1
        return actions.clip(-1, 1).astype(np.float32), state


class AidedModelAgent(ModelAgent):
    """A model that was trained with other observations or actions than a task's own."""

    aids: Aids

    def control(self, task: BaseTask) -> FloatArray:
        interface = Interface(task, self.aids, self.action_mode)
        state, starts = self._state if task.elapsed else None, np.full(task.size, not task.elapsed)
        with torch.inference_mode(), torch_defaults():
            action, self._state = self._act(interface.observe(), None, state, starts)
        return interface.decode(action.astype(float))


def _cfgym_env(model: Any) -> Any:
    """The model's `VecEnv`, if it is open and holds cfgym environments."""
    env: Any = getattr(model, "env", None)
    is_open = isinstance(env, VecEnv) and not getattr(env.unwrapped, "closed", False)
    return env if is_open and env.has_attr("_portable_setup") else None


def setup_of(model: Any) -> Setup | None:
    env = _cfgym_env(model)
    return None if env is None else env.get_attr("_portable_setup", 0)[0].fn


def accepts_state(policy: Any) -> bool:
    return "episode_start" in inspect.signature(policy.predict).parameters


@dataclass(frozen=True)
class WrappedPolicy:
    """An SB3 policy, with what its wrappers did in training.

    Attributes:
        normalise: What the `VecNormalize` that it was trained under does to observations.
        policy_kwargs: The keywords with which its policy's class was called, if they are known.
        rescales: Whether its action space is another box, which is mapped to [−1, 1].
        left_out: The wrappers whose effect is unknown.
        label: What its environment's spaces said about their aids, if it had any.
    """

    policy: Any
    normalise: Callable[[np.ndarray], np.ndarray] | None = None
    policy_kwargs: Mapping[str, Any] | None = None
    rescales: bool = False
    left_out: Sequence[str] = ()
    label: Label | None = None

    @classmethod
    def from_memory(cls, model: Any) -> Self:
        normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        attributes = vars(model) if hasattr(model, "policy_kwargs") else None
        policy = getattr(model, "policy", model)
        return cls._checked(policy, normaliser, attributes, "The model", _cfgym_env(model))

    @classmethod
    def from_zip(cls, path: Path) -> Self:
        """Load a zip. That loads pickles, which can run any code."""
        if not zipfile.is_zipfile(path):
            raise damaged(path)
        try:
            archive = io.BytesIO(path.read_bytes())
            attributes, parameters, _ = load_from_zip_file(archive, device="cpu")
            assert attributes is not None
            spaces = attributes["observation_space"], attributes["action_space"]
            policy = _new_policy(attributes["policy_class"], spaces, _policy_kwargs(attributes))
            policy.load_state_dict(parameters["policy"])
            beside = (
                normaliser_file(path) if wrappers.saw_changed_observations(attributes) else None
            )
            normaliser = None if beside is None else pickle.loads(beside.read_bytes())
        except Exception as error:  # unpickling can raise anything
            raise InputError(
                f"{path} could not be loaded as an SB3 model: {error!r}. Make sure that the "
                "modules it was trained with can be imported."
            ) from error
        return cls._checked(policy, normaliser, attributes, str(path))

    @classmethod
    def _checked(
        cls, policy: Any, normaliser: Any, attributes: Any, name: str, env: Any = None
    ) -> Self:
        own_spaces = () if env is None else env.get_attr("_own_spaces", 0)[0]
        label = read_label(policy.observation_space, policy.action_space, *own_spaces)
        wrappers.check_observation_wrappers(name, env, attributes or {})
        was_changed = attributes is not None and wrappers.saw_changed_observations(attributes)
        if was_changed and normaliser is None:
            raise InputError(
                f"{name} was trained on observations that a wrapper had changed. If that was "
                "VecNormalize, save it beside the zip as vecnormalize.pkl, or load the model with "
                "it as its env. Otherwise use Actor, or a controller on state.observation."
            )
        normalise = None
        if normaliser is not None and normaliser.norm_obs:
            statistics = copy.deepcopy(normaliser.obs_rms)
            normalise = partial(_normalised, statistics, normaliser.epsilon, normaliser.clip_obs)
        keywords = None if attributes is None else _policy_kwargs(attributes)
        return cls(
            policy,
            normalise,
            keywords,
            wrappers.rescales_actions(policy, env),
            wrappers.unknown_wrappers(env),
            label,
        )

    def notices(self, name: str) -> list[str]:
        notices = []
        if wrappers.is_non_unit_box(space := self.policy.action_space):
            box = f"[{space.low.min():g}, {space.high.max():g}]"
            use = "rescaled to [-1, 1]" if self.rescales else "used as they are"
            notices.append(f"The actions of {name} lie in {box}, and are {use}.")
        if self.left_out:
            notices.append(
                f"{name} runs without {', '.join(self.left_out)}. If that changed its observations "
                "or actions in training, evaluate a controller that does the same."
            )
        return notices

    def untrained(self) -> Self | None:
        if self.policy_kwargs is None:
            return None
        spaces = self.policy.observation_space, self.policy.action_space
        return replace(self, policy=_new_policy(type(self.policy), spaces, self.policy_kwargs))

    def agent(self, setup: Setup) -> Agent:
        """The model as an agent, whose action mode follows from the size of its actions."""
        if issubclass(setup.task_type, PacketTask):
            return self._packet_agent(setup)
        task, size = setup.task_type, (setup.scenario.num_aps, setup.scenario.num_devices)
        modes = {(size[0] * size[1],): "per_link", (size[0] + size[1],): "factored"}
        modes = modes if task.decides == "power_w" and setup.action_mode != PER_DEVICE else {}
        aids, trained_size = self.label or (Aids(), size)
        interface = Interface(setup.build(1, "train"), aids)
        modes[interface.action_space.shape] = setup.action_mode
        seen = interface.observation_space
        shapes = self.policy.observation_space.shape, self.policy.action_space.shape
        frames, rest = divmod(prod(shapes[0] or ()), prod(seen.shape or ()))
        if frames > 1 and not rest and shapes[1] in modes:
            raise wrappers.frame_stacking_error("The model")
        has_its_shapes = shapes_of(self.policy.observation_space) == shapes_of(seen)
        if not has_its_shapes or shapes[1] not in modes or trained_size != size:
            raise InputError(
                f"The model's observations and actions, {shapes}, do not fit the {setup.task} task "
                f"with {size[0]} APs and {size[1]} devices. Give the settings of its training."
            )
        if not isinstance(self.policy.action_space, Box):
            raise InputError(
                f"The model's actions are {self.policy.action_space}, but cfgym's are a Box. "
                "Evaluate a controller that turns them into powers."
            )
        kind = ModelAgent if self.label is None else AidedModelAgent
        agent: Any = kind(self.policy, setup.task, modes[shapes[1]], size, setup.features)
        agent.aids = aids
        agent.normalise, agent.rescales = self.normalise, self.rescales
        return agent

    def _packet_agent(self, setup: Setup) -> Agent:
        inner = ModelAgent(self.policy, setup.task, setup.action_mode, None, setup.features)
        inner.normalise, inner.rescales = self.normalise, self.rescales
        return for_its_task(
            inner, shapes_of(self.policy.observation_space, self.policy.action_space)
        )


def normaliser_file(path: Path) -> Path | None:
    """Where SB3's checkpoints, RL Zoo and SB3's own examples keep a model's `VecNormalize`."""
    names = [
        re.sub(r"(_\d+_steps)$", r"_vecnormalize\1", path.stem) + ".pkl",
        f"{path.stem}/vecnormalize.pkl",
        f"{path.stem}_vecnormalize.pkl",
        "vecnormalize.pkl",
        "vec_normalize.pkl",
    ]
    found = [path.parent / name for name in names if (path.parent / name).is_file()]
    if not found and (path.stem == "best_model" or path.stem.startswith("rl_model_")):
        found = list(path.parent.glob("*/vecnormalize.pkl"))
        found = found if len(found) == 1 else []
    return found[0] if found else None


def _normalised(statistics: Any, epsilon: float, limit: float, seen: Any) -> Any:
    if isinstance(statistics, dict):
        return seen | {k: _normalised(v, epsilon, limit, seen[k]) for k, v in statistics.items()}
    deviation = np.sqrt(statistics.var + epsilon)
    return ((seen - statistics.mean) / deviation).clip(-limit, limit).astype(np.float32)


def _policy_kwargs(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return attributes["policy_kwargs"] | ({"use_sde": True} if attributes.get("use_sde") else {})


@torch_defaults()
def _new_policy(kind: Any, spaces: tuple[Any, Any], policy_kwargs: Mapping[str, Any]) -> Any:
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        return kind(*spaces, _no_learning, **policy_kwargs)


def _no_learning(remaining: float) -> float:
    return 0.0


def agent_of(model: BaseAlgorithm, setup: Setup, training: Training) -> Agent:
    """The model's deterministic policy, sharing its weights."""
    features = setup.features
    if callable(training.policy) or callable(training.algorithm):
        size = setup.scenario.num_aps, setup.scenario.num_devices
        agent: Agent = ModelAgent(model.policy, setup.task, setup.action_mode, size, features)
    else:
        agent = Agent(
            deterministic_actor(model.policy), setup.task, setup.action_mode, None, features
        )
    shapes = shapes_of(setup.observation_space, setup.action_space)
    return for_its_task(agent, None if training.policy == "predictor" else shapes)


@contextmanager
def preserved_random_state() -> Iterator[None]:
    """Restore the global random generators afterwards, since building a model seeds them."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng([]):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
