"""An agent as an ONNX file, which runs without torch or cfgym."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.support.storage import FORMAT, PathLike, write_bytes
from cfgym.tasks.base import layout_of
from cfgym.tasks.observation import ObservationLayout
from cfgym_agents.agent import Agent, torch_defaults
from cfgym_agents.loading.agents import load
from cfgym_agents.loading.methods import AgentMethod
from cfgym_agents.loading.packets import PacketAgent
from cfgym_agents.networks.base import run_layers
from cfgym_agents.runs.folders import find_run, read_run
from cfgym_baselines.evaluation.episodes import warm_up

OPSET = 17


class _Clipped(nn.Module):
    def __init__(self, network: nn.Module, layout: ObservationLayout) -> None:
        super().__init__()
        self.network, self.layout = network, layout

    def forward(self, observation: Tensor) -> Tensor:
        return run_layers(self.network, observation, self.layout).clamp(-1, 1)


def export(run: PathLike, out: Path, options: dict[str, Any], trust: bool) -> tuple[Setup, float]:
    """Write the network for one size, by default that of its training.

    Returns:
        The setup that it is for, and its largest difference from `predict` on fresh drops.
    """
    try:
        import onnx
        import onnxruntime
    except ImportError as error:
        mend = 'in the checkout, run pip install ".[onnx]"'
        raise InputError(f"Export needs ONNX: {mend}.") from error
    if out.suffix.lower() != ".onnx" or not out.parent.is_dir():
        raise InputError(f"{out} cannot be written: name a .onnx file in a folder that exists.")
    if out.exists():
        raise InputError(f"{out} already exists and is never overwritten: choose another name.")
    agent = load(run, trust=trust)
    if isinstance(agent, PacketAgent):
        raise InputError(
            f"{run} is for the packets task, whose observations and powers need cfgym's own code. "
            "Run it with cfgym_agents.load."
        )
    if type(agent) is not Agent:
        raise InputError(f"{run} has a custom policy or algorithm: export it with torch.onnx.")
    trained_on, training = read_run(find_run(run), trust)
    if training["policy"] == "admission":
        raise InputError(
            f"{run} calls the solver fast, which ONNX cannot express. To export an agent "
            "for traffic, train one with --algorithm ppo."
        )
    setup = trained_on.changed(options)
    agent.check_fit(setup)
    task = setup.build(16, "all")
    warm_up(task, AgentMethod(name="agent", agent=agent), np.random.default_rng(0))
    observations = task.observe()

    network = _Clipped(agent.network, layout_of(task))
    model = onnx.load_from_string(_traced(network, observations[:2]))
    metadata = {"format": FORMAT, "task": agent.task, "action_mode": agent.action_mode}
    metadata |= {"num_aps": setup.scenario.num_aps, "num_devices": setup.scenario.num_devices}
    onnx.helper.set_model_props(model, {name: str(value) for name, value in metadata.items()})
    data = model.SerializeToString()
    (actions,) = onnxruntime.InferenceSession(data).run(None, {"observation": observations})
    write_bytes(out, data)
    return setup, float(np.abs(actions - agent.predict(observations)[0]).max())


def _swap_last_axes(graph: Any, tensor: Any) -> Any:
    *leading, rows, columns = range(tensor.type().dim())
    return graph.op("Transpose", tensor, perm_i=[*leading, columns, rows])


@torch_defaults()
def _traced(network: nn.Module, observations: np.ndarray) -> bytes:
    register = torch.onnx.register_custom_op_symbolic
    register("aten::asinh", lambda graph, x: graph.op("Asinh", x), OPSET)
    register("aten::mT", _swap_last_axes, OPSET)
    buffer: Any = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # M and K are meant to become constants
        torch.onnx.export(
            network,
            (torch.from_numpy(observations),),
            buffer,
            input_names=["observation"],
            output_names=["action"],
            dynamic_axes={"observation": {0: "batch"}, "action": {0: "batch"}},
            opset_version=OPSET,
            dynamo=False,
        )
    return buffer.getvalue()
