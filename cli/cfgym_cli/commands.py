"""The commands."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import cfgym
from cfgym import InputError
from cfgym.config.notices import notices_of
from cfgym.fading.packet_errors import reliability
from cfgym.output import export as files
from cfgym.output.checksums import FIGURE_SUFFIXES
from cfgym.support.plugins import import_plugin, is_import_path
from cfgym.support.storage import read_json, to_json
from cfgym.tasks.registry import find_task, task_names
from cfgym_agents.bench import decision_times
from cfgym_agents.data.writing import DatasetWriter, Extent
from cfgym_agents.evaluation import prepare
from cfgym_agents.runs.folders import is_finished
from cfgym_agents.runs.settings import Training, read_settings
from cfgym_agents.solving import solve_drop
from cfgym_agents.training import start as training
from cfgym_baselines import METHODS
from cfgym_baselines.evaluation.bench import SECTIONS as BENCH_SECTIONS
from cfgym_baselines.evaluation.bench import benchmark
from cfgym_baselines.evaluation.cases.case import Sampling
from cfgym_baselines.evaluation.comparison import Comparison
from cfgym_baselines.evaluation.jobs import Workers
from cfgym_baselines.evaluation.progress import progress_bar
from cfgym_baselines.registry import methods_for
from cfgym_baselines.solving import LINK_METHODS
from cfgym_cli import flags, printing
from cfgym_cli.flags import Config, Preset, TaskName, TaskSettings, Trust, with_settings
from cfgym_cli.interrupts import default_sigint_handler, unwrapping_interrupts
from cfgym_cli.printing import say
from cfgym_cli.waiting import showing_progress

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Out = Annotated[Path | None, Option(help="A new folder; by default a fresh one under runs/.")]
Agents = Annotated[
    list[str] | None,
    Argument(help="Runs, bundled agents, SB3 zips, or functions as module:function."),
]
_TASK_BASELINES = "".join(
    f"; for {task} {', '.join(names)}"
    for task in task_names()
    if (names := [name for name in methods_for(find_task(task)) if name not in METHODS])
)
Methods = Annotated[
    list[str] | None, Option(help=f"Baselines, with commas: {', '.join(METHODS)}{_TASK_BASELINES}.")
]
CURVE_POINTS = 40
Quick = Annotated[bool, Option("--quick", help="Few drops: only to see that it runs.")]
COMPARISON_PANELS = {"Sampling": (Sampling,)} | flags.ENVIRONMENT | {"Workers": (Workers,)}


class MissedRequirementError(Exception):
    """An allocation misses a requirement. Nothing else gives the exit code 1."""


def _show_version(asked: bool) -> None:
    if asked:
        say(f"cfgym {cfgym.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Power allocation in a cell-free massive MIMO factory with URLLC."""


@app.command()
@with_settings({"Training": (Training,)} | flags.ENVIRONMENT | {"Workers": (Workers,)})
def train(
    task: TaskName = None,
    preset: Preset = None,
    task_settings: TaskSettings = None,
    config: Config = None,
    out: Out = None,
    seeds: Annotated[str | None, Option(help="Train several seeds, as in 0,1,2.")] = None,
    resume: Annotated[Path | None, Option(help="Continue this run from its checkpoint.")] = None,
    trust: Trust = False,
    **given: Any,
) -> None:
    """Train an agent. Settings left unset take defaults tuned for the algorithm and task."""
    workers = Workers(**{name: given.pop(name) for name in Workers.names() if name in given})
    given |= flags.parse_task_settings(task_settings)
    given |= {name: value for name, value in (("task", task), ("preset", preset)) if value}
    if resume is None:
        if seeds is not None and "seed" in given:
            raise InputError("--seed and --seeds are both given: remove one.")
        options = flags.merge_config_file(config, given, trust, Training.names(), skip="evaluation")
        chosen = None if seeds is None else [flags.parse(seed) for seed in seeds.split(",")]
        command = shlex.join(["cfgym", *sys.argv[1:]])
        folder, plugins = training.create_run(options, out, chosen, workers, command)
    elif config or out or seeds or not all(map(is_import_path, given.values())):
        raise InputError("A run resumes with its own settings: give --resume RUN and no others.")
    else:
        folder, plugins = resume, {name: import_plugin(value) for name, value in given.items()}
    runs = training.run_folders(folder)
    setup, settings = read_settings(runs[0], trust, plugins)
    notices = [*notices_of(setup), *settings.notices(setup, given), *workers.notices()]
    if (workers.workers or 1) > len(runs):
        why = "each seed trains on one core"
        notices.append(f"Workers beyond the number of seeds are not used: {why}.")
    doing = "Already finished:" if all(map(is_finished, runs)) else "Training in"
    say(*notices, *training.policy_choice(folder), f"{doing} {folder}", err=True)
    run_arguments = shlex.quote(str(folder)) + (" --trust" if plugins or trust else "")
    with _if_stopped(f"cfgym train --resume {run_arguments}"):
        training.resume(folder, trust=trust, **plugins, **workers.as_dict())
    for run in runs:
        printing.show_training(run, read_json(run / "result.json"), setup.metrics)
    say(f"Next: cfgym evaluate {run_arguments}")


@app.command()
@with_settings(COMPARISON_PANELS)
def evaluate(
    agents: Agents = None,
    methods: Methods = None,
    suite: Annotated[
        str | None, Option(help="A fixed suite, v1 to v5, or one scenario such as v1:tight.")
    ] = None,
    task: TaskName = None,
    preset: Preset = None,
    task_settings: TaskSettings = None,
    config: Config = None,
    out: Out = None,
    trust: Trust = False,
    **given: Any,
) -> None:
    """Compare agents and baselines on identical unseen drops.

    Settings default to those that the first agent was trained with.
    """
    given |= flags.parse_task_settings(task_settings) | {"task": task, "preset": preset}
    options = flags.merge_config_file(config, given, trust, Sampling.names())
    comparison = prepare(agents or [], flags.split_lists(methods), options, trust, suite=suite)
    _compare(comparison, "evaluate", out)


@app.command()
@with_settings(COMPARISON_PANELS)
def sweep(
    vary: Annotated[
        list[str], Option(help="A field and its values, as in num_aps=4,9,16. Repeat for a grid.")
    ],
    agents: Agents = None,
    methods: Methods = None,
    task: TaskName = None,
    preset: Preset = None,
    task_settings: TaskSettings = None,
    config: Config = None,
    out: Out = None,
    trust: Trust = False,
    **given: Any,
) -> None:
    """Evaluate over a grid of settings. With the --out of a stopped sweep, do only what is left."""
    given |= flags.parse_task_settings(task_settings) | {"task": task, "preset": preset}
    grid, keep = flags.parse_grid(vary), Sampling.names()
    options = flags.merge_config_file(config, given, trust, keep, varies_preset="preset" in grid)
    comparison = prepare(agents or [], flags.split_lists(methods), options, trust, grid=grid)
    _compare(comparison, "sweep", out)


@app.command()
@with_settings({"Drops": (Extent,)} | flags.NETWORK | {"Workers": (Workers,)})
def dataset(
    out: Annotated[Path, Option(help="A new .npz file.")],
    agents: Agents = None,
    methods: Annotated[
        list[str] | None, Option(help=f"Baselines besides fast, with commas: {', '.join(METHODS)}.")
    ] = None,
    preset: Preset = None,
    config: Config = None,
    trust: Trust = False,
    **given: Any,
) -> None:
    """Write training drops with methods' powers and scores. The same command continues it.

    With --split test, the drops are those of evaluate.
    """
    given |= {"preset": preset}
    options = flags.merge_config_file(config, given, trust, Extent.names(), with_task=False)
    writer = DatasetWriter(out, agents or [], flags.split_lists(methods), options, trust)
    say(*writer.notices, err=True)
    with _if_stopped("the same command"):
        failures = writer.write()
    say(*(f"{k} failed on {n:,} drops: see `failed`." for k, n in failures.items() if n), err=True)
    say(f"Wrote {out}")


def _compare(comparison: Comparison, kind: str, out: Path | None) -> None:
    folder = comparison.begin(kind, out)
    say(*comparison.notices, f"Writing to {folder}", err=True)
    with _if_stopped(f"the same command and --out {shlex.quote(str(folder))}"):
        report = comparison.run(folder)
    printing.show_report(report, comparison.cases)
    say(*report.notices[len(comparison.notices) :], err=True)
    say(f"Tables and plots are in {folder}")


@app.command()
@with_settings(flags.NETWORK)
def solve(
    method: Annotated[
        str | None,
        Option(
            help=f"What sets the powers: {', '.join(METHODS)}, a run or a bundled agent. "
            "Default: gp for the sum rate, and fast for other objectives."
        ),
    ] = None,
    links: Annotated[
        str | None,
        Option(help=f"Choose the links by {', '.join(LINK_METHODS)}, or an agent such as links."),
    ] = None,
    preset: Preset = None,
    seed: Annotated[int | None, Option(help="The seed of the drop. Default: 0.")] = None,
    snapshot: Annotated[int, Option(help="Which snapshot of a site to solve, from 0.")] = 0,
    repair: Annotated[
        bool, Option("--repair", help="Adjust the powers to meet every required rate.")
    ] = False,
    config: Config = None,
    out: Annotated[Path | None, Option(help="Write a .csv, .json, .npz or .mat file.")] = None,
    plot: Annotated[Path | None, Option(help="Draw into a .png, .pdf or .svg file.")] = None,
    json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    packet_error: Annotated[
        bool | None,
        Option(help="Add each device's true packet error, and draw it.", show_default=False),
    ] = None,
    trust: Trust = False,
    **given: Any,
) -> None:
    """Allocate power for one drop or site. The exit code is 1 if a required rate is missed."""
    given |= {"seed": seed, "preset": preset, "packet_error": packet_error}
    keep = ["seed", "packet_error"]
    options = flags.merge_config_file(config, given, trust, keep, with_task=False)
    packet_error = Sampling(packet_error=options.get("packet_error")).packet_error
    options = options.without(["packet_error"])
    files.check_destination(out, files.ALLOCATION_SUFFIXES)
    files.check_destination(plot, FIGURE_SUFFIXES)
    with showing_progress(), default_sigint_handler():
        solved = solve_drop(method, links, options, snapshot, repair, trust)
    say(*solved.notices, err=True)
    true_errors = None
    if packet_error:
        with progress_bar(True) as bar:
            line = bar.add_task("Packet errors", total=len(solved.problem.weights))
            points, tick = 0 if plot is None else CURVE_POINTS, partial(bar.advance, line)
            true_errors = reliability(solved.problem, solved.power_w, points=points, tick=tick)
    content = files.describe_allocation(solved.problem, solved.power_w, solved.summary, true_errors)
    if out is not None:
        files.write_allocation(out, content)
    if plot is not None:
        from cfgym.output.allocation import draw_allocation
        from cfgym.output.style import figure_bytes

        figure = draw_allocation(solved.problem, solved.power_w, true_errors=true_errors)
        files.write_picture(plot, figure_bytes(figure, plot.suffix.lower()))
    if json:
        print(to_json(content))
    else:
        printing.show_allocation(content)
    if solved.failures:
        say(*solved.failures, err=True)
        raise MissedRequirementError


@app.command()
def export(
    agent: Annotated[str, Argument(help="A run or a bundled agent.")],
    out: Annotated[Path, Option(help="The new .onnx file.")],
    num_aps: Annotated[int | None, Option(help="By default as in training.")] = None,
    num_devices: Annotated[int | None, Option(help="By default as in training.")] = None,
    num_pilots: Annotated[int | None, Option(help="By default as in training.")] = None,
    trust: Trust = False,
) -> None:
    """Write an agent as ONNX, for one network size: a batch of observations in, actions out."""
    from cfgym_agents.export import export as export_agent

    sizes = {"num_aps": num_aps, "num_devices": num_devices, "num_pilots": num_pilots}
    changes = {name: size for name, size in sizes.items() if size is not None}
    setup, difference = export_agent(agent, out, changes, trust)
    say(
        f"Wrote {out}, for {setup.scenario.num_aps} APs and {setup.scenario.num_devices} devices. "
        f"On fresh drops its actions are within {difference:.1e} of the agent's."
    )


@app.command()
@with_settings({"Workers": (Workers,)})
def paper(
    figures: Annotated[
        list[str] | None,
        Argument(
            help="tightness, convergence, threshold, pilot_power, aps, devices, packet_error. "
            "Default: all."
        ),
    ] = None,
    solver: Annotated[str, Option(help="fast, or gp for Algorithm 1 throughout.")] = "fast",
    quick: Quick = False,
    out: Out = None,
    **given: Any,
) -> None:
    """Draw the results figures of Peng et al., and check the claims of their text."""
    from cfgym_baselines.evaluation.paper import Reproduction

    reproduction = Reproduction(flags.split_lists(figures), solver, quick, out, Workers(**given))
    say(*reproduction.notices, f"Writing to {reproduction.folder}", err=True)
    with _if_stopped(f"the same command and --out {shlex.quote(str(reproduction.folder))}"):
        claims = reproduction.run()
    caveat = " (from too few drops to judge)" if quick else ""
    printing.show_rows(claims, f"The paper's claims{caveat}")
    say(f"Figures and their numbers are in {reproduction.folder}")


@app.command()
def bench(
    parts: Annotated[
        list[str] | None,
        Argument(metavar="sections", help=f"{', '.join(BENCH_SECTIONS)}. Default: all."),
    ] = None,
    path_loss: Annotated[
        Path | None,
        Option(help="A path-loss file in dB for the section dense. By default a generated hall."),
    ] = None,
    quick: Quick = False,
    out: Out = None,
) -> None:
    """Measure the speed, memory and accuracy of the simulator and the fast solver."""
    rows, folder = benchmark(flags.split_lists(parts), path_loss, quick, out, decision_times)
    printing.show_benchmark(rows)
    say(f"The results are in {folder}")


@contextmanager
def _if_stopped(how: str) -> Iterator[None]:
    try:
        with unwrapping_interrupts():
            yield
    except KeyboardInterrupt:
        say(f"Stopped. Continue with {how}", err=True)
        raise typer.Exit(130) from None
