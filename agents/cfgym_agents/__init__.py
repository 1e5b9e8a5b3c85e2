"""Stable-Baselines3 agents for cfgym: training, storage and evaluation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cfgym_agents.evaluation import evaluate, sweep
from cfgym_agents.loading.actor import Actor
from cfgym_agents.training.start import resume, train
from cfgym_baselines.evaluation.reports.report import Report

if TYPE_CHECKING:
    from cfgym_agents.agent import Agent
    from cfgym_agents.data.dataset import Dataset
    from cfgym_agents.learning.policies import GraphPolicy
    from cfgym_agents.learning.vec_env import BatchedVecEnv
    from cfgym_agents.loading.agents import load
    from cfgym_agents.model.batch import TensorBatch
    from cfgym_agents.training.callback import ValidationCallback

__all__ = [
    "Actor",
    "Agent",
    "BatchedVecEnv",
    "Dataset",
    "GraphPolicy",
    "Report",
    "TensorBatch",
    "ValidationCallback",
    "evaluate",
    "load",
    "resume",
    "sweep",
    "train",
]

_NEED_TORCH = {
    "Agent": "agent",
    "load": "loading.agents",
    "GraphPolicy": "learning.policies",
    "BatchedVecEnv": "learning.vec_env",
    "Dataset": "data.dataset",
    "TensorBatch": "model.batch",
    "ValidationCallback": "training.callback",
}


def __getattr__(name: str) -> Any:
    """Import torch only when a name that needs it is used."""
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_NEED_TORCH[name]}"), name)
