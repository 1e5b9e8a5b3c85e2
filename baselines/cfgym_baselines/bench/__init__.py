"""Speed, memory and accuracy, side by side in one run. docs/performance.md gives the method."""

import platform
from pathlib import Path

from joblib import cpu_count

from cfgym import InputError, read_site
from cfgym.sites.synthetic import indoor_hall
from cfgym.storage import PathLike, new_folder, write_csv, write_json
from cfgym_baselines.bench import accuracy, costs, speed
from cfgym_baselines.comparison.summary import Row
from cfgym_baselines.jobs import progress_bar


def benchmark(
    path_loss: PathLike | None, quick: bool, out: PathLike | None
) -> tuple[list[Row], Path]:
    site = indoor_hall(30, 30, 40, 20) if path_loss is None else read_site(path_loss)
    if (site.num_positions or 0) < 10:
        raise InputError(f"{path_loss} has too few device positions: give a site with 10 or more.")
    folder, rows = new_folder(out, "bench"), list[Row]()
    timed = {
        "Solvers": lambda: speed.solvers(10 if quick else 200),
        "Environments": lambda: speed.environments(3 if quick else 40),
        "From 16 × 10 to 160 × 100": lambda: speed.scaling(2 if quick else 20),
        "Dense site": lambda: accuracy.dense(site, quick),
        "Start-up and memory": lambda: costs.start_up(compile_afresh=not quick),
    }
    with progress_bar(True) as bar:
        bar.live.auto_refresh = False  # a drawing thread would disturb the timings
        line = bar.add_task("", total=len(timed))
        for part, measure in timed.items():
            bar.update(line, description=part, refresh=True)
            rows += [{"part": part, **row} for row in measure()]
            bar.update(line, advance=1, refresh=True)
    rows += [{"part": "Accuracy", **row} for row in accuracy.random_drops(3 if quick else 1000)]
    write_csv(folder / "bench.csv", rows)
    machine = {"platform": platform.platform(), "cores": cpu_count()}
    write_json(folder / "bench.json", {"machine": machine, "quick": quick, "rows": rows})
    return rows, folder
