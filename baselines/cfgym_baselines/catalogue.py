"""Every baseline by name, with the tasks that it fits and the values that it is tuned over."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from cfgym import InputError, Task
from cfgym.config.checks import check_options, one_of
from cfgym.tasks.mobile import MobileTask
from cfgym.tasks.registry import task_name
from cfgym.tasks.setup import Setup
from cfgym.tasks.traffic import TrafficTask
from cfgym_baselines.control import Control, OwnControl, SolverControl, apply_rule
from cfgym_baselines.links import rules
from cfgym_baselines.links.methods import LINK_METHODS
from cfgym_baselines.links.task import LinkTask
from cfgym_baselines.methods import METHODS
from cfgym_baselines.rules import mobile, traffic
from cfgym_baselines.rules.rollout import rollout

Grid = Mapping[str, tuple[float, ...]]


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """Attributes:
    control: From options to a fresh control.
    grid: The values that each option is tuned over.
    yardstick: It knows or spends more than a rival may, so none is measured against it.
    slow: Training does not wait for it, and comparisons give it smaller jobs.
    seeded: It takes a `seed`, which a comparison draws anew for each drop.
    on_single_drops: Options that a comparison adds where an episode is one step.
    revision: Rises when its results change, so that a continued comparison runs it again.
    variant: It is no allocation, but what this makes of the task.
    """

    control: Callable[..., Control]
    grid: Grid = field(default_factory=dict)
    yardstick: bool = False
    slow: bool = False
    seeded: bool = False
    on_single_drops: Mapping[str, Any] = field(default_factory=dict)
    revision: int = 1
    variant: Callable[[type[Task]], type[Task]] | None = None

    def setup_for(self, setup: Setup) -> Setup:
        return replace(setup, task_type=self.variant(setup.task_type)) if self.variant else setup


def _rule_control(rule: Callable[..., Any], /, **options: Any) -> Control:
    check_options(rule, options, rule.__name__)
    return partial(apply_rule, rule, options)


def _rule(rule: Callable[..., Any], **facts: Any) -> Baseline:
    return Baseline(control=partial(_rule_control, rule), **facts)


def _fixed_control(control: Control, /, **options: Any) -> Control:
    check_options(control, options, control.__name__)
    return control


_SOLVERS = {
    name: Baseline(
        control=partial(SolverControl, name),
        slow=name == "gp",
        seeded=name == "random",
    )
    for name in METHODS
} | {
    # An action cannot give up links, so only a comparison on single drops lets it.
    "reliable": Baseline(
        control=partial(SolverControl, "reliable", keep_links=True),
        on_single_drops={"keep_links": False},
        slow=True,
        revision=2,
    )
}
_WEIGHT_EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0)
_URGENCY: Grid = {
    "exponent": (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0),
    "give_up": (0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.25, 1e9),
    "relative": (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0),
    "weight_exponent": _WEIGHT_EXPONENTS,
}
_ADMISSION: Grid = {
    "exponent": (0.5, 1.0, 1.5, 2.0, 3.0),
    "give_up": (0.95, 0.98, 1.0, 1.02, 1.05),
    "relative": (1.0, 2.0, 3.0, 4.0, 6.0),
    "weight_exponent": (0.25, 0.5, 0.75, 1.0, 1.5),
    "strain_exponent": (0.0, 0.5, 1.0, 2.0, 4.0),
}
_MARGINS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)
_THRESHOLDS = (0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99, 1.0)

_OF_TASKS: dict[type[Task], dict[str, Baseline]] = {
    MobileTask: {
        "genie": Baseline(control=partial(_fixed_control, mobile.genie), yardstick=True),
        "margin": _rule(mobile.margin, grid={"rate_margin": _MARGINS}),
    },
    TrafficTask: {
        "backlogged": _rule(traffic.backlogged, grid={"weight_exponent": _WEIGHT_EXPONENTS}),
        "max_weight": _rule(
            traffic.max_weight,
            grid={"exponent": (0.1, 0.25, 0.5, 1.0, 2.0), "weight_exponent": _WEIGHT_EXPONENTS},
        ),
        "urgency": _rule(traffic.urgency, grid=_URGENCY),
        "admission": _rule(traffic.admission, grid=_ADMISSION),
        "rollout": _rule(rollout, yardstick=True, slow=True),
        "alone": Baseline(
            control=partial(_fixed_control, traffic.no_power),
            yardstick=True,
            variant=traffic.served_alone,
        ),
    },
    LinkTask: {
        "fast": _rule(rules.given),
        "threshold": _rule(rules.threshold, grid={"value": _THRESHOLDS}),
        "strongest": _rule(rules.strongest, grid={"count": (1, 2, 3, 4, 5, 6, 8, 12, 16)}),
        "protect": _rule(rules.protect, revision=2),
        "weighted": _rule(rules.weighted, revision=2),
        "relaxed": _rule(LINK_METHODS["relaxed"]),
        "anneal": _rule(LINK_METHODS["anneal"], yardstick=True, slow=True, revision=2),
    },
}


def baselines_of(task: type[Task]) -> dict[str, Baseline]:
    found = dict(_SOLVERS) if task.decides == "power_w" else {}
    for owner, own in _OF_TASKS.items():
        if issubclass(task, owner):
            found |= own
    for name, rule in task.rules.items():
        found[name] = Baseline(control=partial(OwnControl, name, rule))
    return found


def find_baseline(name: str, task: type[Task]) -> Baseline:
    known = baselines_of(task)
    if name not in known:
        for owner, own in ({Task: _SOLVERS} | _OF_TASKS).items():
            if name in own:
                raise InputError(
                    f"{name} is a baseline of the {task_name(owner)} task: use it there."
                )
        name = one_of(*known)("method", name)
    return known[name]
