"""Write the example site's three tables. Nothing in them is measured."""

from pathlib import Path

from cfgym.sites.synthetic import indoor_hall
from cfgym.support.storage import csv_bytes, write_bytes

KINDS = {"robot": (1.0, 4.0, 1e-7), "agv": (0.6, 2.0, 1e-7), "sensor": (0.2, 0.5, 1e-5)}


def main() -> None:
    folder, site = Path(__file__).parent, indoor_hall(12, 48, width_m=120, length_m=80)
    parts = {name: values.round(1) for name, values in site.arrays().items()}
    aps = [
        {"name": f"ap{m}", "x": x, "y": y} for m, (x, y) in enumerate(parts["ap_positions_m"], 1)
    ]
    devices = []
    for k, (x, y) in enumerate(parts["device_positions_m"]):
        kind = list(KINDS)[k % len(KINDS)]
        demands = zip(("weight", "required_rate", "error_probability"), KINDS[kind], strict=True)
        devices.append({"name": f"{kind}{k // len(KINDS) + 1}", "x": x, "y": y, **dict(demands)})
    names = [device["name"] for device in devices]
    losses = [
        {"ap": ap["name"], **dict(zip(names, row, strict=True))}
        for ap, row in zip(aps, parts["path_loss_db"][0], strict=True)
    ]
    for name, rows in (("aps", aps), ("devices", devices), ("path_loss", losses)):
        write_bytes(folder / f"{name}.csv", csv_bytes(rows))


if __name__ == "__main__":
    main()
