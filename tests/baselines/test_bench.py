"""The benchmark."""

import json
from pathlib import Path

from cfgym_baselines.evaluation.bench import SECTIONS


def test_the_benchmark_measures_every_part(cli):
    cli("bench", "--quick", "--out", "bench")
    rows = json.loads(Path("bench/bench.json").read_text())["rows"]
    assert len({row["part"] for row in rows}) == len(SECTIONS)
    assert all(row["met"] for row in rows if row["target"] and row["unit"] in ("%", "drops"))
