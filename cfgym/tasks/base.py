"""What every task has in common: a batch of episodes, their drops, observations and actions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, is_dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium.spaces import Box

from cfgym.batch import RATE_TOLERANCE, Batch, check_batch_size
from cfgym.drops import Draw, DropSampler
from cfgym.objectives import SUM_RATE
from cfgym.problem import Problem, check_problem, with_batch
from cfgym.radio.forms.scale import HIGH, LOW
from cfgym.scenario import CONSUMPTION, Scenario
from cfgym.support.arrays import BoolArray, Float32Array, FloatArray
from cfgym.support.checks import InputError, Settings, one_of, setting
from cfgym.support.plugins import checked_output, name_of
from cfgym.tasks import actions
from cfgym.tasks.metrics import SCORE, Distribution, Metric, Record, by_episode, for_objective
from cfgym.tasks.observation import ObservationLayout, observe

Info = dict[str, Any]
"""Arrays whose first axis counts episodes."""

REWARD_ARGUMENTS = ("problem", "info")


@dataclass(frozen=True, kw_only=True)
class PowerActions(Settings):
    action_mode: str = setting(
        "factored",
        one_of("factored", "per_link", actions.PER_DEVICE),
        "factored: a priority per device and a level per AP. per_link: a power per link. It is "
        "the default beyond the paper's precoders and fading. per_device: a power per device, "
        "which is the one mode of central precoders.",
    )


class LocalViews(NamedTuple):
    """What each AP sees and does in `parallel_env`."""

    columns: Callable[[int], tuple[str, ...]]  # of a device's row, given the number of devices
    limits: tuple[float, float]  # of the observations
    observe: Callable[[int], Float32Array]  # (aps, devices, columns) in the episode of an index
    decode: Callable[[FloatArray], FloatArray]  # from all episodes' actions for each link


class BaseTask(ABC):
    """A batch of episodes that advance together. A subclass adds the reward, in `respond`.

    Randomness never depends on actions, so methods that share a seed meet the same episodes. The
    first axis of every array counts the `size` episodes.

    Attributes:
        Settings: A frozen dataclass of the task's keywords, of which `settings` is the instance.
            Its field `episode_steps`, if any, is the episode length. The default is one step.
        features: The names of the features that `own_features` adds to the observation.
        metrics: What is reported. Checkpoints and tuned baselines are chosen by the first.
        baselines: The names of the baselines that a comparison runs by default.
        rules: Further baselines by name, each a function `controller(problem, state)`.
        training_defaults: Defaults of `train` that differ from those of the algorithm. The extra
            key "effort" multiplies the default number of steps.
        seen: The drops as the controller knows them.
        truth: The drops that the powers act on.
    """

    Settings: ClassVar[Any] = PowerActions
    features: ClassVar[tuple[str, ...]] = ()
    metrics: ClassVar[tuple[Metric, ...]] = (SCORE,)
    baselines: ClassVar[tuple[str, ...]] = ("fast",)
    rules: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    training_defaults: ClassVar[Mapping[str, Any]] = {}

    decides: ClassVar[str] = "power_w"
    """What actions are decoded to, and what controllers return: "power_w" or "serving"."""

    totals: ClassVar[tuple[str, ...]] = ()
    """The keys of `info` that are summed over an episode. All others are averaged."""

    _shared_by_problems: ClassVar[tuple[str, ...]] = ("payload_share",)
    _not_compact: ClassVar[tuple[str, ...]] = ()  # features that a compact observation leaves out
    _has_required_rates: ClassVar[bool] = True  # if not, `needed_rate` takes their place
    _has_own_spaces: ClassVar[bool] = False  # its observations and actions are unlike the others'
    _reward_keywords: ClassVar[tuple[str, ...]] = (
        "reward",
        "shortfall_penalty",
        "shortfall_margin",
    )
    _traces: ClassVar[tuple[str, ...]] = ()  # keys of `info` that are kept to draw an episode
    _episodes_per_chunk: ClassVar[int] = 50  # that a comparison runs at once
    _tuning_episodes: ClassVar[int] = 200

    seen: Draw
    truth: Draw

    _is_built_in: ClassVar[bool]

    def __init_subclass__(cls, built_in: bool = False) -> None:
        cls._is_built_in = built_in
        if not issubclass(cls.Settings, Settings):
            cls.Settings = _with_inherited_settings(cls)

    def __init__(self, drops: DropSampler, settings: Any, size: int) -> None:
        self.scenario = scenario = drops.scenario
        check_batch_size(size, scenario)
        self.drops, self.settings, self.size = drops, settings, size
        self.horizon: int = getattr(settings, "episode_steps", 1)
        self.elapsed: int | None = None
        aps, devices = scenario.num_aps, scenario.num_devices
        if self.decides == "power_w" and not self._has_own_spaces:
            actions.check_mode(self.action_mode, drops.form)
        self.action_size = actions.action_size(self.action_mode, aps, devices)
        self.action_space: Any = Box(-1, 1, (self.action_size,), np.float32)
        self._layout = ObservationLayout(aps, devices, len(self.features), drops.form)
        self.observation_space: Any = Box(LOW, HIGH, (self._layout.size,), np.float32)
        self.given: Sequence[Problem] | None = None
        self._problems: tuple[Draw | None, dict[int, Problem]] = None, {}

    # What a subclass may override.

    def reset(self, rng: np.random.Generator, problems: Sequence[Problem] | None = None) -> None:
        """Start new episodes, on fresh drops or on given ones."""
        if problems is None:
            self.seen = self.truth = self.drops.draw(rng, self.size)
        else:
            self.seen = self.truth = Draw(self._batch_from_problems(problems), None, None)
        self.given, self.elapsed = problems, 0

    @abstractmethod
    def respond(self, power_w: FloatArray) -> tuple[FloatArray, Info]:
        """Return the rewards and infos that these powers would get now, and change no state."""

    def advance(self, info: Info, rng: np.random.Generator) -> None:  # noqa: B027
        """Advance the episodes by one step, given the `info` that `respond` returned."""

    def own_features(self) -> Mapping[str, FloatArray]:
        """The value of each of the `features`, (episodes, devices). They are clipped to [−1, 3]."""
        return {}

    def state(self) -> Mapping[str, np.ndarray]:
        """The arrays that a controller gets in its `state`, besides the observation."""
        return self.own_features()

    def _private_state(self, episode: int) -> Mapping[str, Any]:
        """What a controller's state also carries, for cfgym's functions that take it."""
        return {}

    @classmethod
    def scenario_defaults(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Defaults that differ from the paper's, given the user's keywords."""
        return {}

    def training_changes(self, safety_margin: float) -> dict[str, Any]:
        """The keywords that are changed in the environment that agents train in."""
        return {}

    def idle_settings(self) -> dict[str, str]:
        """The settings that are ignored because of other settings, each with the reason."""
        return {}

    @classmethod
    def distributions(cls, record: Record) -> list[Distribution]:
        """The distributions that a comparison plots, one in each panel."""
        first = cls.metrics[0]
        return [
            Distribution(first.label, "drops", by_episode(first, record)),
            Distribution("Device rate (bit/s/Hz)", "devices", record["rates"].ravel()),
        ]

    def extra_columns(self, record: Record) -> dict[str, float]:
        """Further columns of a comparison's summary, besides the `metrics`."""
        return {}

    # What environments, training and evaluation call.

    @property
    def action_mode(self) -> str:
        """How actions are decoded: "factored", "per_link", "per_device" or "links"."""
        return self.settings.action_mode

    @property
    def terminated(self) -> bool:
        """Whether episodes of one step have ended."""
        return self.horizon == 1 and bool(self.elapsed)

    @property
    def truncated(self) -> bool:
        """Whether episodes of several steps have reached their last one."""
        return self.horizon > 1 and (self.elapsed or 0) >= self.horizon

    def observe(self) -> Float32Array:
        """The observation of each episode, (episodes, size)."""
        observation = observe(self.seen.batch, len(self.features))
        if self.features:
            columns = self._layout.unpack(observation).task
            for i, values in enumerate(feature_values(self, self.features)):
                columns[:, i] = values
        return observation

    def observe_after(self, info: Info) -> Float32Array | None:
        """The observation that would follow this `info`, or None if that needs a real step."""
        return None

    def decode(self, action: FloatArray) -> Any:
        """Turn actions in [−1, 1] into decisions: powers in W, or links."""
        return actions.decode(self.action_mode, self.seen.batch, action)

    def encode(self, decision: Any) -> Float32Array:
        """Turn decisions into actions: the inverse of `decode`."""
        return actions.encode(self.action_mode, self.seen.batch, decision)

    def judge(self, decision: Any) -> tuple[FloatArray, Info]:
        """Call `respond`, check its result, and apply any custom reward function."""
        reward, info = self.respond(decision) if self._is_built_in else response(self, decision)
        if callable(function := getattr(self.settings, "reward", None)):
            source = f"The reward {name_of(function)}"
            rewards = (
                function(self.answered(decision, i), episode_info(info, i))
                for i in range(self.size)
            )
            reward = np.array([checked_output(each, (), source, "one number") for each in rewards])
        return reward, info

    def step(self, decision: Any, rng: np.random.Generator) -> tuple[FloatArray, Info]:
        """Apply a decision, advance the episodes, and return the rewards and infos."""
        assert self.elapsed is not None
        reward, info = self.judge(decision)
        self.advance(info, rng)
        self.elapsed += 1
        return reward, info

    def problem(self, index: int, draw: Draw | None = None) -> Problem:
        """One episode's problem: the observed one, or with `draw=task.truth` the true one."""
        if self.given is not None:
            return self.given[index]
        draw = draw or self.seen
        if self._problems[0] is not draw:
            self._problems = draw, {}
        if index not in (known := self._problems[1]):
            known[index] = self.drops.problem(draw, index)
        return known[index]

    def visible_problem(self, index: int) -> Problem:
        """One episode's problem, without device positions if they would reveal the true channel."""
        problem = self.problem(index)
        if self.seen is self.truth:
            return problem
        layout = replace(problem.layout, device_positions_m=None)
        return Problem(problem.scenario, problem.batch, layout)

    def answered(self, decision: Any, index: int) -> Problem:
        """The true problem after a decision. For the links task it has the chosen links."""
        return self.problem(index, self.truth)

    def needed_rate(self) -> FloatArray:
        """The rate that each device should get now, (episodes, devices)."""
        return self.truth.batch.required_rate

    def _as_trained(self, settings: Any) -> Self:
        """The running episodes, with any spaces of its own as they are under other settings."""
        return self

    def _local_views(self) -> LocalViews | None:
        """The APs' own views, unless they are cut out of the observation."""
        return None

    def _picture(self, decision: Any) -> Callable[[int], Any] | None:
        """A function that draws an episode after this decision, in place of its allocation."""
        return None

    def _check_response(self, reward: Any, info: Info) -> None:
        source, shape = f"The task {name_of(type(self))}", (self.size,)
        checked_output(reward, shape, f"{source}, for its reward,", "one for each episode")
        batch = self.seen.batch
        for key, expected in (("rates", batch.weights.shape), ("power_w", batch.serving.shape)):
            checked_output(
                info.get(key),
                expected,
                f"{source}, for info[{key!r}],",
                f"an array of shape {expected}",
            )
        for metric in (SCORE, *metrics_of(self)):
            for key in (metric.key or metric.name, *metric.out_of):
                wanted = "it from respond, with one number for each episode"
                if metric not in (SCORE, *self.metrics) and key != SCORE.name:
                    wanted += f"; or remove objective={self.scenario.objective!r}, which reports it"
                checked_output(info.get(key), shape, f"{source}, for info[{key!r}],", wanted)

    def _batch_from_problems(self, problems: Sequence[Problem]) -> Batch:
        shape = self.scenario.num_aps, self.scenario.num_devices
        if not isinstance(problems, Sequence) or len(problems) != self.size:
            raise InputError(f"Give a list of {self.size} problems, one for each environment.")
        for problem in problems:
            check_problem(problem)
            if mismatch := _mismatch(problem, shape, self.drops):
                raise InputError(
                    f"The problem {mismatch}. Make the environment with scenario=problem.scenario."
                )
        is_sum_rate = self.scenario.objective == SUM_RATE
        of_consumption = () if is_sum_rate else (*CONSUMPTION, "antennas_per_ap", "bandwidth_hz")
        for name in (*self._shared_by_problems, *of_consumption):
            if len({getattr(problem.scenario, name) for problem in problems}) > 1:
                raise InputError(f"The problems differ in {name}, but one batch has one: split it.")
        batches, in_form = (problem.batch for problem in problems), self.drops.form.holding
        return Batch.join([replace(each, form=in_form(each.form)) for each in batches])


def response(task: BaseTask, decision: Any) -> tuple[FloatArray, Info]:
    """Call a task's `respond`, check it, and add the `shortfall` and `cost` if it has none."""
    reward, info = task.respond(decision)
    task._check_response(reward, info)
    if "shortfall" not in info:
        lacking = task.needed_rate() - info["rates"]
        info = info | {"shortfall": np.where(lacking > RATE_TOLERANCE, lacking, 0)}
    if "cost" not in info:
        info = info | {"cost": np.reshape(info["shortfall"], (task.size, -1)).sum(axis=1)}
    return reward, info


def feature_values(task: BaseTask, names: Sequence[str]) -> Iterator[FloatArray]:
    """Some of a task's own features, checked and clipped."""
    features, shape = task.own_features(), task.seen.batch.weights.shape
    for name in names:
        source = f"The task {name_of(type(task))}, for its feature {name!r},"
        yield checked_output(features.get(name), shape, source, "(episodes, devices)").clip(
            LOW, HIGH
        )


def is_built_in(task: type[BaseTask]) -> bool:
    """Whether the task ships with cfgym. Only custom tasks have their responses checked."""
    return task._is_built_in


def layout_of(task: BaseTask) -> ObservationLayout:
    return task._layout


def metrics_of(task: BaseTask) -> tuple[Metric, ...]:
    """What is reported for a task, under its scenario's objective."""
    return for_objective(task.metrics, task.scenario.objective)


def scenario_of_drops(task: BaseTask) -> Scenario:
    """The scenario of the running episodes, which for given problems is theirs."""
    return task.given[0].scenario if task.given else task.scenario


def change_links(task: BaseTask, serving: BoolArray) -> None:
    """Give the running episodes other links, and keep all else about them."""
    scenario, is_seen = scenario_of_drops(task), task.truth is task.seen
    task.seen = task.seen._replace(batch=task.seen.batch.with_links(scenario, serving))
    true_batch = task.seen.batch if is_seen else task.truth.batch.with_links(scenario, serving)
    task.truth = task.seen if is_seen else task.truth._replace(batch=true_batch)
    if task.given:
        task.given = [with_batch(each, true_batch[i : i + 1]) for i, each in enumerate(task.given)]


def _with_inherited_settings(task: type[BaseTask]) -> type[Settings]:
    """Merge a task's plain dataclass of settings with the settings of the task that it extends."""
    plain = task.Settings
    inherited = next(base.Settings for base in task.__mro__[1:] if issubclass(base, BaseTask))
    if not (is_dataclass(plain) and vars(plain)["__dataclass_params__"].frozen):
        raise InputError(f"{task.__name__}.Settings needs the decorator @dataclass(frozen=True).")

    @dataclass(frozen=True, kw_only=True)
    class Merged(plain, inherited):  # type: ignore[misc, valid-type]
        def __post_init__(self) -> None:
            inherited.__post_init__(self)
            if check := getattr(plain, "__post_init__", None):
                check(self)

    Merged.__module__, Merged.__qualname__ = task.__module__, f"{task.__qualname__}.Settings"
    return Merged


def _mismatch(problem: Problem, shape: tuple[int, int], drops: DropSampler) -> str | None:
    if problem.serving.shape != shape:
        aps, devices = problem.serving.shape
        expected = f"{shape[0]} and {shape[1]}"
        return f"has {aps} APs and {devices} devices, but the environment has {expected}"
    if (objective := problem.scenario.objective) != drops.scenario.objective:
        return f"has the objective {objective}, but the environment {drops.scenario.objective}"
    return None


def episode_info(info: Info, index: int) -> dict[str, Any]:
    """One episode's `info`, with Python numbers in place of NumPy scalars."""
    return {name: rows[index] if rows.ndim > 1 else rows.item(index) for name, rows in info.items()}
