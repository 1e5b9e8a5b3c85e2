"""The benchmark's section on agents: how long a decision takes, in torch and as ONNX."""

import tempfile
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from cfgym_baselines.evaluation.bench.meter import result_row, time_interleaved
from cfgym_baselines.evaluation.reports.rows import Row


def decision_times(quick: bool) -> Iterator[Row]:
    """Time the bundled agents. Nothing is measured if ONNX Runtime is not installed."""
    if find_spec("onnxruntime") is None:
        return
    from onnxruntime import InferenceSession, SessionOptions

    from cfgym_agents.export import export
    from cfgym_agents.loading.agents import load

    (options := SessionOptions()).intra_op_num_threads = 1  # as `predict` has
    for name in ("lzf",) if quick else ("lzf", "hall", "links"):
        with tempfile.TemporaryDirectory() as folder:
            setup, difference = export(name, path := Path(folder, "agent.onnx"), {}, trust=False)
            session = InferenceSession(path, options)
        (task := setup.build(1, "all")).reset(np.random.default_rng(0))
        calls = {
            "torch": (partial(load(name).predict, observation := task.observe()), 10),
            "onnx": (partial(session.run, None, {"observation": observation}), 50),
        }
        times = time_interleaved(calls, 2 if quick else 20)
        yield result_row(f"{name}: predict", 1e3 * times["torch"], "ms")
        ratio = times["torch"] / times["onnx"]
        yield result_row(f"{name}: predict over ONNX", ratio, "×", minimum=6)
        yield result_row(f"{name}: their largest difference", difference, "", maximum=1e-4)
