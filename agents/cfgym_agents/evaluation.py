"""Compare agents and baselines: in one scenario, on the fixed suite, or over a grid."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cfgym import InputError
from cfgym.checks import check_names
from cfgym.config import SETUP_KEYS, override
from cfgym.envs.setup import Setup
from cfgym.storage import PathLike
from cfgym_agents.entrants import Entrant, contenders, gather
from cfgym_agents.runs import is_finished
from cfgym_baselines.study.cases import grid_cases, suite_cases
from cfgym_baselines.study.comparison import Report, baselines, begin, compare
from cfgym_baselines.study.jobs import Workers
from cfgym_baselines.study.measuring import Case, Contender, Sample


def evaluate(
    agents: Any = (),
    *,
    methods: Sequence[str] | None = None,
    suite: str | None = None,
    trust: bool = False,
    out: PathLike | None = None,
    **options: Any,
) -> Report:
    """Run agents and baselines on identical unseen drops.

    Args:
        agents: A run's folder, a bundled agent's name, an `Agent`, an SB3 model or zip, or a
            function from a problem to powers; a list of those; or a dictionary from names to
            either, where a list means several training seeds.
        methods: The baselines. `fast` is always among them.
        suite: "v1", or one of its scenarios such as "v1:tight", in place of settings.
        trust: Allow SB3 zips, whose pickles can run any code.
        out: A new folder for the tables and the plot. Without it nothing is written.
        options: `drops`, `seed`, `gp_drops`, `ergodic_samples`, `workers`, `scheduler`,
            `progress`, and environment keywords, which override those of the first run.
    """
    plan = make_plan(agents, methods, options, trust, suite=suite)
    return plan.run(None if out is None else plan.begin("evaluate", out))


def sweep(
    grid: Mapping[str, Sequence[Any]],
    agents: Any = (),
    *,
    methods: Sequence[str] | None = None,
    trust: bool = False,
    out: PathLike | None = None,
    **options: Any,
) -> Report:
    """`evaluate` at every combination of the values in `grid`.

    Given the `out` of an unfinished sweep and the same arguments, it does only what is left.
    """
    plan = make_plan(agents, methods, options, trust, grid=grid)
    return plan.run(None if out is None else plan.begin("sweep", out))


@dataclass(frozen=True)
class Plan:
    """A comparison whose input has all been checked."""

    cases: list[Case]
    contenders: list[Contender]
    where: Workers
    notices: list[str]

    def begin(self, kind: str, out: PathLike | None) -> Path:
        return begin(kind, self.cases, self.contenders, out, self.where)

    def run(self, folder: Path | None) -> Report:
        return compare(self.cases, self.contenders, folder, self.where, self.notices)


def make_plan(
    agents: Any,
    methods: Sequence[str] | None,
    options: dict[str, Any],
    trust: bool,
    suite: str | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
) -> Plan:
    check_names(options, ["scenario", "site", *SETUP_KEYS, *Sample.names(), *Workers.names()])
    where, sample, entrants = Workers.pick(options), Sample.pick(options), gather(agents, trust)
    changes = {k: v for k, v in options.items() if k not in (*Sample.names(), *Workers.names())}
    trained = next((each.setup.options() for each in entrants if each.setup), {})
    notices: list[str] = []

    def setup_at(point: Mapping[str, Any]) -> Setup:
        return Setup.parse(**override(trained, {**changes, **point}))

    if suite is not None:
        if fixed := sorted(changes.keys() | (options.keys() & {"drops", "seed", "gp_drops"})):
            raise InputError(f"A suite fixes its scenarios and drops: remove {', '.join(fixed)}.")
        cases = suite_cases(suite, sample.ergodic_samples)
    elif grid is not None:
        cases, notices = grid_cases(setup_at, grid, sample, [k for k in SETUP_KEYS if k != "task"])
    else:
        cases = [Case(setup_at({}), sample, {})]
    setups = [case.setup for case in cases]
    if setups[0].task != "static" and (sample.gp_drops or sample.ergodic_samples):
        raise InputError("gp_drops and ergodic_samples are for the static task: remove them.")
    notices += dict.fromkeys(notice for setup in setups for notice in site_notices(setup))
    notices += dict.fromkeys(line for e in entrants for s in setups for line in _caveats(e, s))
    names = [methods] if isinstance(methods, str) else methods
    return Plan(
        cases, contenders(entrants, setups) + baselines(names, setups[0].task), where, notices
    )


def site_notices(setup: Setup) -> list[str]:
    """How the site was read, and what of it is held out from training."""
    if setup.site is None:
        return []
    notices, test = list(setup.site.notices), setup.drops("test")
    if test.pool is None:
        return notices
    if setup.split is not None:
        return [*notices, f"Training and evaluation both use the split {setup.split!r}."]
    held = [
        f"{len(part)} of the {total} {what}"
        for part, total, what in (
            (test.pool, setup.site.num_positions, "device positions"),
            (test.snapshots, setup.site.num_snapshots, "snapshots"),
        )
        if len(part) != total
    ]
    if held:
        return [*notices, f"Held out for evaluation: {' and '.join(held)}."]
    return [*notices, "Nothing is held out: all drops share one channel, and are not independent."]


def _caveats(entrant: Entrant, setup: Setup) -> Iterator[str]:
    """What a reader should know of an agent that is used on this setup."""
    name, trained = entrant.name, entrant.setup
    if isinstance(run := entrant.source, Path) and run.is_dir() and not is_finished(run):
        yield f"{name} has not finished training. Continue it with cfgym train --resume {run}"
    if trained is None:
        return
    if (own := trained.scenario.precoder) != (used := setup.scenario.precoder):
        yield f"{name} was trained with {own}, and is used with {used}."
    if trained.drops("train").overlaps(setup.drops("test")):
        yield f"{name} was trained on some of these very channels."
