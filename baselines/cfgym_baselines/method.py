"""`Method`: the one type for everything that makes decisions, whether solver, rule or agent."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from cfgym import InputError
from cfgym.batch import Batch
from cfgym.config.setup import Setup
from cfgym.drops import DropSampler
from cfgym.scenario import precoder_name
from cfgym.support.arrays import BoolArray, FloatArray
from cfgym.support.checks import check_options
from cfgym.tasks.base import BaseTask, change_links, scenario_of_drops
from cfgym.tasks.state import State
from cfgym_baselines.solvers.solution import Solution, Status


class Decision(NamedTuple):
    """What a method decides for the current step of a task's episodes.

    Attributes:
        power_w: (episodes, aps, devices), unless it only chooses links.
        serving: The links, if it chooses or changes them. Any powers are for these.
        statuses: A solver's status for each episode.
        solutions: The full solutions, from a solver that takes one problem at a time.
    """

    power_w: FloatArray | None = None
    serving: BoolArray | None = None
    statuses: Sequence[Status] = ()
    solutions: Sequence[Solution] = ()

    @classmethod
    def of(cls, task: BaseTask, values: np.ndarray) -> Self:
        """The decision for what a task asks for: powers or links."""
        return cls(serving=values) if task.decides == "serving" else cls(values)

    @property
    def changes_links(self) -> bool:
        """Whether its powers are for other links than the task's."""
        return self.power_w is not None and self.serving is not None

    def applied_to(self, task: BaseTask) -> Any:
        """What the task asks for. If there are both powers and links, it first gets the links."""
        if self.changes_links:
            change_links(task, np.asarray(self.serving))
        return self.serving if self.power_w is None else self.power_w


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where a method that the user supplied comes from.

    Attributes:
        is_supplied: False for a baseline, for which the other attributes are empty.
        trained_on: The setup of its training, if known.
        second_precoder: Another precoder that it was trained with, if any.
        untrained: The same method before training, if available.
        group: Methods that share a group are training seeds of one agent.
        identity: Equal for copies of one agent, and different for any two training seeds.
        fingerprint: Distinguishes it from other methods of its name when a comparison is continued.
        custom_code: The user's classes that it runs, such as a run's custom policy.
        gets_repair: Whether a comparison also shows it with repair.
        notices: What a reader of its results should know.
    """

    is_supplied: bool = True
    trained_on: Setup | None = None
    second_precoder: str | None = None
    untrained: "Method | None" = None
    group: str = ""
    identity: Any = None
    fingerprint: str = ""
    custom_code: Sequence[Any] = ()
    gets_repair: bool = True
    notices: Sequence[str] = ()


BUILT_IN = Origin(is_supplied=False, gets_repair=False)


@dataclass(kw_only=True, eq=False)
class Method(ABC):
    """A named way to decide on powers or links.

    An instance may remember things between steps, so use `with_options` for each new job.

    Attributes:
        task: The task class that it supports, with its subclasses that have the same `decides`.
        decides: "power_w" or "serving", as for a task.
        options: The keywords that it is called with.
        tuning_grid: The values over which a comparison tunes each option.
        options_on_single_drops: Options that a comparison adds where an episode is one step.
        is_privileged: It gets more information or time than a practical method, so comparisons
            never take it as their reference.
        is_reference: It is the published algorithm, which comparisons on single drops refer to.
        drop_limit: The setting of a comparison that may give it fewer drops than the others.
        is_allocation: False for a bound that no powers reach.
        is_heuristic: A fixed rule, whose powers factored actions cannot reproduce.
        sees_truth: It gets the true channel, where others get the observed one.
        filters_channel: It acts on its own estimate of the channel, from several observations.
        is_slow: Training does not wait for it, and comparisons give it smaller jobs.
        is_seeded: It takes a `seed`, which a comparison draws anew for each drop.
        revision: Raise this when its results change, so that a continued comparison runs it again.
        origin: Where it comes from, if the user supplied it.
    """

    name: str
    task: type[BaseTask] = BaseTask  # type: ignore[type-abstract]
    decides: str = "power_w"
    options: Mapping[str, Any] = field(default_factory=dict)
    tuning_grid: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    options_on_single_drops: Mapping[str, Any] = field(default_factory=dict)
    is_privileged: bool = False
    is_reference: bool = False
    drop_limit: str | None = None
    is_allocation: bool = True
    is_heuristic: bool = False
    sees_truth: bool = False
    filters_channel: bool = False
    is_slow: bool = False
    is_seeded: bool = False
    revision: int = 1
    origin: Origin = BUILT_IN

    @abstractmethod
    def decide(self, task: BaseTask) -> Decision:
        """Decide for the current step of each of the task's episodes."""

    def fits(self, setup: Setup) -> bool:
        """Whether it can act in this setup."""
        return self.fits_task(setup.task_type)

    def fits_task(self, task: type[BaseTask]) -> bool:
        return issubclass(task, self.task) and task.decides == self.decides

    def for_setup(self, setup: Setup) -> Self:
        """Prepare the method for a setup. Raises an `InputError` if it cannot act there."""
        return self

    def check_size(self, drops: DropSampler, seed: int) -> None:  # noqa: B027
        """Refuse drops that are too large for it, before their moments are simulated."""

    def with_options(self, **options: Any) -> Self:
        """A copy with further options, which remembers nothing of earlier steps."""
        if options:
            self.check_options(options)
        return dataclasses.replace(self, options={**self.options, **options})

    def check_options(self, options: Mapping[str, Any]) -> None:
        raise InputError(f"{self.name} takes no options: remove {', '.join(options)}.")

    def mismatches(self, used: Setup) -> Iterator[str]:
        """Notices, if it was trained with another precoder or objective than this setup has."""
        if (trained := self.origin.trained_on) is None:
            return
        before, now = precoder_name(trained.scenario), precoder_name(used.scenario)
        if now not in (before, self.origin.second_precoder):
            yield f"{self.name} was trained with {before}, and is used with {now}."
        if (before := trained.scenario.objective) != (now := used.scenario.objective):
            yield f"{self.name} was trained for the objective {before}, and is used for {now}."

    @property
    def is_baseline(self) -> bool:
        return not self.origin.is_supplied

    @property
    def runs_custom_code(self) -> bool:
        """Whether its results depend on the user's code, which could also read files."""
        return bool(self.origin.custom_code)


@dataclass(kw_only=True, eq=False)
class Rule(Method):
    """A function `rule(batch, state, *, options)` that decides for all episodes at once."""

    function: Callable[..., np.ndarray]

    def decide(self, task: BaseTask) -> Decision:
        batch = (task.truth if self.sees_truth else task.seen).batch
        state = State(scenario=scenario_of_drops(task), **task.state())
        return Decision.of(task, self.apply(batch, state))

    def apply(self, batch: Batch, state: State) -> np.ndarray:
        return self.function(batch, state, **self.options)

    def check_options(self, options: Mapping[str, Any]) -> None:
        check_options(self.function, options, self.name)
