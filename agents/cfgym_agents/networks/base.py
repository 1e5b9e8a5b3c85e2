"""What every network declares: where it fits, and how it trains."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from torch import Tensor, nn

from cfgym.batch import Batch
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.tasks.observation import ObservationFields, ObservationLayout, forms_of
from cfgym_baselines.rules.traffic import rate_alone

Defaults = dict[str, Any]

COMMON: Defaults = {
    "effort": 1,  # multiplies the steps
    "num_envs": 64,
    "learning_rate": 1e-3,
    "gamma": 0.0,
    "branches": 1,
    "noise": 0.5,
    "safety_margin": 0.1,
    "safety_penalty": 0.0,
    "validation_drops": 1000,
}


class Network(nn.Module):
    """A policy network. A subclass defines `build` and `act`, and the declarations that differ.

    Attributes:
        features: The names of the task's features.
        decides: What its task may ask for: "power_w", "serving" or both.
        forms: The forms of the SINR for which it may be the default.
        algorithms: Those that can train it. A custom algorithm counts as "ppo".
        is_graph: Whether `GraphPolicy` and its siblings can hold it.
        starts_at_random: Whether its untrained actions depend on the seed.
        needs_strong_penalty: Whether it would otherwise learn to starve one device for another.
        trains_strictly: Whether it trains on the reward "strict" in place of "penalty".
        with_ppo, off_policy: The defaults of `train`, for PPO and for SAC and TD3.
        with_backprop: Where those for backprop differ from PPO's.
    """

    decides: ClassVar[tuple[str, ...]] = ("power_w",)
    forms: ClassVar[tuple[Any, ...]] = tuple(forms_of("per_link"))
    algorithms: ClassVar[tuple[str, ...]] = ("ppo", "sac", "td3", "backprop")
    is_graph: ClassVar[bool] = True
    starts_at_random: ClassVar[bool] = True
    needs_strong_penalty: ClassVar[bool] = False
    trains_strictly: ClassVar[bool] = False
    with_ppo: ClassVar[Defaults] = {"steps": 100_000, "branches": 32, "width": 32, "depth": 4}
    off_policy: ClassVar[Defaults] = {"steps": 150_000, "width": 32, "depth": 3}
    with_backprop: ClassVar[Defaults] = {"learning_rate": 5e-3}

    def __init__(
        self, features: Sequence[str], action_mode: str, width: int, rounds: int, noise: float
    ) -> None:
        super().__init__()
        self.features, self.action_mode, self.width = tuple(features), action_mode, width
        self.build(rounds, noise)

    def build(self, rounds: int, noise: float) -> None:
        """Make the layers. `noise` is the first standard deviation of exploration."""

    @classmethod
    def fits(cls, setup: Setup) -> bool:
        if cls.is_graph and setup.task_type._has_own_spaces:
            return False
        return setup.task_type.decides in cls.decides and setup.drops("train").form in cls.forms

    @classmethod
    def why_default(cls, setup: Setup, is_tuned: bool) -> str | None:
        """Why it suits this setup, or None. `is_tuned` means backprop, or PPO with branches."""
        return None

    @classmethod
    def check(cls, setup: Setup) -> None:
        """Raise an `InputError` if it cannot be trained in this setup."""

    @classmethod
    def notices(cls, setup: Setup) -> list[str]:
        """What to tell a user who trains it in this setup."""
        return []

    @classmethod
    def training_defaults(cls, setup: Setup, algorithm: Any) -> Defaults:
        """Common defaults, then its own, the task's, and last the algorithm's limits."""
        defaults = COMMON | (cls.off_policy if algorithm in ("sac", "td3") else cls.with_ppo)
        if cls.needs_strong_penalty and setup.task_type.decides == "power_w":
            batch = sample_drops(setup)
            best_alone = (batch.weights * rate_alone(batch)).max(axis=1).mean()
            defaults["safety_penalty"] = float(np.round(3 * best_alone, 1))
        defaults |= setup.task_type.training_defaults
        if algorithm == "backprop":
            defaults |= {"branches": 1} | cls.with_backprop
        elif algorithm != "ppo":
            defaults |= {"branches": 1, "num_envs": 64}
        if callable(algorithm):
            defaults["learning_rate"] = 3e-4
        return defaults

    def act(self, fields: ObservationFields) -> tuple[Tensor, Tensor]:
        """The mean action, and the logarithm of its standard deviation in training."""
        raise NotImplementedError

    def forward(self, observation: Tensor, layout: ObservationLayout | None = None) -> Tensor:
        """The mean action. Only a caller that knows nothing but the numbers leaves out `layout`."""
        layout = layout or ObservationLayout.recognise(
            observation, len(self.features), self.action_mode
        )
        return self.act(layout.unpack(observation))[0]


def run_layers(layers: nn.Module, observation: Tensor, layout: ObservationLayout | None) -> Tensor:
    """The output of an agent's layers, of which the first may be a `Network`."""
    if not (isinstance(layers, nn.Sequential) and isinstance(layers[0], Network)):
        return layers(observation)
    network, *rest = layers
    output = network(observation, layout)
    for layer in rest:
        output = layer(output)
    return output


def sample_drops(setup: Setup) -> Batch:
    return setup.drops("train").draw(Stream.TRAINING.generator(0), 8).batch


def zero_linear(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
