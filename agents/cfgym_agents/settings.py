"""The settings of a training run, and their tuned defaults. This imports no torch."""

import dataclasses
from typing import Any, Self

import numpy as np

from cfgym.checks import InputError, Settings, flag, one_of, optional, real, setting, whole
from cfgym.envs.setup import Setup

_COUNT = optional(whole(1))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Training(Settings):
    """What is left unset takes the default tuned for the algorithm, policy and task."""

    algorithm: str = setting("ppo", one_of("ppo", "sac", "td3"), "ppo, sac or td3.")
    policy: str = setting("graph", one_of("graph", "mlp"), "graph or mlp.")
    seed: int = setting(0, whole(0, 2**32 - 1), "The same seed gives the same agent.")
    steps: int = setting(None, _COUNT, "Environment steps to train for.")
    num_envs: int = setting(None, optional(whole(2, 65536)), "Environments in the batch.")
    learning_rate: float = setting(None, optional(real("(0, 1)")), "Adam's peak step size.")
    gamma: float = setting(None, optional(real("[0, 1)")), "The discount.")
    branches: int = setting(
        None,
        optional(whole(1, 1024)),
        "PPO: actions tried in each state; even, or 1 for plain PPO.",
    )
    noise: float = setting(
        None, optional(real("(0, 10]")), "Exploration's first deviation, in nats of power."
    )
    width: int = setting(None, optional(whole(1, 2048)), "Hidden units in a layer.")
    depth: int = setting(None, optional(whole(1, 32)), "Rounds of messages, or the MLP's layers.")
    safety_margin: float = setting(
        None,
        optional(real("[0, 100]")),
        "In training, start the shortfall penalty this many bit/s/Hz above each requirement.",
    )
    varied_sites: bool = setting(
        False, flag, "Also train on generated sites of other sizes and densities (graph PPO)."
    )
    checkpoint_steps: int = setting(None, _COUNT, "Steps between validations and checkpoints.")
    validation_drops: int = setting(
        None, optional(whole(1, 10**6)), "Drops or episodes on which the best checkpoint is chosen."
    )

    def resolved(self, setup: Setup) -> Self:
        """These settings with every default filled in."""
        defaults = _ALGORITHMS[self.algorithm, self.policy] | _TASKS[setup.task]
        if self.algorithm != "ppo":
            defaults |= {"branches": 1, "num_envs": 64}
        defaults["steps"] *= defaults.pop("effort") * (3 if self.varied_sites else 1)
        values = defaults | self.as_dict()
        values.setdefault("checkpoint_steps", min(max(values["steps"] // 20, 4096), 200_000))
        full = type(self)(**values)
        full._check(setup)
        return full

    def notices(self) -> list[str]:
        if self.policy == "mlp" and self.algorithm != "ppo":
            return [
                f"With the MLP, {self.algorithm} has not been seen to improve on its untrained "
                "policy. Use the graph policy, or ppo."
            ]
        return []

    def _check(self, setup: Setup) -> None:
        if self.branches > 1 and (self.branches % 2 or self.algorithm != "ppo"):
            raise InputError(
                f"branches={self.branches} is not allowed: use 1, or with PPO an even number."
            )
        if self.varied_sites and not (
            self.branches > 1 and self.policy == "graph" and setup.task == "static"
        ):
            raise InputError(
                "varied_sites needs the static task and PPO with branches and the graph policy. "
                "Use those, or turn it off."
            )


def _tuned(*values: float) -> dict[str, Any]:
    names = ("steps", "num_envs", "learning_rate", "branches", "noise", "width", "depth")
    return dict(zip(names, values, strict=True))


_ALGORITHMS = {
    ("ppo", "graph"): _tuned(100_000, 64, 1e-3, 32, 0.5, 32, 4),
    ("ppo", "mlp"): _tuned(600_000, 256, 1e-3, 16, 0.5, 256, 2),
    ("sac", "graph"): _tuned(150_000, 64, 1e-3, 1, 0.5, 32, 3),
    ("sac", "mlp"): _tuned(400_000, 64, 3e-4, 1, 0.7, 256, 2),
    ("td3", "graph"): _tuned(150_000, 64, 1e-3, 1, 0.5, 32, 3),
    ("td3", "mlp"): _tuned(400_000, 64, 3e-4, 1, 0.7, 256, 2),
}
_TASKS: dict[str, dict[str, Any]] = {
    "static": {"effort": 1, "gamma": 0.0, "safety_margin": 0.1, "validation_drops": 1000},
    "mobile": {"effort": 3, "gamma": 0.0, "safety_margin": 0.3, "validation_drops": 100},
    "traffic": {
        "effort": 6,
        "gamma": 0.9,
        "safety_margin": 0.0,
        "validation_drops": 100,
        "branches": 16,
        "num_envs": 128,
        "noise": 0.7,
    },
}


def training_options(setup: Setup, training: Training) -> list[dict[str, Any]]:
    """The keywords of each environment that is trained on.

    Short episodes show more drops for the same steps. Traffic is rewarded for not missing,
    which has the same best policy as delivering and none of the arrivals' noise.
    """
    own = setup.options()
    if setup.task == "traffic":
        longest = int(np.max(own["deadline_blocks"]))
        return [own | {"reward": "missed", "episode_steps": min(own["episode_steps"], 6 * longest)}]
    own["shortfall_margin"] = max(own["shortfall_margin"], training.safety_margin)
    if setup.task == "mobile":
        own["episode_steps"] = 2
    if not training.varied_sites:
        return [own]
    shared = {name: own[name] for name in ("precoder", *setup.settings.names())}
    return [own, own, *(shared | site for site in _VARIED_SITES)]


def _hall(side_m: float, aps: int, antennas: int, devices: int, **more: float) -> dict[str, Any]:
    size = {"num_aps": aps, "antennas_per_ap": antennas, "num_devices": devices}
    return {"floor_width_m": side_m, "floor_length_m": side_m, **size, **more}


_VARIED_SITES = (
    _hall(600, 30, 24, 18),
    _hall(120, 20, 16, 12, shadowing_db=4),
    # The paper's model loses at least 83 dB. A low carrier stands in for indoor losses near 60.
    _hall(35, 28, 16, 10, shadowing_db=2, carrier_hz=4e8),
)
