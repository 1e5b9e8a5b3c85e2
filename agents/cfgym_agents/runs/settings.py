"""The settings of a training run, and their tuned defaults. This imports no torch."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from cfgym.batch import Batch
from cfgym.config.setup import Setup
from cfgym.drops import Stream
from cfgym.objectives import OBJECTIVES, SUM_RATE, MaxMin
from cfgym.scenario import uses_moments
from cfgym.support.checks import InputError, Settings, boolean, integer, optional, real, setting
from cfgym.support.plugins import plugin
from cfgym.tasks.traffic import TrafficTask
from cfgym_agents.networks.registry import NETWORKS
from cfgym_agents.runs.folders import read_run
from cfgym_baselines.rules.traffic import rate_alone

_COUNT = optional(integer(1))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Training(Settings):
    """The settings of a training run.

    One that is left unset takes the default that was tuned for the algorithm, policy and task.
    """

    algorithm: str | Callable[..., Any] = setting(
        "ppo",
        plugin("ppo", "sac", "td3", "es", "backprop"),
        "The algorithm: ppo, sac, td3, es (for traffic), backprop (for links), or an SB3 "
        "algorithm as module:Class.",
    )
    policy: Any = setting(
        None,
        optional(plugin(*NETWORKS, "mlp", "admission")),
        f"The policy: {', '.join(NETWORKS)}, mlp, admission (for es), or module:Class. By default "
        "one that suits the scenario.",
    )
    seed: int = setting(0, integer(0, 2**32 - 1), "The same seed gives the same agent.")
    steps: int = setting(None, _COUNT, "Environment steps to train for.")
    num_envs: int = setting(None, optional(integer(2, 65536)), "Environments in the batch.")
    learning_rate: float = setting(None, optional(real("(0, 1)")), "The peak learning rate.")
    gamma: float = setting(None, optional(real("[0, 1)")), "The discount factor.")
    branches: int = setting(
        None,
        optional(integer(1, 1024)),
        "PPO: the number of actions tried in each state. It is even, or 1 for plain PPO.",
    )
    noise: float = setting(
        None,
        optional(real("(0, 10]")),
        "Initial standard deviation of exploration: in ln power, or for es in each coefficient.",
    )
    width: int = setting(None, optional(integer(1, 2048)), "Hidden units in a layer.")
    depth: int = setting(None, optional(integer(1, 128)), "Message-passing rounds, or MLP layers.")
    safety_margin: float = setting(
        None,
        optional(real("[0, 100]")),
        "In training, start the shortfall penalty this many bit/s/Hz above each requirement.",
    )
    safety_penalty: float = setting(
        None, optional(real("[0, inf)")), "In training, make the shortfall penalty at least this."
    )
    varied_sites: bool = setting(
        False,
        boolean,
        "Also train on generated sites of other sizes and densities, or with moments on another "
        "precoder (graph PPO, or backprop).",
    )
    checkpoint_steps: int = setting(None, _COUNT, "Steps between validations and checkpoints.")
    validation_drops: int = setting(
        None,
        optional(integer(1, 10**6)),
        "Drops or episodes on which the best checkpoint is chosen.",
    )

    def resolved(self, setup: Setup) -> Self:
        """These settings with every default filled in."""
        if self.algorithm == "es" or self.policy == "admission":
            return self._for_evolution(setup)
        if self.algorithm == "backprop":
            defaults = dict(_BACKPROP)
        else:
            has_branches = self.algorithm == "ppo" and self.branches != 1
            policy = self.policy or _default_policy(setup, has_branches)
            defaults = _tuned_defaults(self.algorithm, policy, setup)
        if self.varied_sites:
            defaults["steps"] *= 3
        values = defaults | self.as_dict()
        values.setdefault("checkpoint_steps", min(max(values["steps"] // 20, 4096), 200_000))
        full = type(self)(**values)
        full._check(setup)
        return full

    def notices(self, setup: Setup, given: Any = ()) -> list[str]:
        """Say which of the user's settings are ignored.

        Args:
            given: The names of the settings that the user set.
        """
        ignored: dict[str, str] = {}
        has_penalty = "shortfall_margin" in setup.settings.names()
        if not (has_penalty and setup.settings.reward in ("penalty", "strict")):
            ignored |= dict.fromkeys(
                ("safety_margin", "safety_penalty"), "no shortfall is penalised"
            )
        if self.algorithm == "backprop":
            ignored |= dict.fromkeys(("safety_margin", "safety_penalty"), "backprop has no reward")
        if callable(self.policy):
            ignored |= dict.fromkeys(("width", "depth"), "your policy sets its own size")
        if self.algorithm == "es":
            ignored |= dict.fromkeys(("width", "depth"), "the admission policy has one size")
            ignored["gamma"] = "es compares whole episodes"
        if not setup.over_time:
            ignored["gamma"] = "an episode is one step"
        notices = [
            f"{name} is ignored because {why}." for name, why in ignored.items() if name in given
        ]
        on_links = setup.task_type.decides == "serving"
        if on_links and "policy" in given and self.policy in NETWORKS.keys() - {"unrolled"}:
            notices.append(
                "policy only sets the default depth, because the links task has a fixed network."
            )
        saves_power = OBJECTIVES[setup.scenario.objective].counts_consumption
        if saves_power and not on_links and self.policy in ("dense", "fair", "looped"):
            notices.append(
                f"The policy {self.policy} keeps one AP at full power, which wastes energy. Use "
                "the graph policy."
            )
        if self.policy == "mlp" and self.algorithm in ("sac", "td3"):
            notices.append(
                f"With the MLP, {self.algorithm} has not been seen to improve on its untrained "
                "policy. Use the graph policy, or ppo."
            )
        return notices

    def _for_evolution(self, setup: Setup) -> Self:
        full = type(self)(**_EVOLUTION | self.as_dict())
        is_pair = (full.algorithm, full.policy) == ("es", "admission")
        if not (is_pair and issubclass(setup.task_type, TrafficTask)):
            raise InputError(
                "The algorithm es and the policy admission work only together, and only on "
                "traffic. Use --task traffic --algorithm es, or neither of them."
            )
        full._check(setup)
        return full

    def _check_backprop(self, setup: Setup) -> None:
        if (self.algorithm, self.policy, setup.task) != ("backprop", "unrolled", "links"):
            raise InputError(
                "The algorithm backprop and the policy unrolled work only together, and only on "
                "the links task. Use --task links --algorithm backprop, or neither of them."
            )
        scenario = setup.scenario
        if (
            scenario.objective != SUM_RATE
            or uses_moments(scenario)
            or callable(setup.settings.reward)
        ):
            raise InputError(
                "backprop follows the gradient of the sum rate under the paper's precoders and "
                "fading. For another objective, precoder or reward, use --algorithm ppo."
            )

    def _check(self, setup: Setup) -> None:
        if self.algorithm == "backprop" or self.policy == "unrolled":
            self._check_backprop(setup)
        if self.policy == "moments" and setup.action_mode == "factored":
            raise InputError(
                "The policy moments sets each link's power: add --action-mode per_link."
            )
        if self.branches > 1 and (self.branches % 2 or self.algorithm != "ppo"):
            raise InputError(
                f"branches={self.branches} is not allowed: use 1, or with PPO an even number."
            )
        takes_turns = self.branches > 1 or self.algorithm == "backprop"
        if self.varied_sites and not (
            takes_turns and self.policy in NETWORKS and not setup.over_time
        ):
            raise InputError(
                "varied_sites needs a task of single drops, PPO with branches and a graph policy. "
                "Use those, or turn it off."
            )


_COMMON: dict[str, Any] = {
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
_EVOLUTION: dict[str, Any] = {
    "policy": "admission",
    "steps": 16_000_000,
    "checkpoint_steps": 4_000_000,
    "num_envs": 512,
    "learning_rate": 0.012,
    "gamma": 0.0,
    "branches": 1,
    "noise": 0.1,
    "safety_margin": 0.0,
    "validation_drops": 600,
}
_BACKPROP: dict[str, Any] = {
    "policy": "unrolled",
    "steps": 400_000,
    "num_envs": 16,
    "learning_rate": 3e-3,
    "gamma": 0.0,
    "branches": 1,
    "noise": 1.0,
    "width": 20,
    "depth": 4,
    "safety_margin": 0.0,
    "safety_penalty": 0.0,
    "validation_drops": 200,
}
_MLP: dict[str, Any] = {"width": 256, "depth": 2}
_DENSE: dict[str, Any] = {"width": 16, "depth": 12}
_LOOPED: dict[str, Any] = {"width": 16, "depth": 48, "noise": 0.004, "validation_drops": 500}
_MOMENTS: dict[str, Any] = {"width": 16, "depth": 10, "noise": 0.2, "validation_drops": 100}
_OFF_POLICY: dict[str, dict[str, Any]] = {
    "graph": {"steps": 150_000, "width": 32, "depth": 3},
    "dense": {"steps": 150_000, **_DENSE},
    "fair": {"steps": 150_000, **_DENSE},
    "looped": {"steps": 150_000, **_LOOPED},
    "moments": {"steps": 150_000, **_MOMENTS},
    "mlp": {"steps": 400_000, "learning_rate": 3e-4, "noise": 0.7, **_MLP},
}
_TUNED: dict[tuple[str, str], dict[str, Any]] = {
    ("ppo", "graph"): {"steps": 100_000, "branches": 32, "width": 32, "depth": 4},
    ("ppo", "dense"): {
        "steps": 100_000,
        "branches": 32,
        "learning_rate": 3e-3,
        "safety_margin": 0.05,
        **_DENSE,
    },
    ("ppo", "fair"): {
        "steps": 100_000,
        "branches": 32,
        "learning_rate": 3e-3,
        "noise": 0.1,
        **_DENSE,
    },
    ("ppo", "looped"): {
        "steps": 12_000,
        "num_envs": 16,
        "branches": 32,
        "learning_rate": 2e-4,
        "safety_margin": 0.0,
        **_LOOPED,
    },
    ("ppo", "moments"): {
        "steps": 4000,
        "checkpoint_steps": 1000,
        "num_envs": 8,
        "branches": 64,
        "learning_rate": 3e-3,
        "safety_margin": 0.05,
        **_MOMENTS,
    },
    ("ppo", "mlp"): {"steps": 600_000, "num_envs": 256, "branches": 16, **_MLP},
    **{(name, kind): tuned for name in ("sac", "td3") for kind, tuned in _OFF_POLICY.items()},
}


def _tuned_defaults(algorithm: Any, policy: Any, setup: Setup) -> dict[str, Any]:
    """The defaults: common ones, then the policy's, the task's, and last the algorithm's limits.

    A custom algorithm starts from PPO's, a custom policy from the MLP's, and a network that has
    none from the graph policy's.
    """
    algorithm_name = "ppo" if callable(algorithm) else algorithm
    policy_name = "mlp" if callable(policy) else policy
    defaults = _COMMON | _TUNED.get((algorithm_name, policy_name), _TUNED[algorithm_name, "graph"])
    if policy in ("dense", "looped", "moments") and setup.task_type.decides == "power_w":
        defaults["safety_penalty"] = _sufficient_penalty(_sample(setup))
    defaults |= {"policy": policy, **setup.task_type.training_defaults}
    if algorithm != "ppo":
        defaults |= {"branches": 1, "num_envs": 64}
    if callable(algorithm):
        defaults["learning_rate"] = 3e-4
    defaults["steps"] *= defaults.pop("effort")
    return defaults


def _sample(setup: Setup) -> Batch:
    return setup.drops("train").draw(Stream.TRAINING.generator(0), 8).batch


def _default_policy(setup: Setup, has_branches: bool) -> str:
    """Choose a network by the SINR's form, the objective and the strength of the interference.

    "dense" is for sites where the APs that do not serve a device reach it 20 dB above the noise.
    """
    if not has_branches or setup.task_type.decides != "power_w" or setup.features:
        return "graph"
    if uses_moments(setup.scenario) and setup.action_mode == "per_link":
        return "moments"
    if setup.scenario.objective == MaxMin.name:
        return "fair"
    if OBJECTIVES[setup.scenario.objective].counts_consumption:
        return "graph"
    batch = _sample(setup)
    unserved = (batch.interference * ~batch.serving * batch.budget_w[:, :, None]).sum(axis=1)
    if batch.coherent is not None and not setup.over_time:
        return "looped"
    return "dense" if np.median(unserved) > 100 else "graph"


def _sufficient_penalty(batch: Batch) -> float:
    """A shortfall penalty that exceeds what a device can gain when another is starved."""
    return float(np.round(3 * (batch.weights * rate_alone(batch)).max(axis=1).mean(), 1))


def read_settings(
    folder: Path, trust: bool = False, given: Mapping[str, Any] | None = None
) -> tuple[Setup, Training]:
    """A run's setup and training settings. The arguments are those of `read_run`."""
    setup, stored = read_run(folder, trust, given)
    return setup, Training(**stored).resolved(setup)


def custom_plugins(setup: Setup, training: Training) -> dict[str, Any]:
    """The settings of a run that are the user's functions and classes."""
    classes = {name: value for name, value in training.as_dict().items() if callable(value)}
    return setup.plugins() | classes
