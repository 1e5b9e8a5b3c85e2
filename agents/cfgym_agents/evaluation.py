"""Compare agents and baselines: in one scenario, on the fixed suite, or over a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

from cfgym.config.layers import Layer
from cfgym.support.storage import PathLike
from cfgym_agents.loading.methods import load_methods
from cfgym_baselines.evaluation.comparison import Comparison
from cfgym_baselines.evaluation.jobs import Workers
from cfgym_baselines.evaluation.reports.report import Report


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
        agents: A run's folder, a bundled agent's name, an `Agent`, an `Actor`, an SB3 model or
            zip, or a function `allocate(problem)` or `controller(problem, state)`; a list of
            those; or a dictionary from names to either, where a list means several training seeds.
        methods: The baselines. `fast` is always among them.
        suite: "v1" to "v5", or one scenario such as "v1:tight", in place of settings. From
            "v2" on, each agent runs on the scenarios that it fits.
        trust: Load SB3 zips and import the plug-ins that runs name. Both can run any code.
        out: A new folder for the tables and the plot. Without it nothing is written.
        options: `drops`, `seed`, `gp_drops`, `ergodic_samples`, `packet_error`, `tune`,
            `workers`, `scheduler`, `progress`, and environment keywords, which override the first
            run's.
    """
    comparison = prepare(agents, methods, options, trust, suite=suite)
    return comparison.run(None if out is None else comparison.begin("evaluate", out))


def sweep(
    grid: Mapping[str, Sequence[Any]],
    agents: Any = (),
    *,
    methods: Sequence[str] | None = None,
    trust: bool = False,
    out: PathLike | None = None,
    **options: Any,
) -> Report:
    """Call `evaluate` at every combination of the values in `grid`.

    Given the `out` of an unfinished sweep and the same arguments, it does only what is left.
    """
    comparison = prepare(agents, methods, options, trust, grid=grid)
    return comparison.run(None if out is None else comparison.begin("sweep", out))


def prepare(
    agents: Any,
    methods: Sequence[str] | None,
    options: Mapping[str, Any],
    trust: bool,
    suite: str | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
) -> Comparison:
    """Check the agents and settings, and set up the comparison. Nothing runs or is written yet."""
    user_methods = load_methods(agents, trust, Layer(options).without(Workers.names()))
    return Comparison.of(user_methods, methods, options, suite, grid)
