"""Speed, memory and accuracy, side by side in one run. docs/performance.md gives the method."""

import platform
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from joblib import cpu_count

from cfgym import InputError, read_site
from cfgym.sites.synthetic import indoor_hall
from cfgym.support.checks import one_of
from cfgym.support.storage import PathLike, csv_bytes, new_folder, write_bytes, write_json
from cfgym_baselines.evaluation.bench import (
    accuracy,
    central,
    costs,
    moments,
    objectives,
    packets,
    speed,
)
from cfgym_baselines.evaluation.progress import progress_bar
from cfgym_baselines.evaluation.reports.rows import Row

SECTIONS = {
    "solvers": "Solvers",
    "environments": "Environments",
    "growth": "Growth, from 16 × 10 to 160 × 100 and with a file",
    "large": "A large network",
    "dense": "Dense site",
    "packet_error": "Packet errors",
    "packets": "The packets task",
    "agents": "Agents",
    "start": "Start-up and memory",
    "pilots": "Three devices to a pilot",
    "halls": "Halls",
    "moments": "Simulated precoders",
    "urban": "The urban scenario, beside its published means",
    "central": "Central precoding",
    "objectives": "Objectives",
    "sleep": "Sleep",
    "accuracy": "Accuracy",
}


def benchmark(
    names: Sequence[str] | None,
    path_loss: PathLike | None,
    quick: bool,
    out: PathLike | None,
    agents: Callable[[bool], Iterable[Row]],
) -> tuple[list[Row], Path]:
    """Run the named sections, and return their rows and the folder that holds them.

    Args:
        agents: Measures the section on agents, which needs torch.
    """
    chosen = {one_of(*SECTIONS)("section", name) for name in names or SECTIONS}
    site = indoor_hall(30, 30, 40, 20) if path_loss is None else read_site(path_loss)
    if (site.num_positions or 0) < 10:
        raise InputError(f"{path_loss} has too few device positions: give a site with 10 or more.")
    if path_loss is not None and "dense" not in chosen:
        raise InputError("path_loss is only for the section dense: add it, or remove path_loss.")
    folder, rows = new_folder(out, "bench"), list[Row]()
    measures: dict[str, Callable[[], Iterable[Row]]] = {
        "solvers": lambda: speed.solvers(10 if quick else 200),
        "environments": lambda: speed.environments(2 if quick else 40),
        "growth": lambda: speed.scaling(2 if quick else 20),
        "large": lambda: speed.large_network(64 if quick else 1024),
        "dense": lambda: accuracy.dense(site, quick),
        "packet_error": lambda: speed.packet_errors(1 if quick else 5),
        "packets": lambda: packets.costs(quick),
        "agents": lambda: agents(quick),
        "start": lambda: costs.start_up(compile_afresh=not quick),
        "pilots": lambda: accuracy.shared_pilots(*((1, 1) if quick else (200, 15))),
        "halls": lambda: accuracy.halls(1 if quick else 100),
        "moments": lambda: moments.costs(quick),
        "urban": lambda: moments.urban(1 if quick else 500),
        "central": lambda: central.costs(quick),
        "objectives": lambda: objectives.solvers(quick),
        "sleep": lambda: objectives.sleep(2 if quick else 500),
        "accuracy": lambda: accuracy.random_drops(3 if quick else 1000),
    }
    with progress_bar(True) as bar, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*-v0 is out of date")
        bar.live.auto_refresh = False  # a drawing thread would disturb the timings
        line = bar.add_task("", total=len(chosen))
        for name in filter(chosen.__contains__, SECTIONS):
            bar.update(line, description=SECTIONS[name], refresh=True)
            rows += [{"part": SECTIONS[name], **row} for row in measures[name]()]
            bar.update(line, advance=1, refresh=True)
    write_bytes(folder / "bench.csv", csv_bytes(rows))
    machine = {"platform": platform.platform(), "cores": cpu_count()}
    write_json(folder / "bench.json", {"machine": machine, "quick": quick, "rows": rows})
    return rows, folder
