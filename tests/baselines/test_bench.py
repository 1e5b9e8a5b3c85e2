"""The benchmark."""

import json
from pathlib import Path

import pytest

from cfgym_baselines.evaluation.bench import SECTIONS


@pytest.mark.slow
def test_the_benchmark_measures_every_part(cli):
    cli("bench", "--quick", "--out", "bench")
    rows = json.loads(Path("bench/bench.json").read_text())["rows"]
    assert len({row["part"] for row in rows}) == len(SECTIONS)
    of_accuracy = [row for row in rows if row["target"] and row["unit"] in ("%", "drops")]
    judged = "dense", "pilots", "halls", "moments", "central", "objectives", "sleep", "accuracy"
    assert {row["part"] for row in of_accuracy} == {SECTIONS[name] for name in judged}
    assert [row["what"] for row in of_accuracy if not row["met"]] == []


def test_named_parts_run_alone(cli):
    cli("bench", "solvers", "central", "--quick", "--out", "bench")
    rows = json.loads(Path("bench/bench.json").read_text())["rows"]
    assert {row["part"] for row in rows} == {SECTIONS["solvers"], SECTIONS["central"]}
