"""The settings of a training run. Each network declares their defaults."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from cfgym.config.setup import Setup
from cfgym.support.checks import InputError, Settings, boolean, integer, optional, real, setting
from cfgym.support.plugins import plugin
from cfgym.support.storage import jsonable
from cfgym_agents.networks.registry import NETWORKS, built_network, check_decision, find_network
from cfgym_agents.runs.folders import read_run

_COUNT = optional(integer(1))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Training(Settings):
    """The settings of a training run.

    One that is left unset takes the default that was tuned for the algorithm, policy and task.
    """

    algorithm: str | Callable[..., Any] = setting(
        "ppo",
        plugin("ppo", "sac", "td3", "es", "backprop"),
        "The algorithm: ppo, sac, td3, es (for traffic), backprop (static, links and packets), "
        "or an SB3 algorithm as module:Class.",
    )
    policy: Any = setting(
        None,
        optional(plugin(*NETWORKS)),
        f"The policy: {', '.join(NETWORKS)}, or module:Class. By default the first of these "
        "that suits the algorithm and the scenario.",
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
        "precoder, or on packets with faster devices (graph PPO, or backprop).",
    )
    drop_pool: int | None = setting(
        None, _COUNT, "Train on this many simulated drops, and reuse them with fresh weights."
    )
    checkpoint_steps: int = setting(None, _COUNT, "Steps between validations and checkpoints.")
    validation_drops: int = setting(
        None,
        optional(integer(1, 10**6)),
        "Drops or episodes on which the best checkpoint is chosen.",
    )

    @property
    def centres_rewards(self) -> bool:
        """Whether the zero action's reward is subtracted, for want of any other baseline."""
        return self.branches == 1 and self.gamma == 0

    @property
    def rewards_per_step(self) -> int:
        """How many actions' rewards are computed for each step."""
        has_zero = self.centres_rewards and self.algorithm not in ("es", "backprop")
        return self.branches + has_zero

    def resolved(self, setup: Setup) -> Self:
        """These settings with every default filled in."""
        return self.explained(setup)[0]

    def explained(self, setup: Setup) -> tuple[Self, str]:
        """`resolved`, and a sentence that says which policy it has and why."""
        policy, why = (self.policy, "you chose it") if self.policy else self._default_policy(setup)
        defaults = find_network(policy).training_defaults(setup, self.algorithm)
        defaults["steps"] *= defaults.pop("effort") * (3 if self.varied_sites else 1)
        values = defaults | self.as_dict() | {"policy": built_network(policy, setup.action_mode)}
        values.setdefault("checkpoint_steps", min(max(values["steps"] // 20, 4096), 200_000))
        full = type(self)(**values)
        full._check(setup)
        if full.policy != policy:
            why = f"the task is to choose links. {policy} only sets its defaults"
        return full, f"The policy is {jsonable(full.policy)}, because {why}."

    def _default_policy(self, setup: Setup) -> tuple[str, str]:
        """The first network that suits this algorithm and setup, and the reason."""
        is_tuned = self.algorithm == "backprop" or (self.algorithm == "ppo" and self.branches != 1)
        able = self._trainable()
        fitting = [name for name in able if find_network(name).fits(setup)]
        names = fitting or able  # one that does not fit says so in `_check`
        reasons = ((name, find_network(name).why_default(setup, is_tuned)) for name in names)
        return next((name, reason) for name, reason in reasons if reason)

    def notices(self, setup: Setup, given: Any = ()) -> list[str]:
        """Say which of the user's settings are ignored.

        Args:
            given: The names of the settings that the user set.
        """
        ignored: dict[str, str] = {}
        of_safety, of_size = ("safety_margin", "safety_penalty"), ("width", "depth")
        has_penalty = "shortfall_margin" in setup.settings.names()
        if not (has_penalty and setup.settings.reward in ("penalty", "strict")):
            ignored |= dict.fromkeys(of_safety, "no shortfall is penalised")
        if self.algorithm == "backprop" and setup.task_type.decides == "power_w":
            ignored["noise"] = "backprop does not explore"
        elif self.algorithm == "backprop":
            ignored |= dict.fromkeys(of_safety, "backprop has no reward")
        if callable(self.policy):
            ignored |= dict.fromkeys(of_size, "your policy sets its own size")
        if self.algorithm == "es":
            ignored |= dict.fromkeys(of_size, "the admission policy has one size")
            ignored["gamma"] = "es compares whole episodes"
        if not setup.over_time:
            ignored["gamma"] = "an episode is one step"
        notices = [f"{k} is ignored because {why}." for k, why in ignored.items() if k in given]
        notices += find_network(self.policy).notices(setup)
        if self.policy == "mlp" and self.algorithm in ("sac", "td3"):
            notices.append(
                f"With the MLP, {self.algorithm} has not been seen to improve on its untrained "
                "policy. Use the graph policy, or ppo."
            )
        return notices

    def _trainable(self) -> list[str]:
        """The networks that the algorithm can train."""
        algorithm = "ppo" if callable(self.algorithm) else self.algorithm
        return [name for name in NETWORKS if algorithm in find_network(name).algorithms]

    def _check(self, setup: Setup) -> None:
        network, able = find_network(self.policy), self._trainable()
        if ("mlp" if callable(self.policy) else self.policy) not in able:
            raise InputError(
                f"The algorithm {jsonable(self.algorithm)} cannot train the policy "
                f"{jsonable(self.policy)}. Leave out the policy, or use --algorithm "
                f"{network.algorithms[0]}."
            )
        if setup.task_type._has_own_spaces:
            self._check_own_spaces(setup)
        if self.algorithm == "backprop" and self.policy not in ("unrolled", "predictor"):
            _check_backprop(setup)
        network.check(setup)
        check_decision(self.policy, network, setup.action_mode)
        if self.branches > 1 and (self.branches % 2 or self.algorithm != "ppo"):
            raise InputError(
                f"branches={self.branches} is not allowed: use 1, or with PPO an even number."
            )
        takes_turns = self.branches > 1 or self.algorithm == "backprop"
        fits_any_size = network.is_graph and not setup.over_time
        if self.varied_sites and not (
            takes_turns and (fits_any_size or self.policy == "predictor")
        ):
            raise InputError(
                "varied_sites needs a task of single drops, PPO with branches and a graph policy. "
                "Use those, or turn it off."
            )

    def _check_own_spaces(self, setup: Setup) -> None:
        if find_network(self.policy).is_graph:
            raise InputError(
                f"The policy {self.policy} cannot read the observations of the {setup.task} task. "
                "Leave out the policy."
            )
        if setup.observation_space.shape is None:
            raise InputError("cfgym train takes no dictionaries: use observation flat or compact.")


def _check_backprop(setup: Setup) -> None:
    if setup.task != "static" or setup.settings.reward != "penalty":
        raise InputError(
            "backprop follows the gradient of the static task's reward 'penalty', or with the "
            "policy unrolled that of the links task's sum rate under the paper's precoders and "
            "fading. On packets it trains the policy predictor. For anything else, use "
            "--algorithm ppo."
        )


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
