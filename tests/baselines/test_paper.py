"""The paper's figures and claims."""

from pathlib import Path

import numpy as np
import pytest

from cfgym import Scenario, draw_problems
from cfgym_baselines import solve
from cfgym_baselines.evaluation.paper.claims import CLAIMS
from helpers import read_rows


def test_the_papers_figures(cli):
    cli("paper", "--quick", "--workers", 1, "--out", "paper")
    for name in CLAIMS:
        assert Path(f"paper/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"paper/{name}.png").read_bytes().startswith(b"\x89PNG")
    wanted = {"precoder": "lzf", "num_aps": "16"}
    (row,) = (row for row in read_rows("paper/aps.csv") if wanted.items() <= row.items())
    scores = [solve(each, "fast").history[-1] for each in draw_problems(Scenario(), 2)]
    assert float(row["score"]) == pytest.approx(np.mean(scores))
    assert len(read_rows("paper/claims.csv")) == 14


@pytest.mark.parametrize(("peak", "agrees"), [(10, True), (14, False)])
def test_a_verdict_follows_from_the_numbers(peak, agrees):
    fixed = {"precoder": "fzf", "num_aps": 9, "scheme": "proposed", "scheduled_drops": 0}
    rows = [fixed | {"num_devices": k, "score": 20 - abs(k - peak)} for k in range(2, 16, 2)]
    assert [holds for *_, holds in CLAIMS["devices"](rows)] == [agrees]
