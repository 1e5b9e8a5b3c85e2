"""Every built-in method. A new one is a function and a line in `REGISTRY`."""

from functools import partial

from cfgym import InputError
from cfgym.config.setup import Setup
from cfgym.objectives import OBJECTIVES, SUM_RATE
from cfgym.objectives.energy_efficiency import EnergyEfficiency
from cfgym.radio.forms import PaperForm
from cfgym.scenario import radio_of
from cfgym.support.checks import one_of
from cfgym.tasks.base import BaseTask
from cfgym.tasks.mobile import MobileTask
from cfgym.tasks.registry import task_name
from cfgym.tasks.traffic import TrafficTask
from cfgym_baselines.custom import CustomFunction
from cfgym_baselines.links import annealing, relaxed, sleep
from cfgym_baselines.links import rules as links
from cfgym_baselines.links.task import LinkTask
from cfgym_baselines.method import Method, Rule
from cfgym_baselines.packets.control import rules as packets
from cfgym_baselines.packets.control.rules import PacketRule
from cfgym_baselines.rules import mobile, rollout, traffic
from cfgym_baselines.solver import Solver
from cfgym_baselines.solvers import fast, heuristics, reliable, variants, wmmse

OPTIMISER = "fast"
"""Every task has a baseline of this name, and every comparison runs it."""

_WEIGHT_EXPONENTS = (0.0, 0.25, 0.5, 0.75, 1.0)
_BACKLOGGED: dict[str, tuple[float, ...]] = {"weight_exponent": _WEIGHT_EXPONENTS}
_MAX_WEIGHT = {"exponent": (0.1, 0.25, 0.5, 1.0, 2.0)} | _BACKLOGGED
_URGENCY: dict[str, tuple[float, ...]] = {
    "exponent": (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0),
    "give_up": (0.8, 0.9, 0.95, 1.0, 1.05, 1.1, 1.25, 1e9),
    "relative": (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0),
    "weight_exponent": _WEIGHT_EXPONENTS,
}
_ADMISSION: dict[str, tuple[float, ...]] = {
    "exponent": (0.5, 1.0, 1.5, 2.0, 3.0),
    "give_up": (0.95, 0.98, 1.0, 1.02, 1.05),
    "relative": (1.0, 2.0, 3.0, 4.0, 6.0),
    "weight_exponent": (0.25, 0.5, 0.75, 1.0, 1.5),
    "strain_exponent": (0.0, 0.5, 1.0, 2.0, 4.0),
}
_MARGINS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0)
_FILTER: dict[str, tuple[float, ...]] = {
    "rate_margin": (0.0, 0.5, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0),
    "drift_db": (0.3, 0.75, 1.5, 3.0, 6.0),
    "diversity": (0.0, 0.3, 0.6),
}
_THRESHOLDS = (0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.98, 0.99, 1.0)
_COUNTS = (1, 2, 3, 4, 5, 6, 8, 12, 16)
_BACKOFFS = (0.0, 0.1, 0.2, 0.4, 0.8)
_CLOSED_LOOP: dict[str, tuple[float, ...]] = {
    "gain": (0.0, 0.1, 0.3, 0.6, 0.8, 1.0, 1.2),
    "trend": (0.0, 0.25, 0.5, 0.75, 1.0),
    "backoff": _BACKOFFS,
}
_CAUTION: dict[str, tuple[float, ...]] = {"caution": (0.25, 0.5, 1.0, 2.0, 4.0)}
_LEVEL: dict[str, tuple[float, ...]] = {"level": (0.1, 0.2, 0.3, 0.5, 0.7)}
_TURNING: dict[str, tuple[float, ...]] = {"turning": (0.0, 0.75, 1.5, 2.0)}
_PER_AP: dict[str, tuple[float, ...]] = {
    "signal": (0.0, 0.25, 0.5, 0.75, 1.0),
    "harm": (0.0, 0.25, 0.4, 0.5, 0.65, 0.8, 1.0),
    "margin": (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0),
    "sharpness": (0.0, 1.0, 2.0, 4.0, 8.0),
    "backoff": _BACKOFFS,
}

_FOR_SUM_RATE = ("gp", "protect", "anneal")
"""These search for a high sum rate, so they are no default under another objective."""

_convex = partial(Solver, size_check="cfgym_baselines.solvers.convex:check_size_with_moments")
_with_fast = partial(Solver, size_check="cfgym_baselines.solvers.fast.general:check_links")
_heuristic = partial(Solver, is_heuristic=True)
_for_mobile = partial(Rule, task=MobileTask)
_for_traffic = partial(Rule, task=TrafficTask)
_for_links = partial(Rule, task=LinkTask, decides="serving")
_factors = partial(PacketRule, sets_factors=True)

REGISTRY: tuple[Method, ...] = (
    _convex(
        name="gp",
        function="cfgym_baselines.solvers.gp:solve_gp",
        is_slow=True,
        is_for_sum_rate=True,
        is_reference=True,
        drop_limit="gp_drops",
    ),
    _with_fast(name="fast", function=fast.solve_fast),
    _convex(name="slsqp", function="cfgym_baselines.solvers.slsqp:solve_slsqp", revision=2),
    _with_fast(
        name="reliable",
        function=reliable.solve_reliable,
        options={"keep_links": True},  # an action cannot change links
        options_on_single_drops={"keep_links": False},
        is_slow=True,
        revision=3,
    ),
    _with_fast(name="wmmse", function=wmmse.solve_wmmse, is_for_sum_rate=True),
    _with_fast(name="shannon", function=variants.shannon),
    _with_fast(name="max_min", function=variants.max_min, revision=3),
    _heuristic(name="local", function=heuristics.local),
    _heuristic(name="equal", function=heuristics.equal),
    _heuristic(name="proportional", function=heuristics.proportional),
    _heuristic(name="square_root", function=heuristics.square_root),
    _heuristic(name="fractional", function=heuristics.fractional),
    _heuristic(name="book", function=heuristics.book),
    _heuristic(name="random", function=heuristics.random, is_seeded=True),
    _for_mobile(name="genie", function=mobile.optimum, sees_truth=True, is_privileged=True),
    _for_mobile(name="margin", function=mobile.margin, tuning_grid={"rate_margin": _MARGINS}),
    mobile.Filtered(name="filtered", task=MobileTask, tuning_grid=_FILTER),
    _for_traffic(name="backlogged", function=traffic.backlogged, tuning_grid=_BACKLOGGED),
    _for_traffic(name="max_weight", function=traffic.max_weight, tuning_grid=_MAX_WEIGHT),
    _for_traffic(name="urgency", function=traffic.urgency, tuning_grid=_URGENCY),
    _for_traffic(name="admission", function=traffic.admission, tuning_grid=_ADMISSION),
    _for_traffic(name="rollout", function=rollout.rollout, is_privileged=True, is_slow=True),
    traffic.ServedAlone(name="alone", task=TrafficTask, is_privileged=True, is_allocation=False),
    _factors(name="static", function=packets.static),
    _factors(
        name="closed_loop",
        function=packets.closed_loop,
        tuning_grid=_CLOSED_LOOP,
        is_heuristic=True,
    ),
    _factors(name="predicted_factors", function=packets.predicted_factors, tuning_grid=_LEVEL),
    PacketRule(name="stale", function=packets.stale, tuning_grid=_CAUTION),
    PacketRule(name="predicted", function=packets.predicted, tuning_grid=_CAUTION | _TURNING),
    PacketRule(name="genie", function=packets.genie, is_privileged=True),
    PacketRule(name="per_ap", function=packets.per_ap, tuning_grid=_PER_AP, is_privileged=True),
    _for_links(name="fast", function=links.given),
    _for_links(name="relaxed", function=relaxed.relaxed),
    _for_links(name="switch_off", function=sleep.switch_off),
    _for_links(name="threshold", function=links.threshold, tuning_grid={"value": _THRESHOLDS}),
    _for_links(name="strongest", function=links.strongest, tuning_grid={"count": _COUNTS}),
    _for_links(name="dcc", function=links.dcc),
    _for_links(name="protect", function=links.protect, revision=2),
    _for_links(name="weighted", function=links.weighted, revision=2),
    _for_links(
        name="anneal", function=annealing.anneal, is_privileged=True, is_slow=True, revision=2
    ),
)


def methods_for(task: type[BaseTask]) -> dict[str, Method]:
    """The baselines of a task by name: those of the registry that fit it, and its `rules`."""
    methods = {method.name: method for method in REGISTRY if method.fits_task(task)}
    for name, rule in task.rules.items():
        methods[name] = CustomFunction(name=name, function=rule, task=task, decides=task.decides)
    return methods


def default_baselines(setup: Setup) -> list[str]:
    """The baselines that run unless others are named, for this precoder and objective."""
    task, objective = setup.task_type, OBJECTIVES[setup.scenario.objective]
    names = list(task.baselines)
    if objective.name != SUM_RATE:
        names = [name for name in names if name not in _FOR_SUM_RATE]
    if objective.counts_consumption and "relaxed" in names:
        names.insert(names.index("relaxed"), "switch_off")
    radio = radio_of(setup.scenario)
    if radio.needs_antennas and "proportional" in names:
        names.append("book" if radio.precoder.is_central else "square_root")
    return list(dict.fromkeys([*names, *task.rules]))


def revision_of_optimiser(setup: Setup) -> int:
    """As `Method.revision`, for the results of the optimiser in this setup."""
    is_energy = setup.scenario.objective == EnergyEfficiency.name
    return 2 if is_energy or setup.drops("test").form is not PaperForm else 1


def find_method(name: str, task: type[BaseTask]) -> Method:
    """A fresh instance of one of a task's baselines."""
    known = methods_for(task)
    if name not in known:
        if other := next((method for method in REGISTRY if method.name == name), None):
            owner = "static" if other.task is BaseTask else task_name(other.task)
            raise InputError(f"{name} is a baseline of the {owner} task: use it there.")
        name = one_of(*known)("method", name)
    return known[name].with_options()
