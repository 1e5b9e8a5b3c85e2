"""Models that users trained with Stable-Baselines3 themselves."""

import pytest
from stable_baselines3 import PPO

from cfgym import InputError
from cfgym_agents import BatchedVecEnv, GraphPolicy, evaluate
from helpers import QUIET, SMALL


def test_a_zip_is_loaded_only_when_trusted(tmp_path):
    model = PPO(GraphPolicy, BatchedVecEnv(8, **SMALL), n_steps=8, n_epochs=1).learn(64)
    model.save(path := tmp_path / "own.zip")
    with pytest.raises(InputError, match="--trust"):
        evaluate(path, **SMALL, **QUIET)
    agents = {"zip": path, "model": model}
    rows = evaluate(agents, trust=True, methods=[], drops=3, **SMALL, **QUIET).rows
    assert rows[0]["score"] == rows[2]["score"] > 0
