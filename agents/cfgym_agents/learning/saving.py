"""Save a model: as plain arrays for resuming, and as a zip for SB3's tools."""

import io
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import set_random_seed

from cfgym.drops import Stream

REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")

FINE_TUNING = {"n_steps": 256, "batch_size": 256, "n_epochs": 1}
"""Plain PPO needs many drops in a rollout to tell a good action from a good drop."""


def to_zip(model: Any) -> bytes:
    """The model's zip, with settings under which SB3's `learn` can continue without ruining it."""
    changes = FINE_TUNING if isinstance(model, OnPolicyAlgorithm) and hasattr(model, "envs") else {}
    before = {name: getattr(model, name) for name in changes}
    vars(model).update(changes)
    try:
        model.save(archive := io.BytesIO())
    finally:
        vars(model).update(before)
    return archive.getvalue()


def reseed(model: Any, seed: int) -> None:
    """Restart all randomness and episodes from the seed and the step count.

    Doing this at every checkpoint makes a resumed run equal to one that never stopped.
    """
    step = model.num_timesteps
    set_random_seed(int(Stream.TRAINING.generator(seed, step, 0).integers(2**32)))
    for i, env in enumerate(getattr(model, "envs", [model.env])):
        model._last_obs = env.restart(Stream.TRAINING.generator(seed, step, i + 1))
    model._last_episode_starts = np.ones(model.n_envs, bool)


def model_state(model: Any, with_replay: bool) -> dict[str, Any]:
    """Weights, optimiser moments, counters and replay memory, as plain arrays."""
    state = {"steps": model.num_timesteps, "updates": model._n_updates}
    for owner, values in model.get_parameters().items():
        if owner == "policy":
            state |= {f"policy/{name}": tensor.numpy() for name, tensor in values.items()}
            continue
        for index, moments in values["state"].items():
            for name, value in moments.items():
                state[f"{owner}/{index}/{name}"] = np.asarray(value)
    for name in model._get_torch_save_params()[1]:  # such as SAC's entropy coefficient
        state[f"variables/{name}"] = getattr(model, name).detach().numpy()
    if with_replay and (replay := getattr(model, "replay_buffer", None)) is not None:
        state |= {f"replay/{name}": getattr(replay, name)[: replay.size()] for name in REPLAY}
        state |= {"replay/pos": replay.pos, "replay/full": replay.full}
    return state


def restore_model(model: Any, state: dict[str, np.ndarray]) -> None:
    model.num_timesteps, model._n_updates = int(state["steps"]), int(state["updates"])
    parameters = model.get_parameters()
    for key, array in state.items():
        owner, _, name = key.partition("/")
        if owner == "variables":
            if name not in model._get_torch_save_params()[1]:
                raise KeyError(key)
            getattr(model, name).data = torch.from_numpy(array)
        elif owner == "policy":
            parameters[owner][name] = torch.from_numpy(array)
        elif owner in parameters:
            index, moment = name.split("/")
            parameters[owner]["state"].setdefault(int(index), {})[moment] = torch.from_numpy(array)
    model.set_parameters(parameters)
    if "replay/pos" in state:
        _restore_replay(model.replay_buffer, state)


def _restore_replay(replay: Any, state: dict[str, np.ndarray]) -> None:
    """Restore the replay buffer. One that is larger than the current limit is kept whole."""
    replay.pos, replay.full = int(state["replay/pos"]), bool(state["replay/full"])
    replay.buffer_size = max(replay.buffer_size, len(state["replay/rewards"]), replay.pos + 1)
    for name in REPLAY:
        saved, memory = state[f"replay/{name}"], getattr(replay, name)
        if len(memory) < replay.buffer_size:
            memory = np.zeros((replay.buffer_size, *memory.shape[1:]), memory.dtype)
        memory[: len(saved)] = saved
        setattr(replay, name, memory)
