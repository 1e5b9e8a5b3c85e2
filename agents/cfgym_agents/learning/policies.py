"""The networks as Stable-Baselines3 policies."""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium.spaces import Box
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy, ContinuousCritic
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.sac import policies as sac
from stable_baselines3.td3 import policies as td3
from torch import Tensor, nn

from cfgym.scenario import MAX_APS, MAX_DEVICES
from cfgym.support.checks import InputError
from cfgym.tasks.actions import PER_DEVICE, action_size
from cfgym.tasks.observation import ObservationFields, ObservationLayout, forms_of
from cfgym.tasks.traffic import FEATURES as QUEUE_FEATURES
from cfgym_agents.networks.graph import GraphCritic
from cfgym_agents.networks.hybrid.admission import AdmissionActor
from cfgym_agents.networks.hybrid.predictor import PredictorActor
from cfgym_agents.networks.registry import find_network, make_actor
from cfgym_baselines.links.task import FEATURES as LINK_FEATURES
from cfgym_baselines.links.task import LINKS

CRITIC_WIDTH = 48


class _GraphMixin:
    """The keywords and networks that the PPO, SAC and TD3 policies share: see `GraphPolicy`."""

    def __init__(
        self,
        observation_space: Box,
        action_space: Box,
        lr_schedule: Schedule,
        *,
        action_mode: str = "factored",
        task_features: int | Sequence[str] = 0,
        network: str = "graph",
        width: int = 32,
        rounds: int = 4,
        noise: float = 0.5,
        **options: Any,
    ) -> None:
        if options.get("use_sde"):
            raise InputError("The graph policies set their own noise: remove use_sde=True.")
        if (dtype := torch.get_default_dtype()) != torch.float32:
            raise InputError(
                f"Stable-Baselines3 computes in float32, but torch's default is {dtype}. Call "
                "torch.set_default_dtype(torch.float32) first."
            )
        if not find_network(network).is_graph:
            raise InputError(f"network={network!r} is not a graph network: use one such as graph.")
        features = _names(task_features, action_mode)
        self.graph: dict[str, Any] = {"action_mode": action_mode, "task_features": features}
        self.graph |= {"network": network, "width": width, "rounds": rounds, "noise": noise}
        _check_spaces(observation_space, action_space, action_mode, len(features))
        parent: Any = super()
        parent.__init__(observation_space, action_space, lr_schedule, **options | {"net_arch": []})

    def _new_actor(self) -> Any:
        return make_actor(**self.graph)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        parent: Any = super()
        return parent._get_constructor_parameters() | self.graph


def _fields(observation: Tensor, network: Any) -> ObservationFields:
    """SB3 passes only the numbers, and training may take turns with several sizes and forms."""
    layout = ObservationLayout.recognise(observation, len(network.features), network.action_mode)
    return layout.unpack(observation.float())


def _value(critic: Any, observation: Tensor, action: Tensor | None = None) -> Tensor:
    layout = ObservationLayout.recognise(observation, len(critic.features), critic.action_mode)
    return critic(observation.float(), layout, action)


def _names(features: int | Sequence[str], action_mode: str) -> tuple[str, ...]:
    if action_mode == LINKS:
        return LINK_FEATURES
    if not isinstance(features, int):
        return tuple(features)
    return QUEUE_FEATURES if features == len(QUEUE_FEATURES) else tuple(map(str, range(features)))


def _check_spaces(observations: Box, actions: Box, action_mode: str, task_features: int) -> None:
    (size,), (actions_size,) = observations.shape, actions.shape
    any_aps = range(1, MAX_APS + 1) if action_mode == PER_DEVICE else ()
    layouts = (
        ObservationLayout(aps, devices, task_features, form)
        for devices in range(1, min(actions_size, MAX_DEVICES) + 1)
        for aps in (actions_size - devices, actions_size // devices, *any_aps)
        if action_size(action_mode, aps, devices) == actions_size
        for form in forms_of(action_mode)
    )
    if not any(layout.size == size for layout in layouts):
        raise InputError(
            f"The environment's spaces do not fit action_mode={action_mode!r} and "
            f"task_features={task_features}. Give the environment's values in policy_kwargs."
        )


class GraphPolicy(_GraphMixin, ActorCriticPolicy):
    """cfgym's graph network as a policy for your own PPO script: `PPO(GraphPolicy, env)`.

    It takes these `policy_kwargs`, besides those of SB3's `ActorCriticPolicy`:

    - `action_mode`: the environment's, by default "factored". The links task has "links", and
      central precoders have "per_device", with the network "central".
    - `task_features`: the names of the task's features, or their number, which is 12 for traffic.
    - `network`: "graph", or another policy of docs/training.md.
    - `width` (32) and `rounds` (4): hidden units in a layer, and rounds of message passing.
    - `noise` (0.5): the first standard deviation of exploration, in ln power.
    - `critic`: with False there is no value network, and all values are 0.
    """

    def __init__(self, *spaces_and_schedule: Any, critic: bool = True, **options: Any) -> None:
        self.has_critic = critic
        super().__init__(*spaces_and_schedule, **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"critic": self.has_critic}

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor = self._new_actor()
        if self.has_critic:
            self.critic = GraphCritic(
                self.graph["task_features"], CRITIC_WIDTH, self.graph["action_mode"]
            )
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def get_distribution(self, obs: Any) -> Distribution:
        """The distribution of actions for a batch of observations."""
        return self.action_dist.proba_distribution(*self.actor.act(_fields(obs, self.actor)))

    def predict_values(self, obs: Any) -> Tensor:
        """The critic's value of each observation."""
        return _value(self.critic, obs) if self.has_critic else obs.new_zeros(*obs.shape[:-1], 1)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, values and the actions' log probabilities."""
        distribution = self.get_distribution(obs)
        actions = distribution.get_actions(deterministic)
        return actions, self.predict_values(obs), distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """Return the values, the log probabilities of these actions, and the entropy."""
        distribution = self.get_distribution(obs)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()


class _QNetworks(ContinuousCritic):
    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return tuple(_value(network, obs, actions) for network in self.q_networks)

    def q1_forward(self, obs: Tensor, actions: Tensor) -> Tensor:
        return _value(self.q_networks[0], obs, actions)


class _OffPolicyMixin(_GraphMixin):
    def make_critic(self: Any, features_extractor: Any = None) -> ContinuousCritic:
        critic = _QNetworks(**self._update_features_extractor(self.critic_kwargs))
        for i in range(critic.n_critics):
            task_features, action_mode = self.graph["task_features"], self.graph["action_mode"]
            critic.q_networks[i] = GraphCritic(task_features, CRITIC_WIDTH, action_mode)
            setattr(critic, f"qf{i}", critic.q_networks[i])
        return critic.to(self.device)


class _SacActor(sac.Actor):
    network: Any

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std = self.network.act(_fields(obs, self.network))
        return mean, log_std, {}


class SacGraphPolicy(_OffPolicyMixin, sac.SACPolicy):
    def make_actor(self, features_extractor: Any = None) -> sac.Actor:
        actor = _SacActor(**self._update_features_extractor(self.actor_kwargs))
        del actor.mu, actor.log_std
        actor.network = self._new_actor()
        return actor.to(self.device)


class Td3GraphPolicy(_OffPolicyMixin, td3.TD3Policy):
    def make_actor(self, features_extractor: Any = None) -> td3.Actor:
        actor = td3.Actor(**self._update_features_extractor(self.actor_kwargs))
        actor.mu = nn.Sequential(self._new_actor(), nn.Tanh())
        return actor.to(self.device)


class AdmissionPolicy(BasePolicy):
    """The deterministic policy that `EvolutionStrategy` trains."""

    def __init__(
        self,
        observation_space: Box,
        action_space: Box,
        lr_schedule: Schedule,
        *,
        task_features: Sequence[str],
        action_mode: str,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.actor = AdmissionActor(task_features, action_mode, width=0, rounds=0, noise=0.0)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1))

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.actor(observation)


class PredictorPolicy(BasePolicy):
    """The deterministic policy that `PredictorBackprop` trains."""

    def __init__(
        self,
        observation_space: Box,
        action_space: Box,
        lr_schedule: Schedule,
        *,
        width: int,
        rounds: int,
        **options: Any,
    ) -> None:
        super().__init__(observation_space, action_space, **options)
        self.actor = PredictorActor((), "per_link", width, rounds, noise=0.0)
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), **self.optimizer_kwargs
        )

    def _predict(self, observation: Any, deterministic: bool = True) -> Tensor:
        return self.actor(observation)


def deterministic_actor(policy: Any) -> nn.Sequential:
    """The layers from observation to action of any built-in policy, sharing their weights."""
    if isinstance(policy, GraphPolicy | AdmissionPolicy | PredictorPolicy):
        return nn.Sequential(policy.actor)
    if isinstance(policy, ActorCriticPolicy):
        return nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)
    if isinstance(policy, SacGraphPolicy):
        assert isinstance(policy.actor, _SacActor)
        return nn.Sequential(policy.actor.network, nn.Tanh())
    if isinstance(policy, sac.SACPolicy):
        return nn.Sequential(*policy.actor.latent_pi, policy.actor.mu, nn.Tanh())
    return nn.Sequential(*policy.actor.mu)
