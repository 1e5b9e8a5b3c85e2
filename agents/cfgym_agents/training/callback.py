"""cfgym's dashboard, for a user's own Stable-Baselines3 loop."""

from pathlib import Path

from stable_baselines3.common.callbacks import BaseCallback

from cfgym import InputError
from cfgym.support.checks import integer
from cfgym.support.storage import PathLike, new_folder
from cfgym_agents.loading.methods import load_methods
from cfgym_agents.loading.sb3_models import preserved_random_state, setup_of
from cfgym_agents.training.dashboard import Dashboard, training_progress
from cfgym_agents.training.validation import Validation


class ValidationCallback(BaseCallback):
    """Validate a model while it learns: `model.learn(100_000, ValidationCallback())`.

    It writes the TensorBoard dashboard of `cfgym train`, with a line for each baseline. The drops
    are neither those of training nor those of `evaluate`. They have the settings that the
    environment has when `learn` starts.

    Args:
        out: A new folder. By default it is `cfgym` in the model's folder under `tensorboard_log`,
            or without that a fresh one under runs/.
        every: The steps between validations. There is also one at the start, and one at the end.
        drops: The number of drops or episodes.

    Attributes:
        folder: Where it writes, once `learn` has started.
        history: The metrics of each validation, with its `step`.
    """

    def __init__(
        self, out: PathLike | None = None, *, every: int = 10_000, drops: int = 200
    ) -> None:
        super().__init__()
        self._out, self._every = out, integer(1)("every", every)
        self._drops = integer(1, 10**6)("drops", drops)
        self.folder: Path | None = None
        self.history: list[dict[str, float]] = []

    def _on_training_start(self) -> None:
        if (setup := setup_of(self.model)) is None:
            raise InputError("ValidationCallback needs a model whose environment is cfgym's.")
        load_methods(self.model, False, {})[0].for_setup(setup)  # refuse it before any folder
        if self._out is None and self.model.tensorboard_log:
            self.folder = Path(self.logger.get_dir() or "", "cfgym")
        elif self.folder is None or not self.model.num_timesteps:
            self.folder = new_folder(self._out, "validation")
        (aids,) = self.training_env.get_attr("_aids", 0)
        is_centred = getattr(self.training_env.unwrapped, "centre_rewards", False)
        self._rewards_per_step = 1 + (aids.centre_rewards or is_centred)
        self._validation = Validation(setup, self._drops, None)
        self._dashboard = Dashboard(self.folder, self._validation, self.model.num_timesteps)
        self._validate()

    def _on_step(self) -> bool:
        if self.model.num_timesteps // self._every > self.history[-1]["step"] // self._every:
            self._validate()
        return True

    def _on_training_end(self) -> None:
        self._validate()
        self._dashboard.close()

    def _validate(self) -> None:
        step = self.model.num_timesteps
        with preserved_random_state():
            method = load_methods(self.model, False, {})[0].for_setup(self._validation.setup)
            record = self._validation.run(method)
            progress = training_progress(self.model, self._rewards_per_step)
            self._dashboard.log(step, record, method, progress)
        if self.history and self.history[-1]["step"] == step:  # from before the last update
            self.history.pop()
        self.history.append({"step": step} | self._validation.metrics(record))
