"""Gymnasium ids for the tasks."""

from importlib.metadata import entry_points

import gymnasium

from cfgym.tasks.base import BaseTask
from cfgym.tasks.registry import add_task

_CLASSES = {
    "cfgym/PowerAllocation-v0": ("PowerAllocationEnv", "BatchedEnv"),
    "cfgym/MobilePowerAllocation-v0": ("MobilePowerAllocationEnv", "MobileBatchedEnv"),
    "cfgym/DeadlineTraffic-v0": ("DeadlineTrafficEnv", "TrafficBatchedEnv"),
}


def register_task(name: str, task: type[BaseTask], env_id: str | None = None) -> None:
    """Register a custom task as `task=name` in this process, and with Gymnasium as `env_id`."""
    add_task(name, task)
    if env_id is not None:
        _register(env_id, task=task)


def register_environments() -> None:
    """Register the built-in environments, and those that packages declare by entry points."""
    for env_id, (single, batched) in _CLASSES.items():
        _register(env_id, single, batched)
    for declared in entry_points(group="cfgym.environments"):
        _register(declared.name, task=declared.value)


def _register(
    env_id: str, single: str = "PowerAllocationEnv", batched: str = "BatchedEnv", **options: object
) -> None:
    gymnasium.register(
        env_id,
        entry_point=f"cfgym.envs.single:{single}",
        vector_entry_point=f"cfgym.envs.vector:{batched}",
        kwargs=options,
    )
