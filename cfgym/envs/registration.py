"""Gymnasium ids for the tasks."""

from importlib.metadata import entry_points
from typing import Any

import gymnasium

from cfgym.aids.settings import V1
from cfgym.tasks.base import BaseTask
from cfgym.tasks.registry import add_task

_CLASSES = {
    "cfgym/PowerAllocation": ("PowerAllocationEnv", "BatchedEnv"),
    "cfgym/MobilePowerAllocation": ("MobilePowerAllocationEnv", "MobileBatchedEnv"),
    "cfgym/DeadlineTraffic": ("DeadlineTrafficEnv", "TrafficBatchedEnv"),
}


def register_task(name: str, task: type[BaseTask], env_id: str | None = None) -> None:
    """Register a custom task as `task=name` in this process, and with Gymnasium as `env_id`."""
    add_task(name, task)
    if env_id is not None:
        _register(env_id, task=task)


def register_environments() -> None:
    """Register the built-in environments, and those that packages declare by entry points."""
    for name, (single, batched) in _CLASSES.items():
        _register(f"{name}-v0", single, batched)
        _register(f"{name}-v1", single, batched, **V1.as_dict())
    for declared in entry_points(group="cfgym.environments"):
        _register(declared.name, task=declared.value)
    if links := gymnasium.registry.get("cfgym/LinkSelection-v0"):
        _register("cfgym/LinkSelection-v1", **links.kwargs, **V1.as_dict())


def _register(
    env_id: str, single: str = "PowerAllocationEnv", batched: str = "BatchedEnv", **options: Any
) -> None:
    gymnasium.register(
        env_id,
        entry_point=f"cfgym.envs.single:{single}",
        vector_entry_point=f"cfgym.envs.vector:{batched}",
        kwargs=options,
    )
