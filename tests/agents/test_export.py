"""Agents as ONNX files."""

import numpy as np
import onnxruntime
import pytest

from cfgym_agents import BatchedVecEnv, load, train
from helpers import QUIET


@pytest.mark.parametrize(
    ("name", "flags", "options"),
    [
        ("mobile", [], {"task": "mobile"}),
        ("hall", ["--num-pilots", 7], {"preset": "inf_dh", "num_pilots": 7}),
        ("links", [], {"preset": "inf_dh", "task": "links"}),
        ("links", ["--num-pilots", 8], {"preset": "inf_dh", "task": "links", "num_pilots": 8}),
    ],
)
def test_the_file_acts_as_the_agent_on_any_batch(cli, name, flags, options):
    cli("export", name, *flags, "--out", "agent.onnx")
    session = onnxruntime.InferenceSession("agent.onnx")
    for count in (1, 5):
        (env := BatchedVecEnv(count, **options)).seed(1)
        (actions,) = session.run(None, {"observation": (seen := env.reset())})
        np.testing.assert_allclose(actions, load(name).predict(seen)[0], atol=1e-4)
    assert "never overwritten" in cli("export", name, "--out", "agent.onnx", code=2).err


def test_a_network_for_traffic_exports_but_the_solver_does_not(cli):
    assert "--algorithm ppo" in cli("export", "traffic", "--out", "agent.onnx", code=2).err
    options = {"task": "traffic", "num_aps": 4, "num_devices": 3, "episode_steps": 12}
    run = train(out="run", steps=256, validation_drops=4, **options, **QUIET)
    cli("export", run, "--out", "agent.onnx")
    seen = BatchedVecEnv(50, **options).reset()
    (actions,) = onnxruntime.InferenceSession("agent.onnx").run(None, {"observation": seen})
    np.testing.assert_allclose(actions, load(run, "best").predict(seen)[0], atol=1e-4)
