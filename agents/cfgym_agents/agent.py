"""A trained agent: a deterministic policy that acts on observations or on problems."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import nn

import cfgym_baselines
from cfgym import InputError, Problem
from cfgym.config.setup import Setup
from cfgym.problem import check_problem, require_channel, with_batch
from cfgym.support.arrays import Float32Array, FloatArray
from cfgym.support.inputs import as_floats, check_entries
from cfgym.tasks import actions
from cfgym.tasks.base import BaseTask, layout_of
from cfgym.tasks.observation import ObservationLayout, observe
from cfgym.tasks.registry import find_task
from cfgym_agents.networks.base import run_layers
from cfgym_agents.networks.hybrid.admission import AdmissionActor
from cfgym_baselines.links.task import LINKS, decode_links, observe_links, require_local_beams


@contextmanager
def torch_defaults() -> Iterator[None]:
    """Use one thread and float32, whatever the user's program has chosen.

    These networks are too small to gain from more threads, and with one, results don't depend on
    the number of cores.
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
        action_mode: The action mode of the actions that `predict` returns.
        run: The folder that it was loaded from.
    """

    run: Path | None = None
    _loaded_with: dict[str, Any] | None = None  # what `load` was given
    _state: Any = None  # a recurrent network's state between calls of `control`

    def __init__(
        self,
        network: nn.Module,
        task: str,
        action_mode: str,
        size: tuple[int, int] | None = None,
        features: Sequence[str] | None = None,
    ) -> None:
        """Wrap a network from observations to actions.

        Args:
            size: The M and K that the network is tied to, if any.
            features: The task's features, if it is not known by name.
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
        mend = "pass it as the environment gave it"
        check_entries("observation", given, ~np.isfinite(given), mend)
        rows = np.atleast_2d(given).astype(np.float32)
        layout = ObservationLayout.recognise(rows, len(self._features), self.action_mode)
        self._check_size(layout.aps, layout.devices)
        with torch.inference_mode(), torch_defaults():
            chosen, state = self._act(rows, layout, state, episode_start)
        return chosen[0] if given.ndim == 1 else chosen, state

    def allocate(self, problem: Problem, repair: bool = False) -> FloatArray:
        """Return powers in W. With `repair` they meet every required rate, if that is feasible."""
        check_problem(problem)
        if self.action_mode == LINKS:
            raise InputError("This agent chooses links: call select, and solve what it returns.")
        actions.check_mode(self.action_mode, type(problem.batch.form), is_of_agent=True)
        action = self._action(observe(problem.batch))
        power_w = actions.decode(self.action_mode, problem.batch, action)[0]
        return cfgym_baselines.repair(problem, power_w).power_w if repair else power_w

    def select(self, problem: Problem) -> Problem:
        """The same drop with the links that an agent of the links task chooses."""
        require_channel(problem, "Choosing links")
        if self.action_mode != LINKS:
            raise InputError("This agent sets powers: call allocate, or load the agent 'links'.")
        scenario, batch = problem.scenario, problem.batch
        require_local_beams(scenario, "This agent")
        serving = decode_links(scenario, batch, self._action(observe_links(scenario, batch)))
        return with_batch(problem, batch.with_links(scenario, serving))

    def control(self, task: BaseTask) -> FloatArray:
        """Decide powers or links for a batch of episodes, whatever their task's action mode."""
        if task.decides == "power_w" and self.action_mode != LINKS:
            actions.check_mode(self.action_mode, task.drops.form, is_of_agent=True)
        first = next(self.network.children(), None) if isinstance(self.network, nn.Module) else None
        # From its observation, that policy can encode its powers only for like APs and own pilots.
        has_like_aps = not np.ptp(task.seen.batch.budget_w, axis=1).any()
        can_encode = has_like_aps and actions.can_express("factored", task.drops.form)
        if isinstance(first, AdmissionActor) and not can_encode:
            fields = layout_of(task).unpack(task.observe())
            return first.shares(fields) * task.seen.batch.budget_w[:, :, None]
        action, self._state = self.predict(task.observe(), self._state if task.elapsed else None)
        if task.action_mode == self.action_mode:
            return task.decode(action.astype(float))
        return actions.decode(self.action_mode, task.seen.batch, action.astype(float))

    def check_fit(self, setup: Setup) -> None:
        """Raise an `InputError` unless the agent can act in this setup."""
        if self._features != setup.features:
            raise InputError(
                f"This agent was trained for the {self.task} task and cannot read the "
                f"observations of the {setup.task} task. Train an agent for that task."
            )
        if setup.task_type.decides == "power_w" and self.action_mode != LINKS:
            actions.check_mode(self.action_mode, setup.drops("test").form, is_of_agent=True)
        self._check_size(setup.scenario.num_aps, setup.scenario.num_devices)

    def _act(
        self, rows: Float32Array, layout: ObservationLayout | None, state: Any, episode_start: Any
    ) -> tuple[Float32Array, Any]:
        if self._size is not None and next(self.network.parameters()).shape[1] != rows.shape[1]:
            raise InputError(
                "Shared pilots change the size of observations, and this agent has one fixed size. "
                "Use the num_pilots that it was trained with, or train with a graph policy."
            )
        return run_layers(self.network, torch.from_numpy(rows), layout).clamp(-1, 1).numpy(), None

    def _action(self, observation: Float32Array) -> FloatArray:
        return self.predict(observation)[0].astype(float)

    def _check_size(self, aps: int, devices: int) -> None:
        if self._size is not None and self._size != (aps, devices):
            raise InputError(
                f"This agent fits only {self._size[0]} APs and {self._size[1]} devices, not {aps} "
                f"and {devices}. Use that size, or train with the graph policy, which fits any."
            )
