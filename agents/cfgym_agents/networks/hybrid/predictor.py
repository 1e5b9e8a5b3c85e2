"""A packets policy that learns to correct the prediction of `predicted`, and uses its optimiser."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.radio.forms.scale import log_scale
from cfgym.tasks.observation import ObservationLayout
from cfgym_agents.networks.base import COMMON, Defaults, Network, zero_linear
from cfgym_baselines.packets.actions import link_actions
from cfgym_baselines.packets.control import prediction
from cfgym_baselines.packets.control.allocation import allocate
from cfgym_baselines.packets.control.tracking import squared, track
from cfgym_baselines.packets.observations import view_of
from cfgym_baselines.packets.task import PacketTask
from cfgym_baselines.packets.view import Prediction, View

NUM_FEATURES, TINY = 17, 1e-12
CORRECTIONS = ("trust", "variance", "shrinking")
"""Each has a term for the device and one for the stream, which also has one for its amplitude."""


class Inputs(NamedTuple):
    """Both predictions of one cycle, (aps, devices, streams), and features of each link."""

    usual: Tensor  # the mean of z
    linear: Tensor
    linear_variance: Tensor
    tracked: Tensor  # the linear one, at an AP that is not tracked
    tracked_variance: Tensor
    log_doubt: Tensor
    features: Tensor  # (aps, devices, NUM_FEATURES)


class PredictorActor(Network):
    """For each entry of the next fade, it weighs the two predictions and rescales the variance.

    With its last layer at zero it is `predicted`. All links share its layers, so it fits any size.
    """

    algorithms = ("backprop",)
    is_graph = starts_at_random = False

    def build(self, rounds: int, noise: float) -> None:
        self.first = nn.Linear(NUM_FEATURES, self.width)
        self.layers = nn.ModuleList(nn.Linear(2 * self.width, self.width) for _ in range(rounds))
        self.last = zero_linear(self.width, 2 * len(CORRECTIONS) + 1)

    @classmethod
    def fits(cls, setup: Setup) -> bool:
        return issubclass(setup.task_type, PacketTask)

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        return "it is the policy that backprop trains on packets" if cls.fits(setup) else None

    @classmethod
    def check(cls, setup: Setup) -> None:
        if not (cls.fits(setup) and setup.action_mode == "per_link"):
            raise InputError(
                "The policy predictor sets each link's power on the packets task: add --task "
                "packets --action-mode per_link."
            )
        if setup.settings.observed != "flat":
            raise InputError("The policy predictor reads the flat observation: remove observation.")

    @classmethod
    def training_defaults(cls, setup: Setup, algorithm: Any) -> Defaults:
        length = {"steps": 8000, "checkpoint_steps": 12_000, "validation_drops": 20}
        updates = {"num_envs": 4, "learning_rate": 3e-3, "safety_margin": 0.0}
        return COMMON | length | updates | {"width": 32, "depth": 2}

    def forward(self, observation: Tensor, layout: ObservationLayout | None = None) -> Tensor:
        actions = []
        for view in map(view_of, observation.cpu().numpy()):
            with torch.no_grad():
                expected = Prediction(*(each.cpu().numpy() for each in self.predict(view)))
            known = view.statistics
            actions.append(link_actions(known.static, allocate(known, expected)).ravel())
        return torch.tensor(np.array(actions), dtype=torch.float32, device=observation.device)

    def predict(self, view: View) -> tuple[Tensor, Tensor]:
        """The mean and the variance of z in the next cycle."""
        inputs = Inputs(*(each.to(self.last.weight.device) for each in _inputs(view)))
        hidden = torch.relu(self.first(inputs.features))
        for layer in self.layers:
            of_ap = hidden.mean(dim=1, keepdim=True).expand_as(hidden)
            hidden = hidden + torch.relu(layer(torch.cat([hidden, of_ap], dim=2)))
        outputs = self.last(hidden).permute(2, 0, 1)
        of_devices, of_streams = outputs[:-1].chunk(2)
        trust, log_variance, shrinking = of_devices[..., None] + of_streams[:, :, None]
        trust = torch.sigmoid(trust - 2 * inputs.log_doubt)
        mean = inputs.linear + trust * (inputs.tracked - inputs.linear)
        mean = mean + 0.3 * torch.tanh(shrinking) * (inputs.usual - mean)
        mean = mean * (1 + 0.3 * torch.tanh(outputs[-1, :, None]))
        variance = torch.lerp(inputs.linear_variance, inputs.tracked_variance, trust)
        return mean, variance * torch.exp(6 * torch.tanh(log_variance / 6))


def _inputs(view: View) -> Inputs:
    known, (linear, linear_variance), found = view.statistics, prediction.linear(view), track(view)
    tracked, tracked_variance = linear.copy(), linear_variance.copy()
    tracked[found.aps], tracked_variance[found.aps] = found.mean, found.variance
    log_doubt = np.zeros(linear.shape, np.float32)
    log_doubt[found.aps] = np.log(prediction.doubt(linear_variance, found) + TINY)

    # Sizes are compared with the usual variance: for a device over streams, and the reverse.
    latest, previous = view.reports[0], view.reports[min(1, len(view.reports) - 1)]
    changes = tracked - linear, tracked - known.mean, latest - previous
    sizes = np.stack([known.variance, linear_variance, tracked_variance, *map(squared, changes)])
    per_gain = (1 / (known.gain + 1e-6)).astype(np.float32)
    features = []
    for sums in (sizes.sum(axis=3), (per_gain[:, None] @ sizes)[:, :, 0]):
        features += list(np.log(sums[1:] / (sums[0] + TINY) + 1e-5) / 4)
    roughness = np.ones(known.gain.shape)
    roughness[found.aps] = found.roughness
    own, latest_own = (np.abs(np.einsum("mkk->mk", each)) + TINY for each in (tracked, latest))
    gain = log_scale(known.gain)
    features += [
        np.log(roughness + 1e-3) / 2,
        np.log(own / latest_own).clip(-2, 2),
        own * np.sqrt(per_gain / known.antennas),
        4 * (gain - gain.mean(axis=1, keepdims=True)),
        np.minimum(known.doppler_rad * known.delay_steps, 4),
        found.aps[:, None],
        known.serving,
    ]
    of_links = np.stack(np.broadcast_arrays(*features), axis=-1, dtype=np.float32)
    arrays = known.mean, linear, linear_variance, tracked, tracked_variance, log_doubt, of_links
    return Inputs(*map(torch.from_numpy, arrays))
