"""Agents as ONNX files."""

import numpy as np
import onnxruntime
import pytest

from cfgym_agents import BatchedVecEnv, load


@pytest.mark.parametrize(
    ("name", "flags", "options"),
    [
        ("traffic", [], {"task": "traffic"}),
        ("hall", ["--num-pilots", 7], {"preset": "inf_dh", "num_pilots": 7}),
        ("links", [], {"preset": "inf_dh", "task": "links"}),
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
