"""What cfgym's own algorithms share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import BasePolicy

from cfgym_agents.learning.vec_env import BatchedVecEnv


class SeveralEnvs(BaseAlgorithm):
    """An algorithm that takes turns with environments. A graph policy lets them differ in size."""

    envs: Sequence[BatchedVecEnv]

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "envs"]


class UpdateLoop(BaseAlgorithm):
    """An algorithm that repeats `_update`, and needs neither rollouts nor a replay memory."""

    def __init__(
        self,
        policy: type[BasePolicy],
        env: Any,
        learning_rate: Any = 0.01,
        noise: float = 0.1,
        _init_setup_model: bool = True,
        **options: Any,
    ) -> None:
        super().__init__(policy, env, learning_rate, support_multi_env=True, **options)
        self.noise = noise
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        kind: Any = self.policy_class
        spaces = self.observation_space, self.action_space
        self.policy = kind(*spaces, self.lr_schedule, **self.policy_kwargs)

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer"], []

    def learn(
        self,
        total_timesteps: int,
        callback: Any = None,
        log_interval: int | None = None,
        tb_log_name: str = "run",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        total, callback = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar
        )
        callback.on_training_start(locals(), globals())
        while self.num_timesteps < total:
            callback.on_rollout_start()
            self._update_current_progress_remaining(self.num_timesteps, total)
            self._update()
            if not callback.on_step():
                break
        callback.on_training_end()
        return self

    @abstractmethod
    def _update(self) -> None:
        """Improve the policy once, and add the steps that this took to `num_timesteps`."""

    def _step_optimizer(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        self.policy.optimizer.step()
        self._n_updates += 1
